"""Turns a token into a principal. One that was seen before costs no query."""

import hmac
import math
import time
from collections.abc import Awaitable, Callable
from dataclasses import replace
from typing import NamedTuple

from natterjack_contracts.errors import Failure
from natterjack_contracts.money import to_nanos
from natterjack_contracts.usage import Caller
from natterjack_gateway.edge.auth.issuers import KEYS_FRESH_SECONDS, Issuers
from natterjack_gateway.edge.auth.login_tokens import LoginTokens
from natterjack_runtime.logs import caller
from natterjack_runtime.secrets import admin_key, secret_key
from natterjack_runtime.settings import Settings
from natterjack_store.database import Database
from natterjack_store.identity.access import Principal, access_changes
from natterjack_store.identity.emails import fold_email
from natterjack_store.identity.keys import KEY_PREFIX, principal_for_key
from natterjack_store.identity.logins import principal_for_login
from natterjack_store.identity.users import principal_for_outsider, principal_for_user
from natterjack_store.litellm.limits import LITELLM_PREFIX
from natterjack_store.tables.access import ADMIN_USER_ID

MAX_CACHED = 100_000
MAX_TOKEN_LENGTH = 16_384
ADMIN = Principal(Caller(ADMIN_USER_ID), is_admin=True)
_ADMIN_KEY = ("admin\nkey",)  # no header's value, and so no user that a proxy names, can equal it


class _Found(NamedTuple):
    principal: Principal | None
    expires: float = math.inf
    drops_before: int = 0  # when its query began


def _working_for(principal: Principal | None) -> Principal | None:
    """From here on the request's log lines name the caller, and its queries take that user's turns."""
    caller.set(principal.caller if principal else None)
    return principal


class Credentials:
    def __init__(self, database: Database, settings: Settings) -> None:
        self.tokens = LoginTokens(secret_key(settings), settings.auth)
        self._database = database
        self._admin_key = admin_key(settings).encode()
        self._issuers = Issuers(settings.auth.issuers)
        budget = settings.auth.signup_credits_eur
        self._signup_budget = None if budget is None else to_nanos(budget)
        self._known: dict[str | tuple[str], _Found] = {}
        self._revision: int | None = None
        self._drops = 0
        self._last_drop_of: dict[int, int] = {}  # by user

    async def identify(self, token: str) -> Principal | None:
        """By the admin key, an API key, a login token or an outside issuer's token."""
        if (principal := self._recall(token)) is None:
            is_admin_key = hmac.compare_digest(token.encode(), self._admin_key)
            principal = ADMIN if is_admin_key else await self._remember(token, self._look_up_token, token)
        return _working_for(principal)

    async def admin_with_limits(self) -> Principal:
        """The admin key where it may spend, and so must fit the server's budget. It works with no database too."""
        try:
            return self._recall(_ADMIN_KEY) or await self._remember(_ADMIN_KEY, self._look_up_admin, "") or ADMIN
        except Failure:
            return ADMIN

    async def vouched_for(self, user_id: str) -> Principal | None:
        """The user that a trusted proxy names. That never makes an admin."""
        # Filed under a tuple, which no presented token can equal.
        return _working_for(self._recall((user_id,)) or await self._remember((user_id,), self._look_up_user, user_id))

    def drop(self, user_id: int | None = None) -> None:
        """Makes a change of one user's access, or anyone's, count here at once. Other gateways follow in a second."""
        self._drops += 1
        if user_id is None or len(self._last_drop_of) >= MAX_CACHED:
            self._known, self._last_drop_of = {}, {}
        else:
            self._last_drop_of[user_id] = self._drops

    async def drop_if_changed(self) -> None:
        """While the database is down, known keys go on working."""
        if not self._known and self._revision is not None:
            return
        self._revision, user_ids = await self._database.poll(access_changes, self._revision)
        for user_id in (None,) if user_ids is None else user_ids:
            self.drop(user_id)

    def _recall(self, name: str | tuple[str]) -> Principal | None:
        if (found := self._known.get(name)) is None or found.principal is None or found.expires <= time.time():
            return None
        return found.principal if found.drops_before >= self._last_drop_of.get(found.principal.user_id, 0) else None

    async def _remember(
        self, name: str | tuple[str], look_up: Callable[[str], Awaitable[_Found]], given: str
    ) -> Principal | None:
        # Filed as of the moment before the query, so that a revocation meanwhile drops it too.
        known, drops = self._known, self._drops
        if (found := await look_up(given)).principal:
            if len(known) >= MAX_CACHED:
                del known[next(iter(known))]
            known[name] = found._replace(drops_before=drops)
        return found.principal

    async def _look_up_token(self, token: str) -> _Found:
        if len(token) > MAX_TOKEN_LENGTH:
            return _Found(None)
        if token.startswith((KEY_PREFIX, LITELLM_PREFIX)):
            principal = await self._database.read(principal_for_key, token)
            return _Found(principal, principal.expires if principal else 0)
        if claims := self.tokens.read("access", token):
            return _Found(await self._database.read(principal_for_login, claims["sid"]), claims["exp"])
        if claims := await self._issuers.verify(token):
            email = fold_email(claims["email"][:254]) if isinstance(claims.get("email"), str) else ""
            shown = email if email and email.isprintable() else None
            principal = await self._database.write(
                principal_for_outsider, claims["iss"], claims["sub"], shown, self._signup_budget
            )
            return _Found(principal, min(claims["exp"], time.time() + KEYS_FRESH_SECONDS))
        return _Found(None)

    async def _look_up_admin(self, _: str) -> _Found:
        principal = await self._database.read(principal_for_user, str(ADMIN_USER_ID))
        return _Found(principal and replace(principal, is_admin=True))

    async def _look_up_user(self, user_id: str) -> _Found:
        principal = await self._database.read(principal_for_user, user_id)
        if principal is None or principal.user_id == ADMIN_USER_ID:
            return _Found(None)
        return _Found(replace(principal, is_admin=False, manages=frozenset()))
