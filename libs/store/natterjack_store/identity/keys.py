"""API keys. A key is 160 random bits, so a plain hash is enough to store it."""

import hashlib
import re
import secrets
import time
from dataclasses import replace as with_fields
from datetime import datetime
from decimal import Decimal
from typing import Annotated

import sqlalchemy as sa
from msgspec import UNSET, Meta, Struct, UnsetType
from msgspec.structs import replace
from sqlmodel import Session, col, func, select, tuple_

from natterjack_contracts.errors import Code, Failure, invalid, not_found
from natterjack_contracts.money import to_eur
from natterjack_store.identity import audit
from natterjack_store.identity.access import Principal, access_changed, key_account, principal_of
from natterjack_store.identity.membership import find_team, is_member, join
from natterjack_store.owned import take_turn
from natterjack_store.paging import WHOLE, Page, lost_place
from natterjack_store.spending.limits import LimitsUpdate as LimitsUpdate
from natterjack_store.spending.limits import ModelNames as ModelNames
from natterjack_store.spending.limits import Name as Name
from natterjack_store.spending.limits import Rate as Rate
from natterjack_store.spending.limits import amount_of, describe_limits, recount_week
from natterjack_store.spending.usage import Period, spent_in, totals_of_accounts
from natterjack_store.sql import now
from natterjack_store.tables.access import ApiKey, RetiredSecret, User

KEY_PREFIX = "nj-"
MAX_OWN_KEYS = 50
LISTED_OWN_KEYS = 1000
MAX_GRACE_SECONDS = 90 * 86_400
Moment = Annotated[datetime, Meta(tz=True)]


class KeyLimits(LimitsUpdate, kw_only=True):
    expires_at: Moment | UnsetType | None = UNSET
    end_user_budget_eur: Decimal | UnsetType | None = UNSET
    end_user_budget_period: Period | UnsetType = UNSET

    def apply_to(self, row: ApiKey) -> None:
        self.apply(row)
        if isinstance(self.expires_at, datetime) and not 1970 < self.expires_at.year < 9999:
            raise invalid("expires_at", "its year must be from 1971 to 9998. Send null for a key that never expires.")
        self.copy(row, "name", "models", "expires_at", "end_user_budget_period")
        if self.end_user_budget_eur is not UNSET:
            row.end_user_budget = amount_of("end_user_budget_eur", self.end_user_budget_eur)


class TeamKeyCreate(KeyLimits, kw_only=True):
    name: Name
    models: ModelNames | None = None


class KeyCreate(TeamKeyCreate, kw_only=True):
    user_id: Annotated[int, Meta(ge=1, le=2**63 - 1)] | None = None
    team_id: Name | None = None


class KeyUpdate(KeyLimits, kw_only=True):
    name: Name | UnsetType = UNSET
    models: ModelNames | UnsetType | None = UNSET
    team_id: Name | UnsetType | None = UNSET


class Rotation(Struct, forbid_unknown_fields=True):
    grace_seconds: Annotated[float, Meta(ge=0, le=MAX_GRACE_SECONDS)] = 0
    expires_at: Moment | UnsetType | None = UNSET


class Key(Struct):
    id: str
    name: str
    user_id: int
    budget_eur: Decimal | None
    budget_period: str
    rpm: int | None
    tpm: int | None
    concurrency: int | None
    models: list[str] | None
    spent_eur: Decimal  # in the budget's period
    requests: int
    tokens: int
    created_at: datetime
    last_used: datetime | None
    revoked: bool
    key: str | UnsetType = UNSET  # only in the reply that creates or rotates it
    team_id: str | None = None
    expires_at: datetime | None = None
    expired: bool = False
    end_user_budget_eur: Decimal | None = None
    end_user_budget_period: str = "total"


def hash_secret(secret: str) -> str:
    return hashlib.sha256(secret.encode()).hexdigest()


def create_key(session: Session, wanted: KeyCreate, secret: str | None = None) -> Key:
    """A key for no named user gets one of its own, so that what it stores is its alone."""
    if wanted.user_id is None:
        owner = User(name=wanted.name)
        session.add(owner)
        session.flush()
    elif found := session.get(User, wanted.user_id):
        owner = found
    else:
        raise invalid("user_id", "there is no such user.")
    secret = secret or _new_secret()
    row = ApiKey(
        id=f"key_{secrets.token_hex(8)}",
        user_id=owner.id,
        name=wanted.name,
        secret_hash=hash_secret(secret),
    )
    wanted.apply_to(row)
    _move_to_team(session, row, wanted.team_id)
    session.add(row)
    audit.record(session, "key.create", row.id, after=audit.fields_of(row))
    return replace(_describe(session, [row])[0], key=secret)


def ensure_key(session: Session, name: str, secret: str) -> bool:
    """Creates the key unless it exists. False when it has been revoked or rotated."""
    if session.get(RetiredSecret, hash_secret(secret)):
        return False
    row = session.exec(select(ApiKey).where(ApiKey.secret_hash == hash_secret(secret))).first()
    if row is None:
        create_key(session, KeyCreate(name=name), secret)
    return row is None or row.revoked_at is None


def list_keys(session: Session, page: Page = WHOLE, team_id: str | None = None) -> list[Key]:
    order = col(ApiKey.created_at), col(ApiKey.id)
    query = select(ApiKey).order_by(*order).limit(page.limit)
    if team_id is not None:
        query = query.where(ApiKey.team_id == find_team(session, team_id).id)
    if page.after is not None:
        if not page.after.isprintable() or (last := session.get(ApiKey, page.after)) is None:
            raise lost_place("key")
        query = query.where(tuple_(*order) > (last.created_at, last.id))
    return _describe(session, list(session.exec(query)))


def get_key(session: Session, key_id: str) -> Key:
    return _describe(session, [_row(session, key_id)])[0]


def update_key(session: Session, key_id: str, update: KeyUpdate) -> Key:
    row = _row(session, key_id)
    before = audit.fields_of(row)
    recount_week(session, update, key_account(row.id), "key_id", row.id)
    update.apply_to(row)
    if update.team_id is not UNSET and update.team_id != row.team_id:
        _move_to_team(session, row, update.team_id)
    audit.record(session, "key.update", row.id, before, audit.fields_of(row))
    access_changed(session, row.user_id)
    return _describe(session, [row])[0]


def revoke_key(session: Session, key_id: str) -> Key:
    row = _row(session, key_id)
    if row.revoked_at is None:
        row.revoked_at = now()
        audit.record(session, "key.revoke", row.id)
    access_changed(session, row.user_id)
    return _describe(session, [row])[0]


def rotate_key(session: Session, key_id: str, rotation: Rotation) -> Key:
    """The same key with a new secret. No earlier secret works for longer than `grace_seconds`."""
    session.refresh(row := _row(session, key_id), with_for_update=True)
    if row.revoked_at:
        raise Failure(Code.CONFLICT, "A revoked key can't be rotated. Create a new one.")
    before, secret = audit.fields_of(row), _new_secret()
    # Without an overlap it is 0, so that a gateway whose clock is behind gives none either.
    until = time.time() + rotation.grace_seconds if rotation.grace_seconds else 0
    longer = col(RetiredSecret.key_id) == row.id, col(RetiredSecret.works_until) > until
    session.execute(sa.update(RetiredSecret).where(*longer).values(works_until=until))
    session.add(RetiredSecret(secret_hash=row.secret_hash, key_id=row.id, works_until=until))
    row.secret_hash = hash_secret(secret)
    KeyUpdate(expires_at=rotation.expires_at).apply_to(row)
    audit.record(
        session, "key.rotate", row.id, before, audit.fields_of(row) | {"grace_seconds": rotation.grace_seconds}
    )
    access_changed(session, row.user_id)
    return replace(_describe(session, [row])[0], key=secret)


def list_own_keys(session: Session, user_id: int) -> list[Key]:
    """The oldest first. Keys in use go before revoked ones when there are too many to list."""
    in_use_first = col(ApiKey.revoked_at).is_not(None), col(ApiKey.created_at).desc()
    rows = session.exec(select(ApiKey).where(ApiKey.user_id == user_id).order_by(*in_use_first).limit(LISTED_OWN_KEYS))
    return _describe(session, sorted(rows, key=lambda row: row.created_at))


def create_own_key(session: Session, user_id: int, wanted: KeyCreate) -> Key:
    """Its limits come on top of the user's: see `principal_of`."""
    take_turn(session, user_id)
    in_use = select(func.count()).where(ApiKey.user_id == user_id, col(ApiKey.revoked_at).is_(None))
    if session.exec(in_use).one() >= MAX_OWN_KEYS:
        raise Failure(Code.CONFLICT, f"A user may have {MAX_OWN_KEYS} keys. Revoke one first.")
    if wanted.team_id is not None and not is_member(session, wanted.team_id, user_id):
        raise invalid("team_id", "you are not a member of such a team.")
    return create_key(session, replace(wanted, user_id=user_id))


def revoke_own_key(session: Session, user_id: int, key_id: str) -> Key:
    if _row(session, key_id).user_id != user_id:
        raise not_found("Key")
    return revoke_key(session, key_id)


def rotate_own_key(session: Session, user_id: int, key_id: str, grace_seconds: float) -> Key:
    """Its expiry stays, as an admin may have set it."""
    if _row(session, key_id).user_id != user_id:
        raise not_found("Key")
    return rotate_key(session, key_id, Rotation(grace_seconds))


def principal_for_key(session: Session, secret: str) -> Principal | None:
    with_owner, hashed = select(ApiKey, User).join(User), hash_secret(secret)
    found = session.exec(with_owner.where(ApiKey.secret_hash == hashed)).first()
    if retired := None if found else session.get(RetiredSecret, hashed):
        found = session.exec(with_owner.where(ApiKey.id == retired.key_id)).first()
    if found is None or found[0].revoked_at or found[1].disabled:
        return None
    principal = principal_of(found[1], found[0])
    if retired:
        principal = with_fields(principal, expires=min(principal.expires, retired.works_until))
    return principal if principal.expires > time.time() else None


def _new_secret() -> str:
    return KEY_PREFIX + secrets.token_hex(20)


def _move_to_team(session: Session, row: ApiKey, team_id: str | None) -> None:
    """The owner of a team's key is always a member of that team."""
    if team_id is not None:
        try:
            join(session, team_id, row.user_id)
        except Failure:
            raise invalid("team_id", "there is no such team.") from None
    row.team_id = team_id


def _row(session: Session, key_id: str) -> ApiKey:
    if re.fullmatch(r"key_[0-9a-f]{16}", key_id) and (row := session.get(ApiKey, key_id)):
        return row
    raise not_found("Key")


def _describe(session: Session, rows: list[ApiKey]) -> list[Key]:
    totals = totals_of_accounts(session, [key_account(row.id) for row in rows], days=True)

    def describe(row: ApiKey) -> Key:
        ever = totals[key_account(row.id), "total"]
        return Key(
            id=row.id,
            name=row.name,
            user_id=row.user_id,
            **describe_limits(row, spent_in(totals, key_account(row.id), row.budget_period)),
            models=row.models,
            requests=ever.requests,
            tokens=ever.input_tokens + ever.output_tokens,
            created_at=row.created_at,
            last_used=ever.last_used,
            revoked=row.revoked_at is not None,
            team_id=row.team_id,
            expires_at=row.expires_at,
            expired=row.expires_at is not None and row.expires_at <= now(),
            end_user_budget_eur=None if row.end_user_budget is None else to_eur(row.end_user_budget),
            end_user_budget_period=row.end_user_budget_period or "total",
        )

    return [describe(row) for row in rows]
