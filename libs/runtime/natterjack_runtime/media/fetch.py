"""Fetches an address that the operator did not configure: one from a user, a search result or a provider's reply."""

import asyncio
import ipaddress
import socket
from collections.abc import Iterable
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network
from typing import NamedTuple, Self

import aiohttp
from aiohttp.abc import AbstractResolver, ResolveResult
from yarl import URL

from natterjack_contracts.errors import Code, Failure
from natterjack_runtime.addresses import parse_address
from natterjack_runtime.proxies import proxy_for
from natterjack_runtime.upstream import NETWORK_ERRORS

Address = IPv4Address | IPv6Address
MAX_REDIRECTS = 5
_GLOBAL_UNICAST = IPv6Network("2000::/3")
_NAT64 = IPv6Network("64:ff9b::/96")
# Python calls these global, in some versions or all: protocol assignments, and Azure's host agent.
_ALSO_PRIVATE = (IPv4Network("192.0.0.0/24"), IPv4Network("168.63.129.16/32"))


def is_public(address: Address) -> bool:
    if isinstance(address, IPv4Address):
        return address.is_global and not address.is_multicast and not any(address in net for net in _ALSO_PRIVATE)
    # These only wrap an IPv4 address.
    if inner := address.ipv4_mapped or address.sixtofour:
        return is_public(inner)
    if address in _NAT64:
        return is_public(IPv4Address(address.packed[-4:]))
    return address in _GLOBAL_UNICAST and address.is_global


class Fetched(NamedTuple):
    body: bytes
    media_type: str
    charset: str | None
    whole: bool  # False when it was cut at the limit


class Fetcher(AbstractResolver):
    """It is its own session's resolver, so the addresses that it checks are the ones that are connected to.

    A proxy is given the checked address and not the name, which could resolve to another for it. `proxy_guards` says
    that the proxy refuses private addresses by itself.
    """

    def __init__(
        self, allowed_networks: Iterable[str], resolver: AbstractResolver | None = None, proxy_guards: bool = False
    ) -> None:
        self._proxy_guards = proxy_guards
        self._allowed = [ipaddress.ip_network(network) for network in allowed_networks]
        self._resolver = resolver or aiohttp.ThreadedResolver()
        self._guarded = _open_session(self)
        self._unguarded = _open_session(self._resolver)

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.close()

    async def close(self) -> None:
        await self._guarded.close()
        await self._unguarded.close()

    async def resolve(
        self, host: str, port: int = 0, family: socket.AddressFamily = socket.AF_INET
    ) -> list[ResolveResult]:
        found = await self._resolver.resolve(host, port, family)
        for result in found:
            self._require_allowed(ipaddress.ip_address(result["host"]))
        return found

    async def get(
        self, address: str, max_bytes: int, seconds: float, trusted: str | None = None, proxy: str | None = None
    ) -> Fetched:
        """`max_bytes` counts after decompression, and `seconds` covers every redirect.

        `trusted` is an address that the operator configured. Its host and port may be private. `proxy` is a
        provider's setting of that name.
        """
        try:
            async with asyncio.timeout(seconds):
                url = URL(address)
                for _ in range(MAX_REDIRECTS + 1):
                    async with await self._request(url, trusted, proxy) as response:
                        if response.status not in (301, 302, 303, 307, 308) or "Location" not in response.headers:
                            return await _read(response, max_bytes)
                        url = url.join(URL(response.headers["Location"]))
        except TimeoutError:
            raise Failure(Code.TIMEOUT, f"The address did not answer in {seconds:g} s.") from None
        except ValueError:
            raise Failure(Code.INVALID_REQUEST, "The address is not a valid URL.") from None
        except NETWORK_ERRORS:
            raise Failure(Code.PROVIDER_ERROR, "The address can't be reached, or broke off its answer.") from None
        raise Failure(Code.PROVIDER_ERROR, f"The address redirects more than {MAX_REDIRECTS} times.")

    async def _request(self, url: URL, trusted: str | None, chosen_proxy: str | None) -> aiohttp.ClientResponse:
        session, proxy = self._session_for(url, trusted), proxy_for(str(url), chosen_proxy)
        if proxy is None:
            return await session.get(url, allow_redirects=False)
        if session is self._unguarded or self._proxy_guards or parse_address(url.raw_host or ""):
            return await self._unguarded.get(url, allow_redirects=False, proxy=proxy)
        pinned = url.with_host(await self._checked_address(url))
        return await self._unguarded.get(
            pinned,
            allow_redirects=False,
            proxy=proxy_for(str(pinned), proxy),
            headers={"Host": url.host_port_subcomponent or ""},
            server_hostname=url.raw_host if url.scheme == "https" else None,
        )

    async def _checked_address(self, url: URL) -> str:
        try:
            found = await self.resolve(url.raw_host or "", url.port or 0, socket.AF_UNSPEC)
        except OSError:
            reason = "The address's name does not resolve here, so it can't be checked before it goes to the proxy."
            raise Failure(Code.PROVIDER_ERROR, f"{reason} See the setting proxy_guards_fetches.") from None
        return min(found, key=lambda result: result["family"] != socket.AF_INET)["host"]  # a proxy may lack IPv6

    def _session_for(self, url: URL, trusted: str | None) -> aiohttp.ClientSession:
        if url.scheme not in ("http", "https") or not (host := url.raw_host):
            raise Failure(Code.INVALID_REQUEST, "The address must start with http:// or https://.")
        if trusted and url.origin() == URL(trusted).origin():
            return self._unguarded
        # aiohttp asks no resolver about what looks like a number. Odd spellings, such as 127.1, raise a ValueError.
        if ":" in host or host.replace(".", "").isdigit():
            self._require_allowed(ipaddress.ip_address(host))
        return self._guarded

    def _require_allowed(self, address: Address) -> None:
        if not is_public(address) and not any(address in network for network in self._allowed):
            raise Failure(Code.FORBIDDEN, "The address is private, loopback or link-local, and is not allowed.")


def _open_session(resolver: AbstractResolver) -> aiohttp.ClientSession:
    return aiohttp.ClientSession(
        connector=aiohttp.TCPConnector(resolver=resolver, limit=0, use_dns_cache=False, force_close=True),
        cookie_jar=aiohttp.DummyCookieJar(),
        timeout=aiohttp.ClientTimeout(total=None),
        headers={"User-Agent": "Mozilla/5.0 (compatible; natterjack)"},
    )


async def _read(response: aiohttp.ClientResponse, max_bytes: int) -> Fetched:
    if response.status != 200:
        raise Failure(Code.PROVIDER_ERROR, f"The address answered {response.status}.")
    body = bytearray()
    while len(body) <= max_bytes and (piece := await response.content.read(1 << 16)):
        body += piece
    return Fetched(bytes(body[:max_bytes]), response.content_type, response.charset, len(body) <= max_bytes)
