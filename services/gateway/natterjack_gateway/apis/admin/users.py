"""Accounts, for operators. `{user}` is an id or an email."""

from decimal import Decimal
from typing import Annotated

from litestar.params import FromPath
from msgspec import Meta, Struct

from natterjack_gateway.edge.auth.credentials import ADMIN
from natterjack_gateway.edge.auth.sign_in import SMALL_BODY, hash_password
from natterjack_gateway.edge.call import Call
from natterjack_gateway.edge.decoding import parse_json
from natterjack_gateway.edge.routes import route
from natterjack_gateway.pipeline.files import purge_user_files
from natterjack_gateway.pipeline.shelves import purge_user_responses
from natterjack_protocols.fields import convert
from natterjack_store.identity import users
from natterjack_store.identity.passwords import PasswordReset
from natterjack_store.identity.tickets import issue_ticket
from natterjack_store.identity.users import UserCreate, UserFilter, UserState, UserUpdate


class CreditGrant(Struct, forbid_unknown_fields=True):
    amount_eur: Decimal


class SignInTokenRequest(Struct, forbid_unknown_fields=True):
    expires_in: Annotated[int, Meta(ge=1, le=3600)] = 600


class SignInToken(Struct):
    token: str
    expires_in: int


@route("POST", "/admin/users", access="admin", body=UserCreate, reply=UserState)
async def create_user(request: Call) -> UserState:
    """Make an account, also while sign-up is closed."""
    wanted, database = await request.read_json(UserCreate), request.gateway.database
    user = await database.write(users.create_user, wanted, await hash_password(wanted.password))
    return await database.read(users.get_user, user.id)


@route("GET", "/admin/users", access="admin", query=UserFilter, reply=list[UserState])
async def list_users(request: Call) -> list[UserState]:
    """List the users by id. For the next page, give the last id as `after`."""
    return await request.gateway.database.read(users.list_users, request.read_query(UserFilter))


@route("GET", "/admin/users/{user:str}", access="admin", reply=UserState)
async def get_user(request: Call, user: FromPath[str]) -> UserState:
    """Show one user, by id or email."""
    return await request.gateway.database.read(users.get_user, user)


@route("PATCH", "/admin/users/{user:str}", access="admin", body=UserUpdate, reply=UserState)
async def update_user(request: Call, user: FromPath[str]) -> UserState:
    """Disable or enable a user, or change their name, role or limits."""
    update = await request.read_json(UserUpdate)
    return _at_once(request, await request.gateway.database.write(users.update_user, user, update))


@route("DELETE", "/admin/users/{user:str}", access="admin", reply=UserState)
async def delete_user(request: Call, user: FromPath[str]) -> UserState:
    """Delete a user, their keys and all that they stored. Their usage records are kept."""
    deleted = _at_once(request, await request.gateway.database.write(users.delete_user, user))
    await purge_user_files(request.gateway, deleted.id)
    await purge_user_responses(request.gateway, deleted.id)
    return deleted


@route("POST", "/admin/users/{user:str}/password", access="admin", body=PasswordReset, reply=UserState)
async def reset_password(request: Call, user: FromPath[str]) -> UserState:
    """Set a user's password, and end their logins."""
    password_hash = await hash_password((await request.read_json(PasswordReset)).password)
    return _at_once(request, await request.gateway.database.write(users.set_password, user, password_hash))


@route("POST", "/admin/users/{user:str}/credits", access="admin", body=CreditGrant, reply=UserState)
async def grant_credits(request: Call, user: FromPath[str]) -> UserState:
    """Add to a user's budget. One who had no cap now has this much left."""
    grant = await request.read_json(CreditGrant)
    return _at_once(request, await request.gateway.database.write(users.grant_credits, user, grant.amount_eur))


@route("DELETE", "/admin/users/{user:str}/logins", access="admin", reply=UserState)
async def sign_user_out(request: Call, user: FromPath[str]) -> UserState:
    """End every login of a user. Their keys go on working."""
    return _at_once(request, await request.gateway.database.write(users.sign_out_everywhere, user))


@route("POST", "/admin/sign-in-token", access="admin", body=SignInTokenRequest, reply=SignInToken)
async def create_sign_in_token(request: Call) -> SignInToken:
    """Make a token that `POST /api/auth/redeem` trades, once, for a session of the built-in admin.

    It lets a link open the console without the admin key reaching a browser. The body is optional.
    """
    seconds = convert(parse_json(await request.read(SMALL_BODY) or b"{}"), SignInTokenRequest).expires_in
    return SignInToken(await request.gateway.database.write(issue_ticket, "sign-in", ADMIN, seconds), seconds)


def _at_once(request: Call, changed: UserState) -> UserState:
    request.gateway.credentials.drop(changed.id)
    return changed
