"""Amounts here are in dollars, as LiteLLM's are, at `chat.eur_per_usd`."""

import secrets
from datetime import datetime, timedelta
from decimal import Decimal
from typing import Annotated, Any

from msgspec import Meta, Struct, field
from msgspec.structs import asdict

from natterjack_contracts.errors import Code, Failure, invalid
from natterjack_gateway.edge.auth.guard import presented_token
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.media import add_warnings
from natterjack_gateway.edge.routes import route
from natterjack_protocols.fields import convert
from natterjack_store.identity.keys import Key, KeyCreate, hash_secret
from natterjack_store.litellm import keys
from natterjack_store.litellm.limits import DAYS_OF_PERIOD, LITELLM_PREFIX, TheirLimits, duration_of, restrictions_in
from natterjack_store.spending.limits import Name
from natterjack_store.sql import now

Reference = Annotated[str, Meta(min_length=1, max_length=500)]
_UNMATCHED = ("allowed_routes", "blocked", "budget_id", "spend")


class KeyGeneration(TheirLimits, kw_only=True):
    key_alias: Name | None = None
    key: Annotated[str, Meta(pattern=r"^sk-[!-~]{13,197}\Z")] | None = None
    duration: str | None = None
    team_id: Name | None = None
    user_id: Name | None = None


class LiteLlmKeyInfo(TheirLimits, kw_only=True):
    token_id: str
    key_alias: str
    spend: float
    expires: datetime | None
    team_id: str | None
    created_at: datetime
    key_name: str
    status: str
    last_active: datetime | None
    budget_reset_at: datetime | None
    # Scripts read these, and Natterjack stores none of them.
    blocked: bool = False
    user_id: str | None = None
    metadata: dict[str, Any] = field(default_factory=dict)


class GeneratedKey(LiteLlmKeyInfo, kw_only=True):
    key: str
    token: str  # the secret's hash


class KeyLookup(Struct):
    key: Reference | None = None


class KeyFound(Struct):
    key: str
    info: LiteLlmKeyInfo


class KeyDeletion(Struct):
    keys: Annotated[list[Reference], Meta(max_length=1000)] | None = None
    key_aliases: Annotated[list[Name], Meta(max_length=1000)] | None = None


class DeletedKeys(Struct):
    deleted_keys: list[str] = field(default_factory=list)


@route("POST", "/key/generate", access="admin", body=KeyGeneration, reply=GeneratedKey)
async def generate_key(request: Call) -> GeneratedKey:
    """Create an API key."""
    given, settings = await request.read_object(), request.gateway.settings
    body = convert(given, KeyGeneration)
    unmatched = [*restrictions_in(given), *(name for name in _UNMATCHED if given.get(name))]
    if given.get("key_type") not in (None, "default", "llm_api"):
        unmatched.append("key_type")
    if unmatched:
        raise invalid(unmatched[0], "Natterjack can't hold a key to this. See docs/from-litellm.md.")
    unread = [name[:50] for name, value in given.items() if value and name not in body.__struct_fields__]
    notes = [f"These fields are not stored: {', '.join(unread[:10])}."] if unread else []
    wanted = KeyCreate(
        name=body.key_alias or body.user_id or "unnamed",
        models=body.allowed_models(settings),
        expires_at=now() + duration_of("duration", body.duration) if body.duration not in (None, "", "-1") else None,
        team_id=body.team_id,
        **body.as_ours(settings, notes),
    )
    secret = body.key or LITELLM_PREFIX + secrets.token_hex(20)  # some of its clients insist on that prefix
    key = await request.gateway.database.write(keys.generate_key, wanted, secret, body.user_id)
    add_warnings(request, notes)
    info = asdict(_info(request, key)) | {"user_id": body.user_id}
    return GeneratedKey(**info, key=secret, token=hash_secret(secret))


@route("GET", "/key/info", query=KeyLookup, reply=KeyFound)
async def get_key_info(request: Call) -> KeyFound:
    """Show the calling key's limits and spending. An admin may name any key."""
    named, own = request.read_query(KeyLookup).key, request.principal.caller.key_id
    if not request.principal.is_admin:
        secret = presented_token(request.scope) or ""
        if not own or named not in (None, own, secret, hash_secret(secret)):
            raise Failure(Code.FORBIDDEN, "Only an admin may look at a key other than the one that calls.")
    elif named is None:
        raise invalid("key", "name the key to show.")
    key = await request.gateway.database.read(keys.key_named, own or named or "")
    return KeyFound(named or key.id, _info(request, key))


@route("POST", "/key/delete", access="admin", body=KeyDeletion, reply=DeletedKeys)
async def delete_keys(request: Call) -> DeletedKeys:
    """Revoke keys, by secret, hash or alias. Their usage records are kept."""
    body = await request.read_json(KeyDeletion)
    references, names = body.keys or [], body.key_aliases or []
    if not references and not names:
        raise invalid("keys", "give `keys` or `key_aliases`.")
    await request.gateway.database.write(keys.delete_keys, references, names)
    request.gateway.credentials.drop()
    return DeletedKeys([*references, *names])


def _info(request: Call, key: Key) -> LiteLlmKeyInfo:
    def dollars(euros: Decimal) -> float:
        return float(round(euros / (request.gateway.settings.chat.eur_per_usd or 1), 8))

    days = DAYS_OF_PERIOD.get(key.budget_period)
    return LiteLlmKeyInfo(
        token_id=key.id,
        key_alias=key.name,
        spend=dollars(key.spent_eur),
        expires=key.expires_at,
        team_id=key.team_id,
        created_at=key.created_at,
        max_budget=None if key.budget_eur is None else dollars(key.budget_eur),
        budget_duration=f"{days}d" if days else None,
        rpm_limit=key.rpm,
        tpm_limit=key.tpm,
        max_parallel_requests=key.concurrency,
        models=key.models or [],
        key_name=key.name,
        status="expired" if key.expired else "active",
        last_active=key.last_used,
        budget_reset_at=_end_of(key.budget_period),
    )


def _end_of(period: str) -> datetime | None:
    today = now().replace(hour=0, minute=0, second=0, microsecond=0)
    return {
        "daily": today + timedelta(days=1),
        "weekly": today + timedelta(days=7 - today.weekday()),
        "monthly": (today.replace(day=1) + timedelta(days=31)).replace(day=1),
    }.get(period)
