"""The prompts that a user saved, in the user's own order."""

from collections.abc import Sequence

from sqlmodel import Session, col, select

from natterjack_store.owned import RowId, owned, take_turn
from natterjack_store.tables.chats import Suggestion


def list_suggestions(session: Session, user_id: int) -> Sequence[Suggestion]:
    order = col(Suggestion.sort_order), col(Suggestion.id)
    return session.exec(select(Suggestion).where(Suggestion.user_id == user_id).order_by(*order)).all()


def add_suggestion(session: Session, suggestion: Suggestion) -> Suggestion:
    take_turn(session, suggestion.user_id)
    earlier = list_suggestions(session, suggestion.user_id)
    suggestion.sort_order = earlier[-1].sort_order + 1 if earlier else 0
    session.add(suggestion)
    return suggestion


def order_suggestions(session: Session, user_id: int, ids: Sequence[RowId]) -> None:
    take_turn(session, user_id)
    for place, suggestion_id in enumerate(ids):
        owned(session, Suggestion, user_id, suggestion_id).sort_order = place


def delete_suggestion(session: Session, user_id: int, suggestion_id: RowId) -> None:
    take_turn(session, user_id)
    session.delete(owned(session, Suggestion, user_id, suggestion_id))
