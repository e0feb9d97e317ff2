"""The client's end of HTTP, against a stand-in for a later service or for a proxy."""

import json
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from threading import Event, Thread

import numpy as np
import pytest

from mode3 import InputError
from mode3_client import Client, ServiceError, Unreachable
from tests.support.problems import report
from tests.support.services import own_service

STATE = {"epoch": "e", "vehicles": 0, "window": None, "late_windows": 0, "solver_faults": 0, "new": 1}
LATER_INFO = {
    "cell_id": "c",
    "state": STATE,
    "new": 1,
    "pool": {"subframes": 7, "new": 1},
    "solver": {"new": 1},
}
INFO = 200, "application/json", json.dumps(LATER_INFO)
CALLS = {
    "configure": lambda client: client.configure(),
    "info": lambda client: client.info(),
    "delete": lambda client: client.delete(),
    "report": lambda client: client.report(report()),
    "leave": lambda client: client.leave("v1"),
    "step": lambda client: client.step(),
    "grant": lambda client: client.grant("v1"),
    "follow": lambda client: next(client.follow("v1")),
    "follow_columns": lambda client: next(client.follow_columns()),
    "solve": lambda client: client.solve({"vehicles": [report()]}),
    "verify": lambda client: client.verify({"vehicles": [report()]}, []),
}


@pytest.fixture
def stand_in():
    """Gives its `replies` in turn, and the last for ever. After each, it hangs up without notice."""

    class Handler(BaseHTTPRequestHandler):
        protocol_version = "HTTP/1.1"

        def do_GET(self):
            self.rfile.read(int(self.headers.get("Content-Length", 0)))
            server.seen.append((self.path, self.headers))
            status, kind, body = server.replies.pop(0) if len(server.replies) > 1 else server.replies[0]
            head = f"HTTP/1.1 {status} -\r\nContent-Type: {kind}\r\nContent-Length: {len(body)}\r\n\r\n"
            self.wfile.write((head + body).encode())
            self.close_connection = True

        do_PUT = do_POST = do_DELETE = do_GET

    class Server(ThreadingHTTPServer):
        def close_request(self, request):
            super().close_request(request)
            self.hung_up.set()

    with Server(("127.0.0.1", 0), Handler) as server:
        server.seen, server.hung_up, server.url = [], Event(), f"127.0.0.1:{server.server_port}"
        server.replies = [INFO]
        Thread(target=server.serve_forever, args=[0.01]).start()
        yield server
        server.shutdown()


def test_unknown_fields_are_ignored_in_a_reply_but_not_in_a_request(stand_in):
    with Client(stand_in.url) as client:
        assert client.info().pool.subframes == 7
        with pytest.raises(InputError, match="unknown field 'new'"):
            client.configure(pool={"new": 1})


def test_a_connection_that_was_hung_up_costs_no_attempt(stand_in):
    with Client(f"{stand_in.url}/prefix/", patience_s=-1) as client:
        client.info()
        assert stand_in.hung_up.wait(10)
        client.info()
    assert [path for path, _ in stand_in.seen] == ["/prefix/v1/cells/default"] * 2


def test_the_environments_proxy_is_used_but_not_for_loopback(stand_in, monkeypatch):
    monkeypatch.setenv("http_proxy", f"http://user:secret@{stand_in.url}")
    monkeypatch.setenv("no_proxy", "")
    alias = f"127.1:{stand_in.server_port}"  # the stand-in, by a name that the client does not know
    for url in (alias, stand_in.url):
        with Client(url) as client:
            client.info()
    assert [(path, headers["Proxy-Authorization"]) for path, headers in stand_in.seen] == [
        (f"http://{alias}/v1/cells/default", "Basic dXNlcjpzZWNyZXQ="),
        ("/v1/cells/default", None),
    ]


@pytest.mark.parametrize("url", ["ftp://127.0.0.1", "http://", "127.0.0.1:port", "http://[::1"])
def test_an_address_that_is_none_is_refused(url):
    with pytest.raises(InputError, match="not an address such as"):
        Client(url)


def test_a_refusal_that_comes_before_the_body_is_sent_is_read():
    with own_service("--workers", 1, "--max-body-mb", 0.01) as api, Client(api.url, patience_s=0) as client:
        with pytest.raises(ServiceError, match="--max-body-mb"):
            client.report(report(sinr_db=np.full((1000, 1000), 1 / 3)))
        client.report(report())


@pytest.mark.parametrize(
    "page",
    [("text/html", "<html>Sign in</html>"), ("application/json", "{}"), ("text/plain", "")],
    ids=["html", "json", "empty"],
)
def test_another_servers_200_is_no_success(stand_in, page):
    for name, call in CALLS.items():
        stand_in.replies = [INFO, (200, *page)]
        with Client(stand_in.url) as client:
            client.configure()
            with pytest.raises(ServiceError, match="not as mode3 does") as refusal:
                call(client)
        assert refusal.value.code == "not_mode3", name


def test_another_servers_events_end_the_stream(stand_in):
    stand_in.replies = [(200, "text/event-stream", "data: hello\n\n")]
    with Client(stand_in.url) as client, pytest.raises(ServiceError, match="not as mode3 does"):
        next(client.follow("v1"))


@pytest.mark.parametrize("status", [502, 503, 504])
def test_a_proxy_without_its_service_is_waited_out(stand_in, status):
    stand_in.replies = [(status, "text/html", "<h1>No upstream</h1>")] * 3 + [INFO]
    with Client(stand_in.url, patience_s=-1) as hasty, pytest.raises(Unreachable, match=f"status {status}"):
        hasty.info()
    with Client(stand_in.url) as client:
        assert client.info().cell_id == "c"


def test_a_password_does_not_replace_the_token(stand_in):
    for token in ("key", ""):
        with Client(f"http://user:secret@{stand_in.url}", token=token) as client:
            client.info()
    assert [headers["Authorization"] for _, headers in stand_in.seen] == [
        "Bearer key",
        "Basic dXNlcjpzZWNyZXQ=",
    ]


@pytest.mark.parametrize(
    ("address", "status", "words"),
    [
        ("user:secret@{}", 401, 'give `token=""`'),
        ("http://user:secret@{}", 503, "no answer from http://127.0.0.1"),
        ("http://user:se@secret@{}", 200, "not as mode3 does"),
        ("ftp://user:secret@{}", 200, "not an address"),
        ("http://user:secret/1@{}", 200, "percent-encode"),
    ],
)
def test_no_error_shows_the_password(stand_in, address, status, words):
    stand_in.replies = [(status, "text/html", "<html>")]
    with (
        pytest.raises((ServiceError, InputError), match=words) as refusal,
        Client(address.format(stand_in.url), token="key", patience_s=-1) as client,
    ):
        client.info()
    assert "secret" not in repr(refusal.value)
