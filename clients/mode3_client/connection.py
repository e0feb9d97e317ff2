"""One request or one event stream over HTTP, and the errors that either can end in."""

import contextlib
import socket
from collections.abc import Iterator, Mapping
from functools import cache, lru_cache
from typing import Any
from urllib.parse import quote

import httpx
from pydantic import ValidationError

from mode3.model.errors import ErrorBody, ErrorDetail, InputError
from mode3.model.fields import read_id

_LOOPBACK = ("127.0.0.1", "localhost", "::1")
_GATEWAY_STATUSES = (502, 504)
_OWN_CURES = {
    "unauthorized": " (give the client `token=`, or the command --token)",
    "unknown_cell": " (the client's PUT is `configure()`)",
    "not_stepped": ' (with the client: `configure(clock="stepped", ...)`)',
}
_STREAM_TIMEOUT = httpx.Timeout(15, connect=2)  # three of the service's heartbeats
_ssl_context = cache(httpx.create_ssl_context)  # making one takes 20 ms, and a fleet makes many clients
_address = lru_cache(maxsize=256)(httpx.URL)


class ServiceError(Exception):
    """The service refused a request. `code` is stable, and the message holds the cause and the cure."""

    def __init__(self, message: str, code: str, status: int = 0, details: list[ErrorDetail] | None = None):
        super().__init__(message, code, status, details)
        self.code, self.status, self.details = code, status, details or []

    def __str__(self) -> str:
        return str(self.args[0])


class Unreachable(ServiceError):
    """No service answered."""


def segment(name: object) -> str:
    """An id as one segment of a path. Dots are encoded too, or `..` would be resolved away."""
    try:
        return quote(read_id(name), safe="").replace(".", "%2E")
    except ValueError as error:
        raise InputError(str(error)) from None


class Connection:
    """Makes each attempt once. Retrying is up to the caller."""

    def __init__(self, url: str, token: str | None, timeout_s: float) -> None:
        self.url = url if "://" in url else f"http://{url}"
        try:
            host = httpx.URL(self.url).host
        except httpx.InvalidURL as error:
            raise InputError(f"{url!r} is not an address such as http://127.0.0.1:8000: {error}") from None
        self.closed = False
        self._streams: set[httpx.Response] = set()
        self._headers = {"Content-Type": "application/json"}
        if token:
            self._headers["Authorization"] = f"Bearer {token}"
        self._timeout = httpx.Timeout(timeout_s, connect=2)
        self._http = httpx.Client(
            limits=httpx.Limits(max_connections=None, keepalive_expiry=60),
            verify=_ssl_context(),
            trust_env=host not in _LOOPBACK,  # a proxy cannot reach this machine's loopback
        )

    def send(self, method: str, path: str, body: bytes | None, headers: Mapping[str, str]) -> httpx.Response:
        with self._translating():
            return self._checked(self._http.send(self._request(method, path, body, headers, self._timeout)))

    @contextlib.contextmanager
    def listen(self, path: str, headers: Mapping[str, str]) -> Iterator[httpx.Response]:
        request = self._request("GET", path, None, headers, _STREAM_TIMEOUT)
        with self._translating(), contextlib.closing(self._http.send(request, stream=True)) as response:
            self._streams.add(response)
            try:
                yield self._checked(response)
            finally:
                self._streams.discard(response)

    def close(self) -> None:
        self.closed = True
        for response in list(self._streams):
            # Closing a socket does not wake a thread that is reading from it; shutting it down does.
            with contextlib.suppress(OSError):
                response.extensions["network_stream"].get_extra_info("socket").shutdown(socket.SHUT_RDWR)
        self._http.close()

    def _request(
        self, method: str, path: str, body: bytes | None, headers: Mapping[str, str], timeout: httpx.Timeout
    ) -> httpx.Request:
        """Built here, since httpx's merging of addresses and cookies takes a tenth of a fleet's time."""
        return httpx.Request(
            method,
            _address(self.url.rstrip("/") + path),
            headers={**self._headers, **headers},
            content=body,
            extensions={"timeout": timeout.as_dict()},
        )

    @contextlib.contextmanager
    def _translating(self) -> Iterator[None]:
        try:
            yield
        except httpx.TransportError as error:
            raise self._unreachable(str(error) or type(error).__name__) from error

    def _unreachable(self, cause: Any) -> Unreachable:
        message = f"no answer from {self.url} ({cause}); check the address, and that `mode3 serve` runs there"
        return Unreachable(message, "unreachable")

    def _checked(self, response: httpx.Response) -> httpx.Response:
        status = response.status_code
        if status < 300:
            return response
        if status in _GATEWAY_STATUSES:
            raise self._unreachable(f"status {status}")
        try:
            body = ErrorBody.model_validate_json(response.read())
        except ValidationError:
            message = f"{self.url} answered with status {status}, and not as mode3 does; check the address"
            raise ServiceError(message, "not_mode3", status) from None
        raise ServiceError(body.message + _OWN_CURES.get(body.code, ""), body.code, status, body.details)


def events(response: httpx.Response) -> Iterator[bytes | None]:
    """The data of each server-sent event, or None for one without any, such as a heartbeat."""
    pending = b""
    for chunk in response.iter_bytes():
        *whole, pending = (pending + chunk).split(b"\n\n")
        for event in whole:
            yield event.partition(b"data: ")[2] or None
