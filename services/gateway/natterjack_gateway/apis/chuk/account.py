"""A user's models and credit, which chuk's app asks for before it lets them chat, and the end of their account."""

from decimal import Decimal

from msgspec import Struct

from natterjack_contracts.catalog import ModelInfo, Offer
from natterjack_contracts.money import MAX_EUR, MILLION, Prices, to_eur
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.routes import route
from natterjack_gateway.pipeline.files import purge_user_files
from natterjack_gateway.pipeline.shelves import purge_user_responses
from natterjack_store.identity.closing import close_account
from natterjack_store.spending.usage import spent_in, totals_of_accounts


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


class AccountDeleted(Struct):
    success: bool
    message: str


@route("GET", "/v1/models_info", reply=list[ChukModel])
async def list_models_with_prices(request: Call) -> list[ChukModel]:
    """List the chat models, each with its providers and their prices and limits."""
    request.gateway.jobs.require_worker("chat")
    return [_describe(model) for model in request.pipeline.models("chat")]


@route("GET", "/v1/user/status", "/user/status", reply=ChukStatus)
async def get_credit(request: Call) -> ChukStatus:
    """Show what the caller may still spend. With no budget, the plan is `unlimited`."""
    budgets = {a.account: (a.budget, a.budget_period) for a in request.principal.allowances if a.budget is not None}
    if not budgets:
        return ChukStatus(MAX_EUR, True, "unlimited")  # the app needs a number
    totals = await request.gateway.database.read(totals_of_accounts, list(budgets), days=True)
    left = min(budget - spent_in(totals, account, period) for account, (budget, period) in budgets.items())
    return ChukStatus(to_eur(max(left, 0)), True, "credits")


@route("DELETE", "/v1/user/delete-account", reply=AccountDeleted)
async def delete_own_account(request: Call) -> AccountDeleted:
    """Delete the caller's account, their keys and all that they stored. Their usage records are kept."""
    gateway = request.gateway
    await gateway.database.write(close_account, request.principal)
    gateway.credentials.drop()
    await purge_user_files(gateway, request.principal.user_id)
    await purge_user_responses(gateway, request.principal.user_id)
    return AccountDeleted(True, "Your account and its data on this server are deleted.")


def _describe(model: ModelInfo) -> ChukModel:
    providers = [_describe_offer(model.offer_of(name)) for name in model.providers]
    return ChukModel(model.name, model.name, model.reads("image/jpeg"), providers)


def _describe_offer(offer: Offer) -> ChukProvider:
    prices = offer.prices or Prices()
    pricing = ChukPricing(float(to_eur(prices.input) / MILLION), float(to_eur(prices.output) / MILLION))
    return ChukProvider(offer.provider, offer.provider, pricing, offer.context_tokens, offer.max_output_tokens)
