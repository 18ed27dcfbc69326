"""What the proxies in front of the gateway may tell it."""

import ipaddress
from typing import Any

from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

from natterjack_runtime.addresses import parse_address
from natterjack_runtime.logs import log
from natterjack_runtime.settings.auth import AuthSettings

MAX_PEERS_WARNED_OF = 20
_FORWARDED = frozenset({b"x-forwarded-for", b"x-forwarded-proto", b"forwarded", b"x-real-ip"})


class BehindProxies:
    """Puts the forwarded address and scheme into the scope, and notes whether the peer may name a user."""

    def __init__(self, app: Any, settings: AuthSettings) -> None:
        listed = [*settings.forwarding_proxies, *settings.trusted_proxies]
        self._app = app
        self._forwarded = ProxyHeadersMiddleware(app, listed)
        self._listed = [ipaddress.ip_network(network) for network in listed]
        self._trusted = [ipaddress.ip_network(network) for network in settings.trusted_proxies]
        self._warned_of: set[str] = set()

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        host, port = scope.get("client") or ("", 0)
        if host.startswith("::ffff:"):  # how a socket for both families shows an IPv4 peer
            scope["client"] = (host := host.removeprefix("::ffff:"), port)
        if self._listed and (peer := _client(scope)) and any(peer in network for network in self._listed):
            scope["state"]["from_trusted_proxy"] = any(peer in network for network in self._trusted)
            await self._forwarded(scope, receive, send)
            return
        if not _FORWARDED.isdisjoint([name for name, _ in scope["headers"]]):
            scope["state"]["from_unlisted_proxy"] = True
            self._warn_once(host)
        await self._app(scope, receive, send)

    def _warn_once(self, peer: str) -> None:
        if peer not in self._warned_of and len(self._warned_of) < MAX_PEERS_WARNED_OF:
            self._warned_of.add(peer)
            advice = "Its forwarded headers are ignored. If it is your proxy, add it to auth.forwarding_proxies."
            log.warning("proxy.unlisted", peer=peer, advice=advice)


def is_from_this_machine(scope: Any) -> bool:
    address = _client(scope)
    return address is not None and address.is_loopback and not scope["state"].get("from_unlisted_proxy")


def limited_address(scope: Any) -> str:
    """The client, for rate limits. One IPv6 subscriber has a whole /64."""
    address = _client(scope)
    if isinstance(address, ipaddress.IPv6Address):
        return str(ipaddress.IPv6Network((int(address), 64), strict=False))
    return str(address or "unknown")


def _client(scope: Any) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    return parse_address(scope["client"][0]) if scope.get("client") else None
