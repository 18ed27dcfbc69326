"""The providers and models that admins have stored. Every change makes a new version of them all."""

from dataclasses import dataclass, field

import msgspec
from sqlmodel import Session, col, select

from natterjack_contracts.errors import Code, Failure
from natterjack_contracts.settings import Fields, Stored
from natterjack_runtime.settings.stored import secret_names
from natterjack_store.identity import audit
from natterjack_store.spending import counters
from natterjack_store.spending.accounts import seal, unseal
from natterjack_store.tables.chats import ProviderAccount
from natterjack_store.tables.settings import StoredEntry

_VERSION = "stored-entries-version"
_FOR_EVER = 1e12


@dataclass
class Opened:
    stored: Stored
    unreadable: dict[str, Fields] = field(default_factory=dict)  # providers that another secret key sealed


def stored_version(session: Session) -> int:
    window = counters.open_windows(session, [_VERSION]).get(_VERSION)
    return window.hits if window else 0


def open_entries(session: Session, secret_key: str) -> Opened:
    opened = Opened(Stored(stored_version(session)))
    for row in session.exec(select(StoredEntry).order_by(col(StoredEntry.position))):
        if (fields := _fields_of(row, secret_key)) is not None:
            getattr(opened.stored, row.section)[row.name] = fields
        else:
            opened.unreadable[row.name] = msgspec.json.decode(row.shown)
    return opened


def change_entry(
    session: Session, secret_key: str, section: str, name: str, fields: Fields | None, *, checked_against: int
) -> None:
    """None removes it. It is a conflict when the version that the change was checked against is not the last."""
    if (version := next_version(session)) != checked_against + 1:
        raise Failure(Code.CONFLICT, "The providers or models were changed at the same moment. Try again.")
    row = session.get(StoredEntry, (section, name))
    _audit(session, secret_key, section, name, row, fields)
    if fields is None:
        session.delete(row)
        return
    secrets = secret_names(fields) if section == "providers" else []
    row = row or StoredEntry(section=section, name=name, position=version, shown="")
    row.shown = msgspec.json.encode({key: value for key, value in fields.items() if key not in secrets}).decode()
    # The address is sealed with the secrets, so that nobody can redirect them by editing the database or a backup.
    row.sealed = seal(secret_key, {"fields": msgspec.json.encode(fields).decode()}) if secrets else None
    session.add(row)


def _audit(
    session: Session, secret_key: str, section: str, name: str, row: StoredEntry | None, after: Fields | None
) -> None:
    before = (_fields_of(row, secret_key) or msgspec.json.decode(row.shown)) if row else None
    verb = "delete" if after is None else "update" if row else "create"
    audit.record(session, f"{section.removesuffix('s')}.{verb}", name, before, after)


def _fields_of(row: StoredEntry, secret_key: str) -> Fields | None:
    """None when another secret key sealed it."""
    opened = {"fields": row.shown} if row.sealed is None else unseal(secret_key, row.sealed)
    return msgspec.json.decode(opened["fields"], type=Fields) if opened else None


def has_own_accounts(session: Session, provider: str) -> bool:
    return (
        session.exec(select(ProviderAccount.id).where(ProviderAccount.provider == provider).limit(1)).first()
        is not None
    )


def next_version(session: Session) -> int:
    return counters.hit(session, _VERSION, _FOR_EVER).hits
