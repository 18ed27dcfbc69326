"""Finding what belongs to one user. Every query of stored content starts here."""

from typing import TypeAlias, TypeVar

from sqlmodel import Session

from natterjack_contracts.errors import Failure, not_found
from natterjack_store.content.quota import weigh_writes
from natterjack_store.sql import lock
from natterjack_store.tables.access import User
from natterjack_store.tables.chats import Owned

RowId: TypeAlias = int | str  # clients send either
OwnedT = TypeVar("OwnedT", bound=Owned)

_NOUNS = {
    "chats": "Chat",
    "projects": "Project",
    "files": "File",
    "provider_accounts": "Account",
    "suggestions": "Suggestion",
}


def row_number(given: RowId) -> int:
    """0, which no row has, for what can't be an id."""
    if isinstance(given, str):
        given = int(given) if given.isascii() and given.isdigit() and len(given) < 20 else 0
    return given if 0 < given < 2**63 else 0


def owned(session: Session, table: type[OwnedT], user_id: int, row_id: RowId) -> OwnedT:
    """Another user's row is as missing as one that never was."""
    row = session.get(table, row_number(row_id))
    if row is None or row.user_id != user_id:
        raise missing(table)
    return row


def missing(table: type[Owned]) -> Failure:
    return not_found(_NOUNS[str(table.__tablename__)])


def take_turn(session: Session, user_id: int) -> None:
    """Begins each write. One user's writes run in turn, so no two take one position or free a file in use."""
    lock(session, [f"stored:{user_id}"])
    # The row lock makes deleting the user wait. A gateway may still know a deleted user's token for a moment.
    if session.get(User, user_id, with_for_update={"read": True, "key_share": True}) is None:
        raise not_found("User")
    weigh_writes(session, user_id)
