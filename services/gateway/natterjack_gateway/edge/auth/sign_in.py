"""What the routes that sign a user in share: checking a password, and the reply with its cookie."""

import asyncio
from collections.abc import Awaitable, Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from typing import Any, TypeVar

from msgspec import Struct
from sqlmodel import Session

from natterjack_contracts.errors import Code, Failure
from natterjack_gateway.edge.auth import strangers
from natterjack_gateway.edge.auth.guard import SESSION_COOKIE
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.origins import is_from_own_page
from natterjack_gateway.edge.proxies import limited_address
from natterjack_gateway.edge.sub_path import cookie_path
from natterjack_store.identity import passwords
from natterjack_store.identity.login_limit import LoginAttempt, NeedsTurn
from natterjack_store.identity.logins import SignedIn, start_login
from natterjack_store.identity.users import user_with_email
from natterjack_store.tables.access import User

T = TypeVar("T")

SMALL_BODY = strangers.SMALL_BODY
MAX_WAITING_HASHES = 200
# Threads of its own bound Argon2's memory, and leave the cores to the answers under way.
_hashing = ThreadPoolExecutor(2, "argon2")
_waiting = asyncio.Semaphore(MAX_WAITING_HASHES)


class SignedInUser(Struct):
    id: str
    email: str | None
    name: str
    role: str


class SessionTokens(Struct):
    """QuantaGem's fields and ERNI-KI's. `token` and `access_token` are the same."""

    message: str
    user: SignedInUser
    token: str
    access_token: str
    token_type: str
    expires_in: int
    refresh_token: str


async def hash_password(password: str) -> str:
    return await _off_the_loop(passwords.hash_password, password)


def login_attempt(call: Call, email: str) -> LoginAttempt:
    settings = call.gateway.settings.auth
    return LoginAttempt(email, limited_address(call.scope), settings.login_failures, settings.login_window_seconds)


async def log_in(call: Call, email: str, password: str) -> SignedIn:
    gateway, attempt = call.gateway, login_attempt(call, email)
    if not gateway.settings.auth.password_sign_in:
        raise Failure(Code.FORBIDDEN, "Signing in with a password is turned off on this server.")

    def stored_hash(session: Session) -> str | None:
        attempt.refuse_if_blocked(session)
        user = user_with_email(session, email)
        return user.password_hash if user else None

    def conclude(session: Session) -> SignedIn | None:
        # Locked and compared again, so that a login with the old password can't slip past a reset.
        user = user_with_email(session, email) if matches else None
        user = user and session.get(User, user.id, with_for_update={"read": True}, populate_existing=True)
        if user is None or user.password_hash != checked:
            attempt.record(session, succeeded=False)
            return None
        attempt.record(session, succeeded=True)
        if user.disabled:
            raise Failure(Code.UNAUTHENTICATED, "This account is disabled.")
        return start_login(session, user, gateway.credentials.tokens.login_seconds)

    async def in_turn(step: Callable[[], Awaitable[T]]) -> T:
        nonlocal attempt
        try:
            return await step()
        except NeedsTurn:
            await asyncio.sleep(await gateway.database.write(attempt.take_turn))
            attempt = replace(attempt, has_turn=True)
            return await step()

    checked = await in_turn(lambda: gateway.database.read(stored_hash))
    matches = await _off_the_loop(passwords.password_matches, checked, password)
    if signed_in := await in_turn(lambda: gateway.database.write(conclude)):
        return signed_in
    raise Failure(Code.UNAUTHENTICATED, "The email or the password is wrong.")


def session_reply(call: Call, signed_in: SignedIn, message: str) -> SessionTokens:
    tokens, user = call.gateway.credentials.tokens, signed_in.user
    seconds = call.gateway.settings.auth.token_seconds
    access = tokens.write("access", signed_in)
    set_session_cookie(call, access, seconds)
    name = user.name or (user.email or "").partition("@")[0]
    described = SignedInUser(str(user.id), user.email, name, user.role)
    return SessionTokens(message, described, access, access, "bearer", seconds, tokens.write("refresh", signed_in))


def set_session_cookie(call: Call, token: str, seconds: int) -> None:
    call.add_headers({"Cache-Control": "no-store"})
    # Or another site's page could sign its visitor in to an account that it reads.
    if is_from_own_page(call):
        set_cookie(call, SESSION_COOKIE, token, seconds)


def set_cookie(call: Call, name: str, value: str, seconds: int) -> None:
    on_tls = call.scope["scheme"] == "https" or call.origin.startswith("https:")
    cookie = f"{name}={value}; Max-Age={seconds}; Path={cookie_path(call)}; HttpOnly; SameSite=Lax"
    call.add_headers({"Set-Cookie": cookie + "; Secure" * on_tls})


async def _off_the_loop(work: Callable[..., T], *arguments: Any) -> T:
    if _waiting.locked():
        raise Failure(Code.OVERLOADED, f"At most {MAX_WAITING_HASHES} passwords may wait to be checked.", retry_after=2)
    async with _waiting:
        return await asyncio.get_running_loop().run_in_executor(_hashing, work, *arguments)
