"""The client's side of OpenID Connect: an authorization code with PKCE. Authlib makes and checks the messages."""

import asyncio
import time
from typing import Any, TypeVar
from urllib.parse import quote

import jwt
import msgspec
from authlib.common.errors import AuthlibBaseError
from authlib.oauth2.auth import ClientAuth
from authlib.oauth2.rfc6749.parameters import prepare_grant_uri, prepare_token_request
from authlib.oauth2.rfc7636 import create_s256_code_challenge
from authlib.oidc.core import CodeIDToken
from joserfc.errors import JoseError

from natterjack_contracts.errors import Code, Failure
from natterjack_gateway.edge.auth.issuers import CLOCK_SKEW_SECONDS, KEYS_FRESH_SECONDS, PublicKeys
from natterjack_runtime.logs import log
from natterjack_runtime.refusals import describe_error
from natterjack_runtime.settings.auth import OidcSettings
from natterjack_runtime.upstream import NETWORK_ERRORS, open_session, read_body, unreachable
from natterjack_store.identity.emails import fold_email
from natterjack_store.identity.single_sign_on import Attempt, Person

T = TypeVar("T")
FETCH_SECONDS = 10
MAX_REPLY_BYTES = 1 << 20


class _Metadata(msgspec.Struct):
    issuer: str
    authorization_endpoint: str
    token_endpoint: str
    jwks_uri: str
    userinfo_endpoint: str | None = None
    token_endpoint_auth_methods_supported: tuple[str, ...] = ("client_secret_basic",)


class _Tokens(msgspec.Struct):
    id_token: str
    access_token: str


class Provider:
    def __init__(self, settings: OidcSettings) -> None:
        self._settings = settings
        self._known: tuple[_Metadata, PublicKeys] | None = None
        self._fresh_until = 0.0

    async def authorization_url(self, attempt: Attempt) -> str:
        metadata, _ = await self._discover()
        url: str = prepare_grant_uri(
            metadata.authorization_endpoint,
            self._settings.client_id,
            "code",
            attempt.redirect_uri,
            list(dict.fromkeys(["openid", *self._settings.scopes])),
            attempt.state,
            nonce=attempt.nonce,
            code_challenge=create_s256_code_challenge(attempt.verifier),
            code_challenge_method="S256",
        )
        return url

    async def identify(self, attempt: Attempt, code: str) -> Person:
        metadata, keys = await self._discover()
        tokens = await self._redeem(metadata, attempt, code)
        claims = await self._verified(metadata, keys, tokens, attempt.nonce)
        # Some providers keep all but the subject out of the ID token.
        lacks = "email" not in claims or _claim(claims, self._settings.groups_claim) is None
        if lacks and metadata.userinfo_endpoint:
            bearer = {"Authorization": f"Bearer {tokens.access_token}"}
            more = await _fetch("user info", metadata.userinfo_endpoint, dict[str, Any], bearer)
            if more.get("sub") != claims["sub"]:
                raise _fault("user info", "it is about someone else")
            # `email_verified` vouches for the address beside it, and for no other.
            source = claims if "email" in claims else more
            claims = more | claims | {name: source.get(name) for name in ("email", "email_verified")}
        return self._person(metadata.issuer, claims)

    async def _discover(self) -> tuple[_Metadata, PublicKeys]:
        if self._known is None or time.monotonic() > self._fresh_until:
            issuer = self._settings.issuer.rstrip("/")
            metadata = await _fetch("configuration", f"{issuer}/.well-known/openid-configuration", _Metadata)
            if metadata.issuer.rstrip("/") != issuer:
                raise _fault("configuration", f"it names the issuer {metadata.issuer[:200]}, unlike auth.oidc.issuer")
            self._known = metadata, PublicKeys(metadata.jwks_uri)
            self._fresh_until = time.monotonic() + KEYS_FRESH_SECONDS
        return self._known

    async def _redeem(self, metadata: _Metadata, attempt: Attempt, code: str) -> _Tokens:
        client_id, secret = self._settings.client_id, self._settings.client_secret
        if secret is None:
            client = ClientAuth(client_id, None, "none")
        elif "client_secret_basic" in metadata.token_endpoint_auth_methods_supported:
            client = ClientAuth(quote(client_id, safe=""), quote(secret, safe=""))  # RFC 6749, section 2.3.1
        else:
            client = ClientAuth(client_id, secret, "client_secret_post")
        body = prepare_token_request(
            "authorization_code", "", attempt.redirect_uri, code=code, code_verifier=attempt.verifier
        )
        form = {"Content-Type": "application/x-www-form-urlencoded"}
        url, headers, body = client.prepare("POST", metadata.token_endpoint, form, body)
        return await _fetch("token", url, _Tokens, headers, body)

    async def _verified(self, metadata: _Metadata, keys: PublicKeys, tokens: _Tokens, nonce: str) -> dict[str, Any]:
        client_id = self._settings.client_id
        try:
            header = jwt.get_unverified_header(tokens.id_token)
            algorithm = str(header.get("alg"))
            if (key := await keys.find(header.get("kid"), algorithm)) is None:
                raise _fault("ID token", "it is not signed with one of the provider's published keys")
            claims = jwt.decode(
                tokens.id_token, key, [algorithm], audience=client_id, issuer=metadata.issuer, leeway=CLOCK_SKEW_SECONDS
            )
            expected = {"nonce": nonce, "client_id": client_id, "access_token": tokens.access_token}
            CodeIDToken(claims, header, {"sub": {"essential": True}}, expected).validate(leeway=CLOCK_SKEW_SECONDS)
        except (jwt.PyJWTError, JoseError, AuthlibBaseError) as error:
            raise _fault("ID token", str(error)[:200]) from None
        return claims

    def _person(self, issuer: str, claims: dict[str, Any]) -> Person:
        name = self._settings.groups_claim
        if (groups := _claim(claims, name)) is None and name in (claims.get("_claim_names") or ()):
            # Entra ID, past 200 groups. Taking that for none would put the person out of every team.
            raise _fault("ID token", "it has too many groups to list. Have it send only the application's groups")
        listed = groups if isinstance(groups, list) else [groups]
        email = fold_email(claims["email"]) if isinstance(claims.get("email"), str) else ""
        # Amazon Cognito sends the flag as a string.
        is_verified = claims.get("email_verified") in (True, "true") and 0 < len(email) <= 254 and email.isprintable()
        shown = str(claims.get("name") or claims.get("preferred_username") or claims["sub"])[:200]
        return Person(
            issuer, claims["sub"], email if is_verified else None, shown, {g for g in listed if isinstance(g, str)}
        )


def _claim(claims: dict[str, Any], name: str) -> Any:
    """Auth0's names are URLs, which have dots of their own."""
    found: Any = claims
    for step in [name] if name in claims else name.split("."):
        found = found.get(step) if isinstance(found, dict) else None
    return found


async def _fetch(
    what: str, url: str, shape: type[T], headers: dict[str, str] | None = None, body: str | None = None
) -> T:
    method, headers = "GET" if body is None else "POST", {"Accept": "application/json", **(headers or {})}
    try:
        async with (
            asyncio.timeout(FETCH_SECONDS),
            open_session() as session,
            session.request(method, url, headers=headers, data=body, allow_redirects=False) as response,
        ):
            reply = await read_body(response, "oidc", MAX_REPLY_BYTES)
    except NETWORK_ERRORS as error:
        raise _fault(what, unreachable("oidc", error).reason) from None
    if response.status != 200:
        # OAuth's errors are single words, such as invalid_client.
        word = describe_error(reply)[0]
        raise _fault(what, f"it answered {response.status} {word if word.isidentifier() else ''}".strip()[:100])
    try:
        return msgspec.json.decode(reply, type=shape)
    except msgspec.DecodeError as error:
        raise _fault(what, str(error)[:200]) from None


def _fault(what: str, reason: str) -> Failure:
    log.warning("oidc.failed", step=what, reason=reason)
    return Failure(Code.PROVIDER_ERROR, f"The identity provider's {what} can't be used: {reason}.")
