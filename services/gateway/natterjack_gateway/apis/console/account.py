"""A user's own API keys and spending. Such a key is the user's, so their budget and limits hold for it as well."""

from litestar.params import FromPath
from msgspec.structs import asdict

from natterjack_contracts.errors import Code, Failure, invalid
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.routes import route
from natterjack_gateway.edge.usage import UsageQuery, UsageSum, sum_usage
from natterjack_store import keys
from natterjack_store.keys import Key, KeyCreate, LimitsUpdate, ModelNames, Name


class OwnKeyCreate(LimitsUpdate, kw_only=True):
    name: Name
    models: ModelNames | None = None


@route("GET", "/console/keys", reply=list[Key])
async def list_own_keys(request: Call) -> list[Key]:
    """List your API keys with what each has spent."""
    return await request.gateway.database.read(keys.list_own_keys, _signed_in(request))


@route("POST", "/console/keys", body=OwnKeyCreate, reply=Key)
async def create_own_key(request: Call) -> Key:
    """Create an API key that acts as you. Only this reply holds its secret."""
    user_id, body = _signed_in(request), await request.read_json(OwnKeyCreate)
    usable = {model.name for model in request.pipeline.models()}
    if unknown := next((name for name in body.models or () if name not in usable), None):
        raise invalid("models", f"'{unknown}' is not the name of a model that you may use.")
    return await request.gateway.database.write(keys.create_own_key, user_id, KeyCreate(**asdict(body)))


@route("DELETE", "/console/keys/{key_id:str}", reply=Key)
async def revoke_own_key(request: Call, key_id: FromPath[str]) -> Key:
    """Revoke one of your keys."""
    key = await request.gateway.database.write(keys.revoke_own_key, _signed_in(request), key_id)
    request.gateway.credentials.drop(key.user_id)
    return key


@route("GET", "/console/usage", query=UsageQuery, reply=list[UsageSum])
async def get_own_usage(request: Call) -> list[UsageSum]:
    """Sum your usage, your keys' included, by day, model or key. Days are in UTC; the default is the last 30."""
    return await sum_usage(request, _signed_in(request))


def _signed_in(call: Call) -> int:
    """A key could make another that lacks its limits, and a key would outlive an outside issuer's account."""
    principal = call.principal
    if principal.caller.key_id or not (principal.login_id or principal.is_admin):
        raise Failure(Code.FORBIDDEN, "Sign in with your password to see your spending and to manage your keys.")
    return principal.user_id
