"""The client through TLS and proxies, all on loopback, and its reading of events."""

import json
import os
import socket
import ssl
import subprocess
from contextlib import ExitStack, contextmanager, suppress
from select import select
from socketserver import BaseRequestHandler, ThreadingTCPServer
from threading import Thread, Timer
from time import monotonic
from urllib.parse import urlsplit

import numpy as np
import pytest

from mode3 import InputError
from mode3_client import Client, Unreachable, proxies, sockets
from mode3_client.events import read_events
from tests.support.problems import report
from tests.support.services import needs


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
    path = tmp_path_factory.mktemp("tls") / "both.pem"
    request = "req -x509 -nodes -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -subj /CN=test"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", path, "-out", path]
    subprocess.run([needs("openssl"), *request.split(), *names], check=True, capture_output=True)
    return path


@pytest.fixture(autouse=True)
def _own_environment(monkeypatch):
    """Loopback stands in for another machine, which a proxy would serve."""
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)
    monkeypatch.setattr(proxies, "_LOOPBACK", ())
    sockets._tls.cache_clear()
    yield
    sockets._tls.cache_clear()


@contextmanager
def relay(port, certificate=None):
    """Ends any TLS, answers any CONNECT, and carries the rest. Yields its port, and each first read."""

    class Handler(BaseRequestHandler):
        def handle(self):
            with suppress(OSError), ExitStack() as stack:
                near = stack.enter_context(
                    tls.wrap_socket(self.request, True) if certificate else self.request
                )
                far = stack.enter_context(socket.create_connection(("127.0.0.1", port)))
                seen.append(first := near.recv(2**16))
                if first.startswith(b"CONNECT"):
                    near.sendall(b"HTTP/1.1 200 OK\r\n\r\n")
                else:
                    far.sendall(first)
                while chunk := (source := select([near, far], [], [])[0][0]).recv(2**16):
                    (far if source is near else near).sendall(chunk)

    seen, tls = [], ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    if certificate:
        tls.load_cert_chain(certificate)
    with ThreadingTCPServer(("127.0.0.1", 0), Handler) as server:
        server.daemon_threads = True
        Thread(target=server.serve_forever, args=[0.01]).start()
        try:
            yield server.server_address[1], seen
        finally:
            server.shutdown()


@pytest.mark.parametrize("proxy", [None, "http", "https"])
@pytest.mark.parametrize("scheme", ["http", "https"])
def test_steps_and_streams_pass_until_the_client_is_closed(
    api, cell, certificate, monkeypatch, scheme, proxy
):
    monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
    with (
        relay(api.base_url.port, scheme == "https" and certificate) as (port, _),
        relay(port, proxy == "https" and certificate) as (proxy_port, seen),
    ):
        if proxy:
            monkeypatch.setenv(f"{scheme}_proxy", f"{proxy}://user:secret@127.0.0.1:{proxy_port}")
        with Client(f"{scheme}://127.0.0.1:{port}", cell.rpartition("/")[2], patience_s=0) as client:
            grants = client.follow(0)
            fleet = [report(i, i, sinr_db=np.full((16, 4), 16.0)) for i in range(300)]  # many TLS records
            assert client.step(fleet).grants[0] == next(grants)
            Timer(0.05, client.close).start()
            began_s = monotonic()
            assert list(grants) == []
            assert monotonic() - began_s < 4, "close() left the reader to wait for a heartbeat"
    assert bool(seen) == bool(proxy)
    for head in seen:
        assert head.startswith(b"CONNECT") == (scheme == "https")
        assert b"Proxy-Authorization: Basic dXNlcjpzZWNyZXQ=" in head


def test_an_unknown_certificate_is_not_trusted(api, certificate):
    with (
        relay(api.base_url.port, certificate) as (port, seen),
        Client(f"https://127.0.0.1:{port}", patience_s=0) as client,
        pytest.raises(Unreachable, match="SSL_CERT_FILE"),
    ):
        client.info()
    assert not seen


def test_a_socks_proxy_is_named_with_its_cure(url, monkeypatch):
    monkeypatch.setenv("all_proxy", url.replace("http", "socks5"))
    with pytest.raises(InputError, match=r"ALL_PROXY.*SOCKS.*NO_PROXY"):
        Client(url)
    monkeypatch.setenv("no_proxy", "elsewhere, 127.0.0.1")
    with Client(url) as client:
        assert client.info().cell_id == "default"


@pytest.mark.parametrize(
    ("host", "exempt"),
    [("10.1.2.3", True), ("11.1.2.3", False), ("[fd00::5]", True), ("[fe00::5]", False), ("ten.test", False)],
)
def test_no_proxy_takes_address_ranges(monkeypatch, host, exempt):
    monkeypatch.setenv("http_proxy", "http://127.0.0.1:3128")
    monkeypatch.setenv("no_proxy", "elsewhere,11.0.0.0/99, 10.9.9.9/8 fd00::/8")
    assert (proxies.proxy_for(urlsplit(f"http://{host}:8000")) is None) == exempt


def test_a_hung_service_is_waited_for_once():
    with socket.create_server(("127.0.0.1", 0)) as hung:
        url = f"http://127.0.0.1:{hung.getsockname()[1]}"
        with (
            Client(url, timeout_s=0.2, patience_s=0.1) as client,
            pytest.raises(Unreachable, match="timed out"),
        ):
            client.info()
        hung.accept()[0].close()
        assert select([hung], [], [], 0)[0] == [], "it connected again"


@pytest.mark.parametrize("end", [b"\n", b"\r\n", b"\r"])
@pytest.mark.parametrize("space", [b"", b" "])
@pytest.mark.parametrize("piece_bytes", [1, 2, 1000])
def test_events_are_read_in_every_form(end, space, piece_bytes):
    text = b"\xef\xbb\xbfdata:_1\n\n: data: 9\n\nid: 2\ndata:_[2,\ndata:_3]\n\ndata:_cut"
    text = text.replace(b"\n", end).replace(b"_", space)
    events = read_events(text[at : at + piece_bytes] for at in range(0, len(text), piece_bytes))
    assert [event and json.loads(event) for event in events] == [1, None, [2, 3]]
