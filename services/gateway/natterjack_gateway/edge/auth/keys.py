"""What the routes that make or change a key share."""

from natterjack_gateway.edge.auth.strangers import SMALL_BODY
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.decoding import parse_json
from natterjack_gateway.edge.media import add_warnings
from natterjack_protocols.fields import convert
from natterjack_store.identity.keys import Key, Rotation


async def read_rotation(call: Call) -> Rotation:
    """The body is optional."""
    return convert(parse_json(await call.read(SMALL_BODY) or b"{}"), Rotation)


def changed(call: Call, key: Key) -> Key:
    """Makes the change count on this gateway at once."""
    call.gateway.credentials.drop(key.user_id)
    if key.expired and not key.revoked:
        add_warnings(call, ["This key has expired. Give it a later expires_at to use it."])
    return key


def warn_of_unserved_models(call: Call, models: list[str] | None) -> None:
    """It is no error, as a key or a team may be made before its model is."""
    found = {name: call.gateway.jobs.fleet.find(name) for name in models or () if "*" not in name}
    if unserved := [name for name, model in found.items() if not model or model.name != name]:
        add_warnings(call, [f"No model has this as its own name: {', '.join(unserved)[:200]}."])
