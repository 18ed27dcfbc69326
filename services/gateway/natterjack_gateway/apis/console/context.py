from decimal import Decimal

from msgspec import Struct, field

from natterjack_contracts.catalog import ModelInfo
from natterjack_contracts.money import to_eur
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.guard import visitor
from natterjack_gateway.edge.routes import route
from natterjack_gateway.pipeline.jobs import Pipeline
from natterjack_store import users


class ConsoleUser(Struct):
    id: int
    name: str
    email: str | None
    is_admin: bool
    has_password: bool
    spent_eur: Decimal
    credits_eur: Decimal | None


class ConsoleModel(Struct):
    name: str
    task: str
    providers: tuple[str, ...]
    starter: bool
    input_price: Decimal | None  # EUR per million tokens
    output_price: Decimal | None


class ConsoleContext(Struct):
    signup_open: bool
    user: ConsoleUser | None = None
    workers: list[str] = field(default_factory=list)
    models: list[ConsoleModel] = field(default_factory=list)
    file_megabytes: int = 0
    document_megabytes: int = 0


@route("GET", "/console/context", access="public", reply=ConsoleContext)
async def get_console_context(request: Call) -> ConsoleContext:
    """Show who is signed in, and the workers and models that they can use. A stranger learns only about sign-up."""
    gateway, settings = request.gateway, request.gateway.settings
    request.add_headers({"Cache-Control": "no-store"})
    signup_open = settings.auth.signup_is_open(settings.host)
    if (principal := await visitor(request)) is None:
        return ConsoleContext(signup_open)
    user = await gateway.database.read(users.get_user, principal.user_id)
    has_password = user.signs_in_by == "password"
    return ConsoleContext(
        signup_open,
        ConsoleUser(user.id, user.name, user.email, principal.is_admin, has_password, user.spent_eur, user.credits_eur),
        sorted(gateway.jobs.fleet.serving),
        [_describe(model) for model in Pipeline(gateway, principal).models()],
        settings.files.max_megabytes,
        settings.conversion.file_megabytes,
    )


def _describe(model: ModelInfo) -> ConsoleModel:
    prices = (to_eur(model.prices.input), to_eur(model.prices.output)) if model.prices else (None, None)
    return ConsoleModel(model.name, model.task, model.providers, model.starter, *prices)
