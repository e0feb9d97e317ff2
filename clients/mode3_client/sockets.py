"""Kept-alive connections to one address. urllib3 opens them, through TLS and the environment's proxy.

They are kept in a list, since urllib3's pool would add a fifth to the client's work in a small step.
"""

import contextlib
import os
import socket
import ssl
from base64 import b64encode
from collections.abc import Iterator
from functools import cache
from urllib.parse import SplitResult, quote, unquote, urlsplit

import certifi
from urllib3.connection import HTTPConnection, HTTPSConnection, ProxyConfig

from mode3_client.proxies import proxy_for

_CONNECT_S = 2


class Sockets:
    """Threads may share it. Raises ValueError for a URL that is not one."""

    def __init__(self, url: str) -> None:
        self._url = address = urlsplit(url)
        if address.scheme not in ("http", "https") or not address.hostname or " " in address.netloc:
            raise ValueError("it needs http or https, and a host")
        self._origin = _host_and_port(address)
        self._proxy = proxy_for(address)
        self._idle: list[HTTPConnection] = []
        self._busy: dict[HTTPConnection, socket.socket] = {}
        self.prefix = quote(address.path.rstrip("/"), safe="/%")  # of each request's target
        self.headers = _credentials("Authorization", address)
        if self._proxy and address.scheme == "http":
            self.prefix = f"http://{address.netloc.rpartition('@')[2]}{self.prefix}"
            self.headers |= _credentials("Proxy-Authorization", self._proxy)

    @contextlib.contextmanager
    def lend(self) -> Iterator[HTTPConnection]:
        """A connection for the caller alone, which is kept for the next unless something goes wrong."""
        try:
            while not (connection := self._idle.pop()).is_connected:
                connection.close()
        except IndexError:
            connection = self._unconnected()
        try:
            if connection.is_closed:
                connection.connect()
            self._busy[connection] = getattr(connection.sock, "socket", connection.sock)  # beneath TLS in TLS
            yield connection
        except BaseException:
            connection.close()
            raise
        finally:
            self._busy.pop(connection, None)
        self._idle.append(connection)

    def close(self) -> None:
        # Closing a socket does not wake a thread that is reading from it; shutting it down does.
        for each in list(self._busy.values()):
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)
        with contextlib.suppress(IndexError):
            while True:
                self._idle.pop().close()

    def _unconnected(self) -> HTTPConnection:
        first = self._proxy or self._url
        host, port = _host_and_port(first)
        connection = HTTPConnection(host, port, timeout=_CONNECT_S)
        if "https" in (first.scheme, self._url.scheme):
            trust = ProxyConfig(_tls(), False, None, None)
            connection = HTTPSConnection(
                host, port, timeout=_CONNECT_S, ssl_context=_tls(), proxy_config=trust
            )
        if self._proxy and self._url.scheme == "https":
            connection.set_tunnel(*self._origin, _credentials("Proxy-Authorization", first), first.scheme)
        return connection


@cache  # making one takes 20 ms, and a fleet makes many clients
def _tls() -> ssl.SSLContext:
    file, folder = os.environ.get("SSL_CERT_FILE"), os.environ.get("SSL_CERT_DIR")
    return ssl.create_default_context(cafile=file if file or folder else certifi.where(), capath=folder)


def _host_and_port(address: SplitResult) -> tuple[str, int]:
    return address.hostname or "", address.port or (443 if address.scheme == "https" else 80)


def _credentials(header: str, address: SplitResult) -> dict[str, str]:
    if not address.username:
        return {}
    secret = f"{unquote(address.username)}:{unquote(address.password or '')}"
    return {header: f"Basic {b64encode(secret.encode()).decode()}"}
