"""What the proxies in front of the gateway may tell it."""

import ipaddress
from typing import Any

from uvicorn.middleware.proxy_headers import ProxyHeadersMiddleware

from natterjack_runtime.settings.auth import AuthSettings


class BehindProxies:
    """Puts the forwarded address and scheme into the scope, and notes whether the peer may name a user."""

    def __init__(self, app: Any, settings: AuthSettings) -> None:
        self._app = ProxyHeadersMiddleware(app, [*settings.forwarding_proxies, *settings.trusted_proxies])
        self._trusted = [ipaddress.ip_network(network) for network in settings.trusted_proxies]

    async def __call__(self, scope: Any, receive: Any, send: Any) -> None:
        peer = _client(scope)
        scope["state"]["from_trusted_proxy"] = peer is not None and any(peer in network for network in self._trusted)
        await self._app(scope, receive, send)


def limited_address(scope: Any) -> str:
    """The client, for rate limits. One IPv6 subscriber has a whole /64."""
    address = _client(scope)
    if isinstance(address, ipaddress.IPv6Address):
        return str(address.ipv4_mapped or ipaddress.IPv6Network((int(address), 64), strict=False))
    return str(address or "unknown")


def _client(scope: Any) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    try:
        return ipaddress.ip_address(scope["client"][0]) if scope.get("client") else None
    except ValueError:
        return None
