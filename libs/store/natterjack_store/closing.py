"""A user deletes their own account."""

from sqlmodel import Session

from natterjack_contracts.errors import Code, Failure
from natterjack_store.access import Principal
from natterjack_store.tables.access import Limited, User
from natterjack_store.users import delete_user, find_user


def close_account(session: Session, principal: Principal) -> None:
    user = find_user(session, principal.user_id)
    if principal.caller.key_id and (user.email or user.outside_id):
        raise Failure(Code.FORBIDDEN, "An API key can't delete its owner's account. Sign in, and send that token.")
    limits, outside_id = user.model_dump(include=set(Limited.model_fields)), user.outside_id
    is_limited = any(value is not None for name, value in limits.items() if name != "budget_period")
    delete_user(session, str(user.id))
    if outside_id and is_limited:
        # The issuer's token still works, and would open a new account with new credit. This empty one takes its place.
        session.add(User(outside_id=outside_id, **limits | {"budget": None if limits["budget"] is None else 0}))
