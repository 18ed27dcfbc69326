"""API keys. A key is 160 random bits, so a plain hash is enough to store it."""

import hashlib
import re
import secrets
from datetime import datetime
from decimal import Decimal
from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType
from msgspec.structs import replace
from sqlmodel import Session, col, func, select, tuple_

from natterjack_contracts.errors import Code, Failure, invalid, not_found
from natterjack_contracts.money import to_eur, to_nanos
from natterjack_store.access import Principal, access_changed, key_account, principal_of
from natterjack_store.owned import take_turn
from natterjack_store.paging import WHOLE, Page, lost_place
from natterjack_store.sql import now
from natterjack_store.tables.access import ApiKey, Limited, User
from natterjack_store.usage import period_of, totals_of_accounts

KEY_PREFIX = "nj-"
MAX_OWN_KEYS = 50
LISTED_OWN_KEYS = 1000
Rate = Annotated[int, Meta(ge=1, le=2_000_000_000)]
Name = Annotated[str, Meta(min_length=1, max_length=200)]
ModelNames = Annotated[list[Name], Meta(max_length=1000)]


class LimitsUpdate(Struct, kw_only=True, forbid_unknown_fields=True):
    """A field that is left out stays as it is; null lifts the limit. A misspelt limit is refused, not ignored."""

    budget_eur: Decimal | UnsetType | None = UNSET
    budget_period: Literal["total", "monthly"] | UnsetType = UNSET
    rpm: Rate | UnsetType | None = UNSET
    tpm: Rate | UnsetType | None = UNSET
    concurrency: Rate | UnsetType | None = UNSET

    def apply(self, row: Limited) -> None:
        if self.budget_eur is not UNSET:
            try:
                row.budget = None if self.budget_eur is None else to_nanos(self.budget_eur)
            except ValueError as error:
                raise invalid("budget_eur", f"{error}.") from None
        for name in ("budget_period", "rpm", "tpm", "concurrency"):
            if (value := getattr(self, name)) is not UNSET:
                setattr(row, name, value)


class KeyCreate(LimitsUpdate, kw_only=True):
    name: Name
    models: ModelNames | None = None
    user_id: Annotated[int, Meta(ge=1, le=2**63 - 1)] | None = None


class KeyUpdate(LimitsUpdate, kw_only=True):
    name: Name | UnsetType = UNSET
    models: ModelNames | UnsetType | None = UNSET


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
    key: str | UnsetType = UNSET  # only in the reply that creates it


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
    secret = secret or KEY_PREFIX + secrets.token_hex(20)
    row = ApiKey(
        id=f"key_{secrets.token_hex(8)}",
        user_id=owner.id,
        name=wanted.name,
        secret_hash=hash_secret(secret),
        models=wanted.models,
    )
    wanted.apply(row)
    session.add(row)
    key = _describe(session, [row])[0]
    key.key = secret
    return key


def ensure_key(session: Session, name: str, secret: str) -> bool:
    """Creates the key unless it exists. False when it has been revoked."""
    row = session.exec(select(ApiKey).where(ApiKey.secret_hash == hash_secret(secret))).first()
    if row is None:
        create_key(session, KeyCreate(name=name), secret)
    return row is None or row.revoked_at is None


def list_keys(session: Session, page: Page = WHOLE) -> list[Key]:
    order = col(ApiKey.created_at), col(ApiKey.id)
    query = select(ApiKey).order_by(*order).limit(page.limit)
    if page.after is not None:
        if not page.after.isprintable() or (last := session.get(ApiKey, page.after)) is None:
            raise lost_place("key")
        query = query.where(tuple_(*order) > (last.created_at, last.id))
    return _describe(session, list(session.exec(query)))


def get_key(session: Session, key_id: str) -> Key:
    return _describe(session, [_row(session, key_id)])[0]


def update_key(session: Session, key_id: str, update: KeyUpdate) -> Key:
    row = _row(session, key_id)
    update.apply(row)
    if update.name is not UNSET:
        row.name = update.name
    if update.models is not UNSET:
        row.models = update.models
    access_changed(session, row.user_id)
    return _describe(session, [row])[0]


def revoke_key(session: Session, key_id: str) -> Key:
    row = _row(session, key_id)
    row.revoked_at = row.revoked_at or now()
    access_changed(session, row.user_id)
    return _describe(session, [row])[0]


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
    return create_key(session, replace(wanted, user_id=user_id))


def revoke_own_key(session: Session, user_id: int, key_id: str) -> Key:
    if _row(session, key_id).user_id != user_id:
        raise not_found("Key")
    return revoke_key(session, key_id)


def principal_for_key(session: Session, secret: str) -> Principal | None:
    found = session.exec(select(ApiKey, User).join(User).where(ApiKey.secret_hash == hash_secret(secret))).first()
    if found is None or found[0].revoked_at or found[1].disabled:
        return None
    return principal_of(found[1], found[0])


def _row(session: Session, key_id: str) -> ApiKey:
    if re.fullmatch(r"key_[0-9a-f]{16}", key_id) and (row := session.get(ApiKey, key_id)):
        return row
    raise not_found("Key")


def _describe(session: Session, rows: list[ApiKey]) -> list[Key]:
    totals = totals_of_accounts(session, [key_account(row.id) for row in rows])

    def describe(row: ApiKey) -> Key:
        ever = totals[key_account(row.id), "total"]
        return Key(
            id=row.id,
            name=row.name,
            user_id=row.user_id,
            budget_eur=None if row.budget is None else to_eur(row.budget),
            budget_period=row.budget_period,
            rpm=row.rpm,
            tpm=row.tpm,
            concurrency=row.concurrency,
            models=row.models,
            spent_eur=to_eur(totals[key_account(row.id), period_of(row.budget_period == "monthly")].cost),
            requests=ever.requests,
            tokens=ever.input_tokens + ever.output_tokens,
            created_at=row.created_at,
            last_used=ever.last_used,
            revoked=row.revoked_at is not None,
        )

    return [describe(row) for row in rows]
