"""What chuk's app asks before it lets a user chat: the models, and their credit."""

from decimal import Decimal

from msgspec import Struct

from natterjack_contracts.catalog import ModelInfo
from natterjack_contracts.money import MAX_EUR, MILLION, Prices, to_eur
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.routes import route
from natterjack_store.usage import period_of, totals_of_accounts


class ChukPricing(Struct):
    """EUR for one token, and for one request."""

    prompt: float
    completion: float
    request: float = 0.0


class ChukProvider(Struct, omit_defaults=True):
    slug: str
    name: str
    pricing: ChukPricing
    context_length: int | None = None
    max_completion_tokens: int | None = None


class ChukModel(Struct):
    id: str
    name: str
    supports_vision: bool
    providers: list[ChukProvider]


class ChukStatus(Struct):
    credits_remaining: Decimal
    has_subscription: bool
    current_plan: str
    free_messages_total: int = 0
    free_messages_remaining: int = 0


@route("GET", "/v1/models_info", reply=list[ChukModel])
async def list_models_with_prices(request: Call) -> list[ChukModel]:
    """List the chat models, each with its first provider and its prices."""
    request.gateway.jobs.require_worker("chat")
    return [_describe(model) for model in request.pipeline.models("chat")]


@route("GET", "/v1/user/status", "/user/status", reply=ChukStatus)
async def get_credit(request: Call) -> ChukStatus:
    """Show what the caller may still spend. With no budget, the plan is `unlimited`."""
    budgets = {
        a.account: (a.budget, period_of(a.monthly)) for a in request.principal.allowances if a.budget is not None
    }
    if not budgets:
        return ChukStatus(MAX_EUR, True, "unlimited")  # the app needs a number
    totals = await request.gateway.database.read(totals_of_accounts, list(budgets))
    left = min(budget - totals[account, period].cost for account, (budget, period) in budgets.items())
    return ChukStatus(to_eur(max(left, 0)), True, "credits")


def _describe(model: ModelInfo) -> ChukModel:
    prices, slug = model.prices or Prices(), model.providers[0] if model.providers else "natterjack"
    pricing = ChukPricing(float(to_eur(prices.input) / MILLION), float(to_eur(prices.output) / MILLION))
    provider = ChukProvider(slug, slug, pricing, model.context_tokens, model.max_output_tokens)
    return ChukModel(model.name, model.name, model.reads("image/jpeg"), [provider])
