from decimal import Decimal

from msgspec import Struct, field

from natterjack_contracts.catalog import WORKER_FOR_TASK, ModelInfo
from natterjack_contracts.money import to_eur
from natterjack_gateway.edge.auth.guard import visitor
from natterjack_gateway.edge.auth.sign_up import signup_is_open
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.routes import route
from natterjack_gateway.pipeline.jobs import Pipeline
from natterjack_store.identity import users

# One overloaded model, or one cut answer, says little about a provider's other models.
_UNUSABLE = ("dns", "refused", "unreachable", "certificate", "tls", "connect_timeout", "proxy", "credentials")


class ConsoleUser(Struct):
    id: int
    name: str
    email: str | None
    is_admin: bool
    has_password: bool
    spent_eur: Decimal
    credits_eur: Decimal | None
    has_team: bool = False
    manages: list[str] = field(default_factory=list)  # the ids of the teams whose admin they are


class ConsoleModel(Struct):
    name: str
    task: str
    providers: tuple[str, ...]
    starter: bool
    input_price: Decimal | None  # EUR per million tokens
    output_price: Decimal | None
    context_tokens: int | None = None
    down: bool = False  # none of its providers could be reached, or took our credentials, when last tried


class ConsoleContext(Struct):
    signup_open: bool
    user: ConsoleUser | None = None
    workers: list[str] = field(default_factory=list)
    models: list[ConsoleModel] = field(default_factory=list)
    file_megabytes: int = 0
    document_megabytes: int = 0
    password_sign_in: bool = True
    single_sign_on: str | None = None  # the provider's name


@route("GET", "/console/context", access="public", reply=ConsoleContext)
async def get_console_context(request: Call) -> ConsoleContext:
    """Show who is signed in, and the workers and models that they can use. Others learn only how to sign in."""
    gateway, settings = request.gateway, request.gateway.settings
    request.add_headers({"Cache-Control": "no-store"})
    signup_open = signup_is_open(request)
    if (principal := await visitor(request)) is None:
        auth = settings.auth
        provider = auth.oidc.name if auth.oidc else None
        return ConsoleContext(signup_open, password_sign_in=auth.password_sign_in, single_sign_on=provider)
    user = await gateway.database.read(users.get_user, principal.user_id)
    has_password = user.signs_in_by == "password" and settings.auth.password_sign_in
    return ConsoleContext(
        signup_open,
        ConsoleUser(
            user.id,
            user.name,
            user.email,
            principal.is_admin,
            has_password,
            user.spent_eur,
            user.credits_eur,
            bool(principal.caller.team_id),
            sorted(principal.manages),
        ),
        sorted(gateway.jobs.fleet.serving),
        _usable_models(Pipeline(gateway, principal)),
        settings.files.max_megabytes,
        settings.conversion.file_megabytes,
    )


def _usable_models(pipeline: Pipeline) -> list[ConsoleModel]:
    """A caller with a budget may use no model whose price is unknown."""
    beats = pipeline.gateway.jobs.fleet.available()
    failing = {(beat.kind, report.name) for beat in beats for report in beat.providers if report.cause in _UNUSABLE}
    return [_describe(model, failing) for model in pipeline.models() if model.prices or not pipeline.has_budget]


def _describe(model: ModelInfo, failing: set[tuple[str, str]]) -> ConsoleModel:
    per_input, per_output = (to_eur(model.prices.input), to_eur(model.prices.output)) if model.prices else (None, None)
    down = bool(model.providers) and all((WORKER_FOR_TASK[model.task], name) in failing for name in model.providers)
    return ConsoleModel(
        model.name, model.task, model.providers, model.starter, per_input, per_output, model.context_tokens, down
    )
