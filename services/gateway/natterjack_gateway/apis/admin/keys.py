from litestar.params import FromPath
from msgspec import Struct

from natterjack_gateway.edge.auth.keys import changed, read_rotation, warn_of_unserved_models
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.routes import route
from natterjack_store.identity import keys
from natterjack_store.identity.keys import Key, KeyCreate, KeyUpdate, Rotation
from natterjack_store.paging import Page
from natterjack_store.rekeying import first_api_key


@route("POST", "/admin/keys", access="admin", body=KeyCreate, reply=Key)
async def create_key(request: Call) -> Key:
    """Create an API key. Only this reply holds its secret."""
    key = await request.gateway.database.write(keys.create_key, await request.read_json(KeyCreate))
    warn_of_unserved_models(request, key.models)
    return changed(request, key)


@route("GET", "/admin/keys", access="admin", query=Page, reply=list[Key])
async def list_keys(request: Call) -> list[Key]:
    """List the API keys with what each has spent."""
    return await request.gateway.database.read(keys.list_keys, request.read_query(Page))


@route("GET", "/admin/keys/{key_id:str}", access="admin", reply=Key)
async def get_key(request: Call, key_id: FromPath[str]) -> Key:
    """Show one API key."""
    return await request.gateway.database.read(keys.get_key, key_id)


@route("PATCH", "/admin/keys/{key_id:str}", access="admin", body=KeyUpdate, reply=Key)
async def update_key(request: Call, key_id: FromPath[str]) -> Key:
    """Change a key's name, limits, models, team or expiry."""
    key = await request.gateway.database.write(keys.update_key, key_id, await request.read_json(KeyUpdate))
    warn_of_unserved_models(request, key.models)
    return changed(request, key)


@route("POST", "/admin/keys/{key_id:str}/rotate", access="admin", body=Rotation, reply=Key)
async def rotate_key(request: Call, key_id: FromPath[str]) -> Key:
    """Give a key a new secret. The old one stops after `grace_seconds`; its spending and limits stay."""
    return changed(request, await request.gateway.database.write(keys.rotate_key, key_id, await read_rotation(request)))


@route("DELETE", "/admin/keys/{key_id:str}", access="admin", reply=Key)
async def revoke_key(request: Call, key_id: FromPath[str]) -> Key:
    """Revoke a key. Its usage records are kept."""
    return changed(request, await request.gateway.database.write(keys.revoke_key, key_id))


class FirstKey(Struct):
    key: str | None


@route("POST", "/admin/first-key", access="admin", reply=FirstKey)
async def ensure_first_key(request: Call) -> FirstKey:
    """Give the key that `up` prints, or null once it is revoked or rotated.

    It is derived from the secret key, so it can be shown at each start though only its hash is stored.
    """
    secret = first_api_key(request.gateway.secret_key)
    return FirstKey(secret if await request.gateway.database.write(keys.ensure_key, "first key", secret) else None)
