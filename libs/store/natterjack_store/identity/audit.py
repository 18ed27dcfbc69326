"""Who changed what. An entry is written in the transaction of its change, so neither exists without the other."""

import re
from collections.abc import Mapping
from datetime import datetime
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct
from sqlmodel import Session, SQLModel, col, select

from natterjack_contracts.money import to_eur
from natterjack_store.database import ORIGIN
from natterjack_store.tables.access import ADMIN_USER_ID, User
from natterjack_store.tables.logs import AuditRow

HIDDEN = "[hidden]"
_SECRET = re.compile(r"(^|[_-])(key|secret|password|token|hash|credentials?|headers|authorization)$", re.IGNORECASE)
_SECRETS_IN_URL = re.compile(r"(?<=://)[^/\s]*(?=@)|(?<=\?).+")
_UNTOLD = {"id", "created_at", "joined_at", "outside_id", "secret_hash", "password_hash"}
Number = Annotated[int, Meta(ge=1, le=2**63 - 1)]


class AuditFilter(Struct):
    target: (
        Annotated[str, Meta(max_length=200, description="The id of a key, user or team, or a model's name.")] | None
    ) = None
    action: Annotated[str, Meta(pattern=r"^[a-z_.]{1,50}$", description="Such as `key.rotate`, or `key`.")] | None = (
        None
    )
    actor_id: Number | None = None
    after: Number | None = None  # the last id of the page before
    limit: Annotated[int, Meta(ge=1, le=1000)] = 100


class AuditEntry(Struct):
    id: int
    at: datetime
    actor: str
    actor_id: int | None
    request_id: str | None
    action: str
    target: str
    changes: dict[str, Any]  # each field's `from` and `to`


def fields_of(row: SQLModel) -> dict[str, Any]:
    """A key, user or team under the names that the admin routes use."""
    fields = {name: getattr(row, name) for name in type(row).model_fields if name not in _UNTOLD}
    for name in ("budget", "end_user_budget"):
        if (amount := fields.pop(name, None)) is not None:
            fields[f"{name}_eur"] = to_eur(amount)
    return fields


def record(
    session: Session,
    action: str,
    target: object,
    before: Mapping[str, Any] | None = None,
    after: Mapping[str, Any] | None = None,
) -> None:
    """`action` is such as "key.update". The fields that differ are kept. An update that changes none is left out."""
    before, after = before or {}, after or {}
    changes = {
        name: {"from": _shown(name, before.get(name)), "to": _shown(name, after.get(name))}
        for name in {**before, **after}
        if before.get(name) != after.get(name)
    }
    if before and after and not changes:
        return
    caller, request_id = session.info.get(ORIGIN, (None, ""))
    actor = "sign-in" if request_id else "command line"
    if caller:
        user = session.get(User, caller.user_id)
        known_as = user and (user.email or user.outside_email or user.name)
        actor = caller.key_id or ("admin key" if caller.user_id == ADMIN_USER_ID else known_as or "a deleted user")
    session.add(
        AuditRow(
            actor=actor,
            actor_id=caller.user_id if caller else None,
            request_id=request_id or None,
            action=action,
            target=str(target),
            changes=msgspec.json.decode(msgspec.json.Encoder(decimal_format="number").encode(changes)),
        )
    )


def list_entries(session: Session, wanted: AuditFilter) -> list[AuditEntry]:
    query = select(AuditRow).order_by(col(AuditRow.id).desc()).limit(wanted.limit)
    if wanted.after:
        query = query.where(AuditRow.id < wanted.after)
    if wanted.target:
        query = query.where(AuditRow.target == wanted.target)
    if wanted.actor_id:
        query = query.where(AuditRow.actor_id == wanted.actor_id)
    if wanted.action:
        query = query.where(col(AuditRow.action).startswith(wanted.action, autoescape=True))
    return [msgspec.convert(row, AuditEntry, from_attributes=True) for row in session.exec(query)]


def _shown(name: str, value: Any) -> Any:
    if value is not None and _SECRET.search(name):
        return HIDDEN
    if isinstance(value, Mapping):
        return {inner: _shown(str(inner), item) for inner, item in value.items()}
    if isinstance(value, list | tuple):
        return [_shown(name, item) for item in value]
    return _SECRETS_IN_URL.sub(HIDDEN, value) if isinstance(value, str) and "://" in value else value
