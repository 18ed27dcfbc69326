"""A user deletes their own account."""

from sqlmodel import Session, select

from natterjack_contracts.errors import Code, Failure
from natterjack_store.identity.access import Principal
from natterjack_store.identity.users import delete_user, find_user
from natterjack_store.tables.access import Limited, TeamMember, User


def close_account(session: Session, principal: Principal) -> None:
    user = find_user(session, principal.user_id)
    if principal.caller.key_id and (user.email or user.outside_id):
        raise Failure(Code.FORBIDDEN, "An API key can't delete its owner's account. Sign in, and send that token.")
    limits, outside_id = user.model_dump(include=set(Limited.model_fields)), user.outside_id
    is_limited = any(value is not None for name, value in limits.items() if name != "budget_period")
    members = session.exec(select(TeamMember).where(TeamMember.user_id == user.id))
    places = [member.model_dump(exclude={"user_id", "role"}) for member in members]
    delete_user(session, str(user.id))
    if outside_id and (is_limited or places):
        # The issuer's token still works, and would open a new account with new credit and outside its teams' limits.
        # This empty one takes its place.
        empty = User(outside_id=outside_id, **limits | {"budget": None if limits["budget"] is None else 0})
        session.add(empty)
        session.flush()
        session.add_all(TeamMember(user_id=empty.id, **place) for place in places)
