"""What a team's members may read of each other's. Only the owner may change it."""

from typing import Any

from sqlmodel import Session, col, or_

from natterjack_contracts.errors import invalid
from natterjack_store.identity.membership import is_member, teams_of
from natterjack_store.tables.files import StoredFile
from natterjack_store.tables.vector_stores import VectorStore


def visible_to(table: type[StoredFile | VectorStore], user_id: int) -> Any:
    return or_(table.user_id == user_id, col(table.team_id).in_(teams_of(user_id)))


def require_own_team(session: Session, row: StoredFile | VectorStore) -> None:
    if row.team_id is not None and not is_member(session, row.team_id, row.user_id):
        raise invalid("team_id", "you are in no team with that id.")
