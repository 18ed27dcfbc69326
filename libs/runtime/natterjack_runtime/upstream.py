"""Calling a provider over HTTP: one kind of session, and one cause for each way that a call can fail."""

import errno
import ssl
from collections.abc import Callable, Mapping
from enum import StrEnum
from typing import Any, Protocol

import aiohttp
from aiohttp.connector import Connection
from yarl import URL

from natterjack_contracts.errors import Code, Failure
from natterjack_runtime.proxies import proxy_for

MAX_REPLY_BYTES = 128 * 1024 * 1024
NETWORK_ERRORS = (aiohttp.ClientError, OSError, TimeoutError)


class Cause(StrEnum):
    """The kind of a provider's failure, for logs and health."""

    DNS = "dns"
    REFUSED = "refused"
    UNREACHABLE = "unreachable"
    CERTIFICATE = "certificate"
    TLS = "tls"
    CONNECT_TIMEOUT = "connect_timeout"
    TIMEOUT = "timeout"
    BROKEN_STREAM = "broken_stream"
    CREDENTIALS = "credentials"
    STATUS = "status"
    BAD_REPLY = "bad_reply"
    NOT_STARTED = "not_started"
    PROXY = "proxy"


_REASONS = {
    Cause.DNS: "its host name does not resolve",
    Cause.REFUSED: "the connection was refused",
    Cause.UNREACHABLE: "no connection could be made",
    Cause.CERTIFICATE: "its TLS certificate is not trusted",
    Cause.TLS: "the TLS handshake failed",
    Cause.CONNECT_TIMEOUT: "connecting timed out",
    Cause.TIMEOUT: "it did not answer in time",
    Cause.BROKEN_STREAM: "it broke off its answer",
    Cause.CREDENTIALS: "it refused the API key",
    Cause.STATUS: "it answered with an error",
    Cause.BAD_REPLY: "its reply can't be used",
    Cause.NOT_STARTED: "its engine did not start",
    Cause.PROXY: "the proxy made no connection to it",
}
_CAUSE_OF_CODE: dict[str, Cause] = {Code.TIMEOUT: Cause.TIMEOUT, Code.UNAVAILABLE: Cause.NOT_STARTED}


class ProviderFailure(Failure):
    """`transient` says whether the same request may succeed a moment later."""

    transient = False
    provider_status: int | None = None
    known_cause: Cause | None = None
    report: dict[str, Any] | None = None  # of the usage, from a provider that bills for this failure
    is_out_of_credit = False  # the account is empty, or has reached its spending cap
    particulars = ""  # never the provider's own words, which may quote a prompt

    @property
    def cause(self) -> Cause:
        if self.is_out_of_credit:
            return Cause.CREDENTIALS
        if self.provider_status:
            return Cause.CREDENTIALS if self.provider_status in (401, 403) else Cause.STATUS
        return self.known_cause or _CAUSE_OF_CODE.get(self.problem.code, Cause.BAD_REPLY)

    @property
    def reason(self) -> str:
        """The cause in words. Unlike the message, it is safe to log."""
        if self.is_out_of_credit:
            return "its account is out of credit or over its spending cap"
        particulars = f"status {self.provider_status}" if self.provider_status else self.particulars
        return _REASONS[self.cause] + (particulars and f" ({particulars})")


class ReplyBody(Protocol):
    def is_eof(self) -> bool: ...
    def on_eof(self, callback: Callable[[], None]) -> None: ...
    async def readany(self) -> bytes: ...


class HttpReply(Protocol):
    """What we use of aiohttp's ClientResponse. Leaving it as a context manager frees its connection."""

    @property
    def status(self) -> int: ...
    @property
    def reason(self) -> str | None: ...
    @property
    def headers(self) -> Mapping[str, str]: ...
    @property
    def content(self) -> ReplyBody: ...
    async def __aenter__(self) -> "HttpReply": ...
    async def __aexit__(self, kind: Any, error: Any, traceback: Any, /) -> None: ...


class _ProxiedRequest(aiohttp.ClientRequest):
    """aiohttp's own `trust_env` would send loopback through the proxy, read .netrc, and cost a thread trip a call."""

    def update_proxy(self, proxy: URL | None, proxy_auth: Any, proxy_headers: Any) -> None:
        found = proxy_for(str(self.url), None if proxy is None else str(proxy))
        super().update_proxy(URL(found) if found else None, proxy_auth, proxy_headers)

    async def send(self, conn: Connection) -> aiohttp.ClientResponse:
        pause_with_the_reader(conn)
        return await super().send(conn)


def pause_with_the_reader(connection: Connection) -> None:
    """uvloop reads on under a paused TLS connection, and throws away what it holds when the server then closes."""
    if set_limits := getattr(connection.transport, "set_read_buffer_limits", None):
        set_limits(high=1, low=0)


def open_session(connect_seconds: float = 5, *, keep_alive: bool = True) -> aiohttp.ClientSession:
    """No cookie jar, as one session serves every user. The job's deadline bounds the rest.

    It honours the proxy variables. Pass a provider's `proxy` setting as a request's `proxy`.
    """
    return aiohttp.ClientSession(
        request_class=_ProxiedRequest,
        connector=aiohttp.TCPConnector(
            limit=0, ttl_dns_cache=30, keepalive_timeout=4 if keep_alive else None, force_close=not keep_alive
        ),
        cookie_jar=aiohttp.DummyCookieJar(),
        timeout=aiohttp.ClientTimeout(total=None, connect=connect_seconds),
        headers={"User-Agent": "natterjack"},
    )


def broken(provider: str, what: str, code: Code = Code.PROVIDER_ERROR, cause: Cause | None = None) -> ProviderFailure:
    failure = ProviderFailure(code, f"Provider '{provider}' {what}.")
    failure.transient, failure.known_cause = True, cause
    return failure


def unreachable(provider: str, error: BaseException) -> ProviderFailure:
    # The error's own text may hold the address, and with it a password.
    cause = _cause_of(error)
    what = {
        Cause.REFUSED: "can't be reached",
        Cause.UNREACHABLE: "can't be reached",
        Cause.CONNECT_TIMEOUT: "can't be reached in time",
        Cause.BROKEN_STREAM: "broke off its answer",
    }.get(cause, f"can't be reached: {_REASONS[cause]}")
    failure = broken(provider, what, cause=cause)
    failure.transient = cause is not Cause.CONNECT_TIMEOUT
    if isinstance(inner := getattr(error, "certificate_error", None), ssl.SSLCertVerificationError):
        failure.particulars = getattr(inner, "verify_message", "")
    elif isinstance(error, aiohttp.ClientHttpProxyError):
        failure.particulars = f"status {error.status}"
    return failure


def _cause_of(error: BaseException) -> Cause:
    match error:
        case aiohttp.ConnectionTimeoutError():
            return Cause.CONNECT_TIMEOUT
        case aiohttp.ClientProxyConnectionError() | aiohttp.ClientHttpProxyError():
            return Cause.PROXY
        case aiohttp.ClientConnectorDNSError():
            return Cause.DNS
        case aiohttp.ClientConnectorCertificateError():
            return Cause.CERTIFICATE
        case aiohttp.ClientSSLError():
            return Cause.TLS
        case aiohttp.ClientConnectorError():
            return Cause.REFUSED if error.errno == errno.ECONNREFUSED else Cause.UNREACHABLE
    return Cause.BROKEN_STREAM


async def read_body(response: HttpReply, provider: str, limit: int = MAX_REPLY_BYTES) -> bytes:
    pieces: list[bytes] = []
    size = 0
    while piece := await response.content.readany():
        if (size := size + len(piece)) > limit:
            raise ProviderFailure(Code.PROVIDER_ERROR, f"Provider '{provider}' sent more than {limit} bytes.")
        pieces.append(piece)
    return b"".join(pieces)
