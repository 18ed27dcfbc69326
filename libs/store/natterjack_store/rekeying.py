"""Moves what the database holds under an old secret key to the current one. Doing it twice does no harm."""

from dataclasses import dataclass

import sqlalchemy as sa
from sqlmodel import Session, select

from natterjack_runtime.secrets import derive_key
from natterjack_store.identity.access import access_changed
from natterjack_store.identity.keys import KEY_PREFIX, KeyCreate, create_key, hash_secret
from natterjack_store.spending.accounts import seal, unseal
from natterjack_store.sql import table_of
from natterjack_store.stored_entries import next_version
from natterjack_store.tables.access import ApiKey, RetiredSecret
from natterjack_store.tables.chats import ProviderAccount
from natterjack_store.tables.settings import StoredEntry

_SEALED = (table_of(ProviderAccount).c.sealed_credential, table_of(StoredEntry).c.sealed)


@dataclass
class Rekeyed:
    moved: int = 0
    current: int = 0
    unreadable: int = 0
    old_first_key: str | None = None  # its id, while it still works


def first_api_key(secret_key: str) -> str:
    """The key that `up` prints."""
    return KEY_PREFIX + derive_key(secret_key, "first API key").hex()[:40]


def move_to_key(session: Session, old: str, new: str) -> Rekeyed:
    done = Rekeyed(old_first_key=_succeed_first_key(session, old, new))
    for column in _SEALED:
        key = list(column.table.primary_key)
        for sealed, *row in session.execute(sa.select(column, *key).where(column.is_not(None))).all():
            if unseal(new, sealed) is not None:
                done.current += 1
            elif (credential := unseal(old, sealed)) is None:
                done.unreadable += 1
            else:
                is_row = [part == value for part, value in zip(key, row, strict=True)]
                session.execute(sa.update(column.table).where(*is_row).values({column: seal(new, credential)}))
                done.moved += 1
    if done.moved:
        next_version(session)  # so that the running gateways read the stored providers again
    return done


def _succeed_first_key(session: Session, old: str, new: str) -> str | None:
    """The key that `up` prints next must see the same chats and files, and have the same limits."""

    def first_key_of(secret_key: str) -> ApiKey | None:
        return session.exec(select(ApiKey).where(ApiKey.secret_hash == hash_secret(first_api_key(secret_key)))).first()

    if (before := first_key_of(old)) is None:
        # Once it has been rotated, `up` makes no other: that one would have none of its limits.
        rotated, successor = (session.get(RetiredSecret, hash_secret(first_api_key(key))) for key in (old, new))
        if rotated and not successor and first_key_of(new) is None:
            session.add(
                RetiredSecret(secret_hash=hash_secret(first_api_key(new)), key_id=rotated.key_id, works_until=0)
            )
        return None
    if first_key_of(new) is None:
        made = create_key(session, KeyCreate(name=before.name, user_id=before.user_id), first_api_key(new))
        kept = before.model_dump(exclude={"id", "secret_hash", "created_at"})
        session.get_one(ApiKey, made.id).sqlmodel_update(kept)
        access_changed(session)
    return None if before.revoked_at else before.id
