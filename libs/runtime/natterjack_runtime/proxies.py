"""Which proxy, if any, an outgoing call goes through."""

import ipaddress
import os
from functools import lru_cache
from urllib.parse import urlsplit

from natterjack_runtime.addresses import is_loopback, parse_address

DIRECT = "direct"
UNUSABLE = "It is not an HTTP proxy, so providers, S3 and web pages are called directly. SOCKS is not supported."
_THIS_MACHINE = ("localhost", "127.0.0.1", "127.0.0.0/8", "0.0.0.0", "::1")
# Where a machine or a container asks its cloud for credentials. A proxy would get its own, or see ours.
_CLOUD_IDENTITY = ("169.254.169.254", "169.254.170.2", "169.254.170.23", "metadata.google.internal")
_PORTS = {"http": 80, "https": 443}


def proxy_for(url: str, chosen: str | None = None) -> str | None:
    """`chosen` is a provider's `proxy` setting, which replaces the variables. Loopback is always called directly."""
    proxy = chosen or _variable(_variable_for(url.partition(":")[0].lower()))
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
    """Of those that would be used."""
    names = {_variable_for(scheme) for scheme in _PORTS if _variable("no_proxy") != "*"}
    return sorted(name.upper() for name in names if (value := _variable(name)) and not as_proxy_url(value))


def exempt_loopback() -> None:
    """Rewrites the variables, so that the libraries that read them by themselves all come to the same result."""
    proxies = {scheme: as_proxy_url(_variable(_variable_for(scheme))) for scheme in _PORTS}
    is_unusable = bool(unusable_variables())  # a library that knows SOCKS may go on using it
    for scheme, proxy in () if is_unusable else (proxies | {"all": None}).items():
        for name in (f"{scheme}_proxy", f"{scheme}_proxy".upper()):
            os.environ.pop(name, None)
            if proxy:
                os.environ[name] = proxy
    if (listed := _variable("no_proxy")) != "*" and (is_unusable or any(proxies.values())):
        entries = dict.fromkeys([*listed.replace(",", " ").split(), *_THIS_MACHINE, *_CLOUD_IDENTITY])
        os.environ["no_proxy"] = os.environ["NO_PROXY"] = ",".join(entries)


def _variable_for(scheme: str) -> str:
    own = f"{scheme}_proxy"
    return own if _variable(own) else "all_proxy"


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
