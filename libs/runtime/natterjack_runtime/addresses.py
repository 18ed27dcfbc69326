"""What a host's name alone says about it."""

import ipaddress


def parse_address(host: str) -> ipaddress.IPv4Address | ipaddress.IPv6Address | None:
    """None for a name. An IPv4 address written as IPv6 is given as IPv4."""
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return None
    return (address.ipv4_mapped or address) if isinstance(address, ipaddress.IPv6Address) else address


def is_loopback(host: str) -> bool:
    if address := parse_address(host):
        return address.is_loopback
    return f".{host.lower().removesuffix('.')}".endswith(".localhost")
