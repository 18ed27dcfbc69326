"""Signed-in devices: starting a login, rotating its refresh token, ending it."""

import secrets
import time
from dataclasses import replace
from typing import NamedTuple

import sqlalchemy as sa
from sqlmodel import Session, col, select

from natterjack_store.identity.access import Principal, access_changed, principal_of
from natterjack_store.tables.access import Login, User

# Two tabs may refresh at once, so a token that was spent this recently is refused without ending its login.
REUSE_GRACE_SECONDS = 60


class SignedIn(NamedTuple):
    user: User
    login: Login


def start_login(session: Session, user: User, seconds: float) -> SignedIn:
    now = time.time()
    session.execute(sa.delete(Login).where(col(Login.expires) < now))
    login = Login(id=secrets.token_hex(16), user_id=user.id, refreshed=now, expires=now + seconds)
    session.add(login)
    return SignedIn(user, login)


def rotate_login(session: Session, login_id: str, generation: int, seconds: float) -> SignedIn | None:
    """A spent refresh token that comes back was copied, so it ends the login for the thief and the owner alike."""
    login = session.get(Login, login_id, with_for_update=True)
    if login is None or (user := session.get(User, login.user_id)) is None or user.disabled:
        return None
    now = time.time()
    if generation != login.generation:
        if now - login.refreshed > REUSE_GRACE_SECONDS:
            end_logins(session, [login_id])
        return None
    login.generation, login.refreshed, login.expires = generation + 1, now, now + seconds
    return SignedIn(user, login)


def end_logins(session: Session, login_ids: list[str]) -> bool:
    ended = session.scalars(sa.delete(Login).where(col(Login.id).in_(login_ids)).returning(col(Login.user_id))).all()
    for user_id in set(ended):
        access_changed(session, user_id)
    return bool(ended)


def principal_for_login(session: Session, login_id: str) -> Principal | None:
    user = session.exec(select(User).join(Login).where(Login.id == login_id)).first()
    return replace(principal_of(user), login_id=login_id) if user and not user.disabled else None
