"""Which proxy, if any, an outgoing call goes through."""

import ipaddress
import os
from functools import lru_cache
from urllib.parse import urlsplit

from natterjack_runtime.addresses import is_loopback, parse_address

DIRECT = "direct"
_THIS_MACHINE = ("localhost", "127.0.0.1", "127.0.0.0/8", "0.0.0.0", "::1")
_PORTS = {"http": 80, "https": 443}


def proxy_for(url: str, chosen: str | None = None) -> str | None:
    """`chosen` is a provider's `proxy` setting, which replaces the variables. Loopback is always called directly."""
    proxy = chosen or _variable(f"{url.partition(':')[0].lower()}_proxy")
    if not proxy or proxy == DIRECT:
        return None
    address = urlsplit(url)
    port = address.port or _PORTS.get(address.scheme)
    if _is_exempt(address.hostname or "", port, "" if chosen else _variable("no_proxy")):
        return None
    return as_proxy_url(proxy)


def as_proxy_url(text: str) -> str | None:
    """None for what is not an HTTP proxy, such as a SOCKS one. The scheme may be left out."""
    url = text if "://" in text else f"http://{text}"
    try:
        address = urlsplit(url)
        return url if address.scheme in _PORTS and address.hostname and address.port != 0 else None
    except ValueError:
        return None


def unusable_variables() -> list[str]:
    names = ("https_proxy", "http_proxy")
    return [name.upper() for name in names if (value := _variable(name)) and not as_proxy_url(value)]


def exempt_loopback() -> None:
    """For the libraries that read the variables by themselves: notifications, traces and model downloads."""
    listed = _variable("no_proxy")
    if listed != "*" and any(_variable(f"{scheme}_proxy") for scheme in ("http", "https", "all")):
        entries = dict.fromkeys([*listed.replace(",", " ").split(), *_THIS_MACHINE])
        os.environ["no_proxy"] = os.environ["NO_PROXY"] = ",".join(entries)


def _variable(name: str) -> str:
    """The lower-case spelling wins, as it does for curl."""
    return os.environ.get(name, os.environ.get(name.upper(), "")).strip()


@lru_cache(256)
def _is_exempt(host: str, port: int | None, no_proxy: str) -> bool:
    if is_loopback(host) or host in ("0.0.0.0", "::"):
        return True
    return any(_covers(entry, host.removesuffix("."), port) for entry in no_proxy.lower().replace(",", " ").split())


def _covers(entry: str, host: str, port: int | None) -> bool:
    """An entry is `*`, a domain with its subdomains, an address or a network. One with a port covers only that port."""
    if entry == "*":
        return True
    if entry.count(":") == 1 or "]:" in entry:
        entry, _, only_port = entry.rpartition(":")
        if only_port != str(port):
            return False
    if (address := parse_address(host)) is None:
        return f".{host}".endswith(f".{entry.strip('*.')}")
    try:
        return address in ipaddress.ip_network(entry.strip("[]"), strict=False)
    except ValueError:
        return False
