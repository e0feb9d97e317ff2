"""One request or one event stream over HTTP, and the errors that either can end in."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from http.client import HTTPConnection, HTTPException, HTTPResponse
from ssl import SSLCertVerificationError, SSLEOFError
from typing import Any, NamedTuple, TypeVar
from urllib.parse import quote

from pydantic import BaseModel, ValidationError
from urllib3.exceptions import HTTPError

from mode3.model.period import START_HEADER
from mode3.schema.errors import ErrorBody, ErrorDetail, InputError
from mode3.schema.fields import IN_A_REPLY, read_id
from mode3.schema.state import EPOCH_HEADER
from mode3_client.events import read_events
from mode3_client.sockets import Sockets

Model = TypeVar("Model", bound=BaseModel)
_GATEWAY_STATUSES = (502, 503, 504)
_BARE_STATUSES = (202, 204)  # of the replies whose body nobody reads
_OWN_CURES = {
    "unauthorized": " (give the client `token=` or the command --token, or set MODE3_TOKEN)",
    "unknown_cell": " (the client's PUT is `configure()`)",
    "not_stepped": ' (with the client: `configure(clock="stepped", ...)`)',
}
_TOO_OLD = " (`reset`, snapshots and `start_ms` need a service later than 0.3; check its address)"
_STREAM_TIMEOUT_S = 15  # three of the service's heartbeats
_CHUNK_BYTES = 2**20


class ServiceError(Exception):
    """The service refused a request. `code` is stable, and the message holds the cause and the cure."""

    def __init__(self, message: str, code: str, status: int = 0, details: list[ErrorDetail] | None = None):
        super().__init__(message, code, status, details)
        self.code, self.status, self.details = code, status, details or []

    def __str__(self) -> str:
        return str(self.args[0])


class Unreachable(ServiceError):
    """No service answered."""


def checked_id(name: object) -> str:
    try:
        return read_id(name)
    except ValueError as error:
        raise InputError(str(error)) from None


def segment(name: object) -> str:
    """An id as one segment of a path. Dots are encoded too, or `..` would be resolved away."""
    return quote(checked_id(name), safe="").replace(".", "%2E")


class Reply(NamedTuple):
    epoch: str | None
    content: bytes
    start_ms: int | None  # of the window that takes reports


class Stream(NamedTuple):
    epoch: str | None
    events: Iterator[bytes | None]  # the data of each, or None for one without any, such as a heartbeat


class Connection:
    """Makes each attempt once. Retrying is up to the caller."""

    def __init__(self, url: str, token: str | None, timeout_s: float) -> None:
        url = url if "://" in url else f"http://{url}"
        self.url = re.sub("://.*@", "://", url, count=1, flags=re.DOTALL)  # messages show no password
        try:
            self._sockets = Sockets(url)
        except InputError:
            raise
        except ValueError as error:
            cause = error if url == self.url else "check it, and percent-encode its user and password"
            raise InputError(
                f"{self.url!r} is not an address such as http://127.0.0.1:8000: {cause}"
            ) from None
        self.closed = False
        self.timeout_s = timeout_s
        if (token := (token or "").strip()) and not (token.isascii() and token.isprintable()):
            raise InputError("a token is one line of ASCII; check `token=`, --token or MODE3_TOKEN")
        bearer = {"Authorization": f"Bearer {token}"} if token else {}
        self._headers = {"Content-Type": "application/json"} | self._sockets.headers | bearer
        self._displaced = bool(token) and "Authorization" in self._sockets.headers

    def send(self, method: str, path: str, body: bytes | None, headers: Mapping[str, str]) -> Reply:
        with self._exchange(method, path, body, headers, self.timeout_s) as response:
            start = response.getheader(START_HEADER, "")
            reply = Reply(
                response.getheader(EPOCH_HEADER), response.read(), int(start) if start.isdecimal() else None
            )
            # Whoever reads a body finds out whether it is mode3's.
            is_read = method != "DELETE" and not path.endswith("/reports") and reply.content
            if not (is_read or response.status in _BARE_STATUSES):
                raise self._foreign(response.status)
            return reply

    def read(self, kind: type[Model], content: bytes) -> Model:
        """A reply's body, or an event's data."""
        try:
            return kind.model_validate_json(content, context=IN_A_REPLY)
        except ValidationError as error:
            raise self._foreign(200) from error

    @contextlib.contextmanager
    def listen(self, path: str, headers: Mapping[str, str]) -> Iterator[Stream]:
        with self._exchange("GET", path, None, headers, _STREAM_TIMEOUT_S) as response:
            if "text/event-stream" not in response.getheader("Content-Type", "").lower():
                raise self._foreign(response.status)
            chunks = iter(lambda: response.read1(_CHUNK_BYTES), b"")
            yield Stream(response.getheader(EPOCH_HEADER), read_events(chunks))

    def close(self) -> None:
        self.closed = True
        self._sockets.close()

    @contextlib.contextmanager
    def _exchange(
        self, method: str, path: str, body: bytes | None, headers: Mapping[str, str], timeout_s: float
    ) -> Iterator[HTTPResponse]:
        """A successful response, whose body is yet to be read."""
        target, headers = self._sockets.prefix + path, {**self._headers, **headers}
        try:
            with self._sockets.lend() as connection:
                if self.closed:
                    raise self._unreachable("this client is closed")
                connection.timeout = timeout_s
                # A refusal may come before the body has been sent.
                with contextlib.suppress(ConnectionError, SSLEOFError):
                    connection.request(method, target, body, headers)
                with HTTPConnection.getresponse(connection) as response:  # urllib3's own is slower
                    if response.status < 300:
                        yield response
                        if not response.isclosed():  # a stream that was left before its end
                            connection.close()
                        return
                    content = response.read()
            raise self._refusal(response.status, content)
        except SSLCertVerificationError as error:
            cure = "check the address, or name your own authority's certificate in SSL_CERT_FILE"
            fault = f"a certificate on the way to {self.url} is not trusted ({error.verify_message})"
            raise Unreachable(f"{fault}; {cure}", "unreachable") from error
        except (OSError, HTTPException, HTTPError) as error:
            raise self._unreachable(str(error.__cause__ or error) or type(error).__name__) from error

    def _unreachable(self, cause: Any) -> Unreachable:
        message = f"no answer from {self.url} ({cause}); check the address, and that `mode3 serve` runs there"
        return Unreachable(message, "unreachable")

    def _foreign(self, status: int) -> ServiceError:
        cure = "check the address"
        if status == 401 and self._displaced:
            cure = 'the token is sent in place of the address\'s password; to send that, give `token=""`'
        message = f"{self.url} answered with status {status}, and not as mode3 does; {cure}"
        return ServiceError(message, "not_mode3", status)

    def _refusal(self, status: int, content: bytes) -> ServiceError:
        try:
            body = ErrorBody.model_validate_json(content)
        except ValidationError:
            return (
                self._unreachable(f"status {status}")
                if status in _GATEWAY_STATUSES
                else self._foreign(status)
            )
        # The client asks for no route that it has made up, and puts nothing else beside the columns.
        is_old = body.code == "not_found" or "'start_ms' stands beside it" in body.message
        cure = _TOO_OLD if is_old else _OWN_CURES.get(body.code, "")
        return ServiceError(body.message + cure, body.code, status, body.details)
