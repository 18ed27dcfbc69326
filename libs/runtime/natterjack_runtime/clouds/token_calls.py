"""Google's and Azure's libraries ask for tokens with `requests`, which by itself knows only the proxy variables."""

from typing import Any

import requests

from natterjack_runtime.proxies import proxy_for


class TokenSession(requests.Session):
    """A provider's own `proxy` is for HTTPS alone: plain HTTP is how a machine asks its cloud who it is."""

    def __init__(self, proxy: str | None) -> None:
        super().__init__()
        self._proxy = proxy

    def send(self, request: requests.PreparedRequest, **options: Any) -> requests.Response:
        url = request.url or ""
        proxy = proxy_for(url, self._proxy if url.startswith("https:") else None)
        return super().send(request, **options | {"proxies": {"all": proxy} if proxy else {}})
