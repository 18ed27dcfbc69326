"""Short-lived tokens that work once, on whichever gateway."""

import secrets
import time
from typing import Literal

import sqlalchemy as sa
from sqlmodel import Session, col

from natterjack_store.identity.access import Principal, principal_of
from natterjack_store.identity.keys import hash_secret
from natterjack_store.identity.users import find_user
from natterjack_store.sql import table_of
from natterjack_store.tables.access import ApiKey, Login, Ticket, User

TICKET_PREFIX = "njt-"
Purpose = Literal["sign-in", "live"]
tickets = table_of(Ticket)


def issue_ticket(session: Session, purpose: Purpose, holder: Principal, seconds: float) -> str:
    find_user(session, holder.user_id)  # a gateway may know a deleted user's token for a moment
    session.execute(sa.delete(Ticket).where(col(Ticket.expires) < time.time()))
    secret = TICKET_PREFIX + secrets.token_hex(20)
    session.add(
        Ticket(
            secret_hash=hash_secret(secret),
            purpose=purpose,
            user_id=holder.user_id,
            key_id=holder.caller.key_id,
            login_id=holder.login_id,
            expires=time.time() + seconds,
        )
    )
    return secret


def redeem_ticket(session: Session, purpose: Purpose, secret: str) -> Principal | None:
    """None also when the key or the login that asked for it has been revoked since."""
    spend = sa.delete(tickets).where(tickets.c.secret_hash == hash_secret(secret), tickets.c.purpose == purpose)
    ticket = session.execute(spend.returning(tickets)).first()
    if ticket is None or ticket.expires < time.time():
        return None
    if (user := session.get(User, ticket.user_id)) is None or user.disabled:
        return None
    if ticket.login_id and session.get(Login, ticket.login_id) is None:
        return None
    if not ticket.key_id:
        return principal_of(user)
    key = session.get(ApiKey, ticket.key_id)
    principal = principal_of(user, key) if key and not key.revoked_at else None
    return principal if principal and principal.expires > time.time() else None
