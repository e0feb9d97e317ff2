"""Which proxy the environment names for an address."""

import contextlib
from ipaddress import ip_address, ip_network
from urllib.parse import SplitResult, urlsplit
from urllib.request import getproxies, proxy_bypass

from mode3.schema.errors import InputError

_LOOPBACK = ("127.0.0.1", "localhost", "::1")


def proxy_for(address: SplitResult) -> SplitResult | None:
    """Raises InputError for a proxy that cannot be used."""
    if address.hostname in _LOOPBACK:  # a proxy cannot reach this machine's loopback
        return None
    proxies = getproxies()
    name = address.scheme if address.scheme in proxies else "all"
    if name not in proxies or _is_exempt(address, proxies.get("no", "")):
        return None
    with contextlib.suppress(ValueError):
        proxy = urlsplit(proxies[name] if "://" in proxies[name] else f"http://{proxies[name]}")
        if proxy.scheme in ("http", "https") and proxy.hostname and proxy.port != 0:
            return proxy
    raise InputError(
        f"{name.upper()}_PROXY must name an http:// or https:// proxy, and SOCKS will not do; "
        f"change it, or add {address.hostname} to NO_PROXY"
    )


def _is_exempt(address: SplitResult, no_proxy: str) -> bool:
    """The standard library's rule, and the entries of NO_PROXY that only other clients know."""
    host, place = address.hostname, address.netloc.rpartition("@")[2].lower()
    forms = {
        "*",
        host,
        *(f"{scheme}://{name}" for scheme in (address.scheme, "all") for name in (host, place)),
    }
    entries = no_proxy.lower().replace(",", " ").split()
    listed = any(entry.rstrip("/") in forms or _is_in_range(host or "", entry) for entry in entries)
    return listed or bool(proxy_bypass(place))


def _is_in_range(host: str, entry: str) -> bool:
    """As in 10.0.0.0/8. Like libcurl, it does not look a name up for this."""
    try:
        return ip_address(host) in ip_network(entry, strict=False)
    except ValueError:
        return False
