"""Calling a provider over HTTP: one kind of session, and one meaning for each way that it can refuse."""

import email.utils
import math
import time
from collections.abc import Iterable

import aiohttp
import msgspec

from natterjack_contracts.errors import Code, Failure

MAX_REPLY_BYTES = 128 * 1024 * 1024
NETWORK_ERRORS = (aiohttp.ClientError, OSError, TimeoutError)
_CLIENT_FAULTS = {400: Code.INVALID_REQUEST, 413: Code.TOO_LARGE, 415: Code.UNSUPPORTED_TYPE, 422: Code.INVALID_REQUEST}


class ProviderFailure(Failure):
    """`transient` says whether the same request may succeed a moment later."""

    transient = False
    provider_status: int | None = None


def open_session(connect_seconds: float = 5) -> aiohttp.ClientSession:
    """No cookie jar, as one session serves every user. The job's deadline bounds the rest."""
    return aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(limit=0, ttl_dns_cache=30, keepalive_timeout=4),
        cookie_jar=aiohttp.DummyCookieJar(),
        timeout=aiohttp.ClientTimeout(total=None, sock_connect=connect_seconds),
        headers={"User-Agent": "natterjack"},
    )


def broken(provider: str, what: str, code: Code = Code.PROVIDER_ERROR) -> ProviderFailure:
    failure = ProviderFailure(code, f"Provider '{provider}' {what}.")
    failure.transient = True
    return failure


def unreachable(provider: str, error: BaseException) -> ProviderFailure:
    # The error's own text may hold the address, and with it a password.
    connecting = isinstance(error, aiohttp.ClientConnectorError | aiohttp.ConnectionTimeoutError)
    return broken(provider, "can't be reached" if connecting else "broke off its answer")


async def read_body(response: aiohttp.ClientResponse, provider: str, limit: int = MAX_REPLY_BYTES) -> bytes:
    pieces: list[bytes] = []
    size = 0
    while piece := await response.content.readany():
        if (size := size + len(piece)) > limit:
            raise ProviderFailure(Code.PROVIDER_ERROR, f"Provider '{provider}' sent more than {limit} bytes.")
        pieces.append(piece)
    return b"".join(pieces)


async def refusal(response: aiohttp.ClientResponse, provider: str, secrets: Iterable[str | None]) -> ProviderFailure:
    """A fault in the request stays the client's. Any other, such as a wrong key of ours, is a 502."""
    status = response.status
    try:
        body = await read_body(response, provider, 1 << 20)
    except (ProviderFailure, *NETWORK_ERRORS):
        body = b""
    message, provider_code, param = describe_error(body)
    if status in (401, 403):
        message = "it refused our credentials"  # its own words often quote part of the key
    code = Code.RATE_LIMITED if status == 429 else _CLIENT_FAULTS.get(status, Code.PROVIDER_ERROR)
    failure = ProviderFailure(
        code,
        redact(f"Provider '{provider}' answered {status}: {message or response.reason}", secrets)[:2000],
        param=param and redact(param, secrets),
        retry_after=_retry_after(response.headers.get("Retry-After")),
        provider_code=provider_code and redact(provider_code, secrets),
    )
    failure.transient = status in (408, 409, 429) or status >= 500
    failure.provider_status = status
    return failure


def describe_error(body: bytes) -> tuple[str, str | None, str | None]:
    """The message, code and parameter in any of the usual JSON error shapes."""
    try:
        error = msgspec.json.decode(body)
    except (msgspec.DecodeError, UnicodeDecodeError):
        return "", None, None
    if isinstance(error, list) and error:
        error = error[0]
    if isinstance(error, dict):
        error = error.get("error") or error.get("detail") or error
    if not isinstance(error, dict):
        return str(error), None, None
    code = next((error[key] for key in ("code", "type", "status") if isinstance(error.get(key), str)), None)
    param = error.get("param")
    return str(error.get("message") or ""), code, param if isinstance(param, str) else None


def redact(text: str, secrets: Iterable[str | None]) -> str:
    for secret in secrets:
        if secret:
            text = text.replace(secret, "[redacted]")
    return text


def _retry_after(header: str | None) -> float | None:
    if header is None:
        return None
    try:
        seconds = float(header)
    except ValueError:
        date = email.utils.parsedate_tz(header)
        seconds = email.utils.mktime_tz(date) - time.time() if date else math.nan
    return max(seconds, 0) if math.isfinite(seconds) else None
