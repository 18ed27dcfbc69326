"""JWTs of outside issuers, such as Supabase or any OpenID Connect provider."""

import asyncio
import math
import time
from typing import Any

import jwt
import msgspec

from natterjack_contracts.errors import Code, Failure
from natterjack_runtime.logs import log
from natterjack_runtime.settings.auth import IssuerSettings

KEYS_FRESH_SECONDS = 600
FETCH_PAUSE_SECONDS = 2  # tokens with made-up key ids must not flood the issuer
FETCH_SECONDS = 5
MAX_KEY_SET_BYTES = 1 << 20
CLOCK_SKEW_SECONDS = 30
_RSA = ["RS256", "RS384", "RS512", "PS256", "PS384", "PS512"]


class _KeySet(msgspec.Struct):
    keys: list[dict[str, Any]]


class PublicKeys:
    """An issuer's JWKS, fetched when a token needs it. Known keys go on working while the issuer is down."""

    def __init__(self, url: str) -> None:
        self._url = url
        self._keys: list[tuple[jwt.PyJWK, list[str]]] = []
        self._fetched = self._tried = -math.inf
        self._fetching = asyncio.Lock()

    async def find(self, key_id: str | None, algorithm: str) -> Any:
        key = self._match(key_id, algorithm)
        stale = time.monotonic() - self._fetched > KEYS_FRESH_SECONDS
        if key is None or (stale and not self._fetching.locked()):
            await self._refresh()
            key = self._match(key_id, algorithm)
        if key is None and self._fetched < self._tried:
            # A 401 would sign the user out of their app.
            raise Failure(Code.UNAVAILABLE, "The token's issuer can't be reached to verify it.", retry_after=5)
        return key

    def _match(self, key_id: str | None, algorithm: str) -> Any:
        return next((k.key for k, allowed in self._keys if algorithm in allowed and key_id in (k.key_id, None)), None)

    async def _refresh(self) -> None:
        asked = time.monotonic()
        async with self._fetching:
            if self._tried >= asked:
                return
            # Waiting for the next turn, and not refusing, lets a key that was just published in at once.
            await asyncio.sleep(max(self._tried + FETCH_PAUSE_SECONDS - time.monotonic(), 0))
            published = await self._fetch()
            self._tried = time.monotonic()
            if published is not None:
                self._keys = [usable for entry in published if (usable := _usable(entry))]
                self._fetched = self._tried

    async def _fetch(self) -> list[dict[str, Any]] | None:
        from natterjack_runtime.upstream import NETWORK_ERRORS, open_session, read_body  # most gateways never call out

        try:
            async with (
                asyncio.timeout(FETCH_SECONDS),
                open_session() as session,
                session.get(self._url, allow_redirects=False, raise_for_status=True) as response,
            ):
                return msgspec.json.decode(await read_body(response, "issuer", MAX_KEY_SET_BYTES), type=_KeySet).keys
        except (*NETWORK_ERRORS, Failure, ValueError) as error:
            log.warning("issuer.keys_unavailable", error=type(error).__name__)
            return None


def _usable(entry: dict[str, Any]) -> tuple[jwt.PyJWK, list[str]] | None:
    """A key and its algorithms, which a token can't choose. A published secret is no secret, so `oct` is left out."""
    if entry.get("kty") not in ("RSA", "EC", "OKP") or entry.get("use", "sig") != "sig":
        return None
    try:
        key = jwt.PyJWK(entry)
    except (jwt.PyJWTError, ValueError, TypeError):
        return None
    return key, _RSA if entry["kty"] == "RSA" and "alg" not in entry else [key.algorithm_name]


class Issuers:
    def __init__(self, settings: list[IssuerSettings]) -> None:
        self._settings = {entry.issuer: entry for entry in settings}
        self._public_keys = {entry.issuer: PublicKeys(entry.jwks_url) for entry in settings if entry.jwks_url}

    async def verify(self, token: str) -> dict[str, Any] | None:
        """The claims of a good token, with `iss`, `sub` and `exp` among them."""
        if not self._settings:
            return None
        try:
            return await self._verify(token)
        except (jwt.PyJWTError, RecursionError, TypeError, OverflowError):  # the last three for absurd claims
            return None

    async def _verify(self, token: str) -> dict[str, Any] | None:
        unchecked = jwt.decode_complete(token, options={"verify_signature": False})
        if (issuer := self._settings.get(unchecked["payload"].get("iss"))) is None:
            return None
        algorithm, key = unchecked["header"].get("alg"), None
        if algorithm == "HS256":
            key = issuer.secret
        elif issuer.jwks_url and algorithm in (*_RSA, "ES256", "ES384", "ES512", "EdDSA"):
            key = await self._public_keys[issuer.issuer].find(unchecked["header"].get("kid"), algorithm)
        if key is None:
            return None
        claims = jwt.decode(
            token,
            key,
            [algorithm],
            {"require": ["exp", "sub"], "verify_iat": False},
            audience=issuer.audience,
            issuer=issuer.issuer,
            leeway=CLOCK_SKEW_SECONDS,
        )
        claims["exp"] = float(claims["exp"])
        as_required = all(claims.get(name) == value for name, value in issuer.claims.items())
        # The leeway is for a token that is not valid yet; an expired one can be refreshed.
        return claims if claims["sub"] and as_required and claims["exp"] > time.time() else None
