"""Signing up, in and out. Every API's users come in here."""

import time
from typing import Annotated, Any

from msgspec import Meta, Struct
from sqlmodel import Session

from natterjack_contracts.errors import Code, Failure
from natterjack_gateway.edge.auth.guard import presented_token, refuse_forged_write, session_cookie
from natterjack_gateway.edge.auth.sign_in import (
    SMALL_BODY,
    SessionTokens,
    hash_password,
    log_in,
    login_attempt,
    session_reply,
    set_session_cookie,
)
from natterjack_gateway.edge.auth.sign_up import count_signup, require_open_signup
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.decoding import parse_json
from natterjack_gateway.edge.routes import route
from natterjack_protocols.fields import convert
from natterjack_store.identity import users
from natterjack_store.identity.logins import SignedIn, end_logins, start_login
from natterjack_store.identity.passwords import MAX_PASSWORD_LENGTH, NewPassword
from natterjack_store.identity.tickets import redeem_ticket
from natterjack_store.identity.users import DisplayName, Email, UserCreate
from natterjack_store.tables.access import Login

GivenPassword = Annotated[str, Meta(min_length=1, max_length=MAX_PASSWORD_LENGTH)]


class SignupRequest(Struct):
    email: Email
    password: NewPassword
    name: DisplayName | None = None


class LoginRequest(Struct):
    email: Email
    password: GivenPassword


class LogoutRequest(Struct):
    refresh_token: str | None = None


class LoggedOut(Struct):
    message: str


class Redemption(Struct):
    token: str


class PasswordChange(Struct, rename="camel"):
    current_password: GivenPassword
    new_password: NewPassword


class CurrentUser(Struct):
    id: str
    email: str | None
    name: str
    role: str


@route("POST", "/api/auth/signup", access="public", body=SignupRequest, reply=SessionTokens)
async def sign_up(request: Call) -> SessionTokens:
    """Make an account, and sign in to it."""
    gateway, settings = request.gateway, request.gateway.settings
    require_open_signup(request)
    body = await request.read_json(SignupRequest, SMALL_BODY)
    await count_signup(request)
    budget = settings.auth.signup_credits_eur
    wanted = UserCreate(email=body.email, password=body.password, name=body.name or "", budget_eur=budget)
    password_hash = await hash_password(body.password)

    def create(session: Session) -> SignedIn:
        user = users.create_user(session, wanted, password_hash)
        login_attempt(request, body.email).remember_address(session)
        return start_login(session, user, gateway.credentials.tokens.login_seconds)

    return session_reply(request, await gateway.database.write(create), "Account created and logged in successfully")


@route("POST", "/api/auth/login", access="public", body=LoginRequest, reply=SessionTokens)
async def login(request: Call) -> SessionTokens:
    """Sign in with an email and a password."""
    body = await request.read_json(LoginRequest, SMALL_BODY)
    return session_reply(request, await log_in(request, body.email, body.password), "Login successful")


@route("POST", "/api/auth/redeem", access="public", body=Redemption, reply=SessionTokens)
async def redeem_sign_in_token(request: Call) -> SessionTokens:
    """Trade a token from `POST /admin/sign-in-token` for a session of the built-in admin."""
    body = await request.read_json(Redemption, SMALL_BODY)

    def redeem(session: Session) -> SignedIn:
        if (holder := redeem_ticket(session, "sign-in", body.token)) is None:
            raise Failure(Code.UNAUTHENTICATED, "The sign-in token is wrong, expired or used.")
        seconds = request.gateway.credentials.tokens.login_seconds
        return start_login(session, users.find_user(session, holder.user_id), seconds)

    return session_reply(request, await request.gateway.database.write(redeem), "Login successful")


@route("POST", "/api/auth/logout", access="public", body=LogoutRequest, reply=LoggedOut)
async def logout(request: Call) -> LoggedOut:
    """End the login of the Bearer token, of the cookie and of `refresh_token`. The body is optional."""
    body = convert(parse_json(await request.read(SMALL_BODY) or b"{}"), LogoutRequest)
    bearer, cookie = presented_token(request.scope), session_cookie(request)
    if cookie and not bearer:
        refuse_forged_write(request)
    credentials = request.gateway.credentials
    found: list[dict[str, Any] | None] = [
        credentials.tokens.read("access", bearer or cookie or "", even_expired=True),
        credentials.tokens.read("refresh", body.refresh_token or "", even_expired=True),
    ]
    login_ids = [claims["sid"] for claims in found if claims]
    ended = await request.gateway.database.write(end_logins, login_ids) if login_ids else False
    for claims in filter(None, found if ended else ()):
        credentials.drop(int(claims["sub"]))
    set_session_cookie(request, "", 0)
    return LoggedOut("Logout successful")


@route("POST", "/api/auth/change-password", body=PasswordChange, reply=SessionTokens)
async def change_password(request: Call) -> SessionTokens:
    """Change one's own password. Every other login ends, and the reply has new tokens for this one."""
    body, gateway = await request.read_json(PasswordChange, SMALL_BODY), request.gateway
    email = (await gateway.database.read(users.find_user, request.principal.user_id)).email
    if email is None:
        raise Failure(Code.CONFLICT, "This account has no password.")
    user, _ = await log_in(request, email, body.current_password)
    password_hash = await hash_password(body.new_password)

    def change(session: Session) -> SignedIn:
        users.set_password(session, user.id, password_hash, request.principal.login_id)
        if login := session.get(Login, request.principal.login_id):
            login.expires = time.time() + gateway.credentials.tokens.login_seconds
            return SignedIn(user, login)
        return start_login(session, user, gateway.credentials.tokens.login_seconds)

    signed_in = await gateway.database.write(change)
    gateway.credentials.drop(user.id)
    return session_reply(request, signed_in, "Password changed successfully")


@route("GET", "/api/user", reply=CurrentUser)
async def get_current_user(request: Call) -> CurrentUser:
    """Show who the credentials stand for."""
    user = await request.gateway.database.read(users.find_user, request.principal.user_id)
    role = "admin" if request.principal.is_admin else "user"
    return CurrentUser(str(user.id), user.email or user.outside_email, user.name, role)
