"""Turns a token into a principal. One that was seen before costs no query."""

import hmac

from natterjack_contracts.usage import Caller
from natterjack_runtime.secrets import admin_key
from natterjack_runtime.settings import Settings
from natterjack_store.access import Principal, access_revision
from natterjack_store.database import Database
from natterjack_store.keys import KEY_PREFIX, principal_for_key
from natterjack_store.tables.access import ADMIN_USER_ID

MAX_CACHED = 100_000
ADMIN = Principal(Caller(ADMIN_USER_ID), is_admin=True)


class Credentials:
    def __init__(self, database: Database, settings: Settings) -> None:
        self._database = database
        self._admin_key = admin_key(settings).encode()
        self._known: dict[str, Principal] = {}
        self._revision: int | None = None

    async def identify(self, token: str) -> Principal | None:
        if principal := self._known.get(token):
            return principal
        if hmac.compare_digest(token.encode(), self._admin_key):
            return ADMIN
        if not token.startswith(KEY_PREFIX):
            return None
        # Filed under the cache that was current before the query, so that a revocation meanwhile drops it too.
        known = self._known
        if (principal := await self._database.read(principal_for_key, token)) is not None:
            if len(known) >= MAX_CACHED:
                del known[next(iter(known))]
            known[token] = principal
        return principal

    def drop(self) -> None:
        """Makes a change of access count here at once. Other gateways follow within a second."""
        self._known = {}

    async def drop_if_changed(self) -> None:
        """While the database is down, known keys go on working."""
        if not self._known and self._revision is not None:
            return
        if (revision := await self._database.read(access_revision)) != self._revision:
            self._revision = revision
            self.drop()
