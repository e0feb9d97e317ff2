"""Reads a request's body: all of it or none, and only as far as the limit allows."""

import asyncio
import gzip
import io
import zlib

from starlette.datastructures import Headers
from starlette.requests import Request

from mode3.cell.errors import Refusal
from mode3.codec.limits import Limits
from mode3.schema.errors import InputError

_GZIP_MAGIC = b"\x1f\x8b"


async def read_body(request: Request, limits: Limits) -> bytes:
    """The JSON text, unpacked if it came gzipped. It is empty only if the client sent none."""
    headers, most_bytes = request.headers, int(limits.max_body_mb * 2**20)
    declared = int(headers.get("content-length", 0))
    chunks, size = [], 0
    if declared <= most_bytes:
        async for chunk in request.stream():
            chunks.append(chunk)
            if (size := size + len(chunk)) > most_bytes:
                break
    if (found := max(declared, size)) > most_bytes:
        raise limits.too_large(f"the body has {found / 2**20:.4g} MB or more", "max_body_mb")
    # Chunks may add up to nothing, but beside an offer to upgrade it is likelier that a parser lost them.
    if size < declared or (not size and "transfer-encoding" in headers and "upgrade" in headers):
        message = "a body was announced, but did not arrive whole; send it again, as plain HTTP/1.1"
        raise Refusal("incomplete_body", message)
    body = b"".join(chunks)
    if body and _is_gzipped(body, headers):
        body = await asyncio.to_thread(_unpack, body, most_bytes + 1)
        if len(body) > most_bytes:
            raise limits.too_large(f"unpacked, the body has over {limits.max_body_mb:g} MB", "max_body_mb")
    kind = headers.get("content-type", "").partition(";")[0].strip().lower()
    if body and kind != "application/json" and not kind.endswith("+json"):
        fault = f"its type is {kind[:60]!r}" if kind else "it has no type"
        raise Refusal(
            "not_json", f"the body must be JSON, but {fault}; send `Content-Type: application/json`"
        )
    return body


def _is_gzipped(body: bytes, headers: Headers) -> bool:
    """No JSON begins as gzip does, so the header is needed only to name another encoding."""
    if body.startswith(_GZIP_MAGIC):
        return True
    encoding = headers.get("content-encoding", "").lower()
    if encoding in ("deflate", "br", "zstd", "compress"):
        raise Refusal("not_json", f"the body's encoding is {encoding!r}; send it plain, or as gzip")
    return encoding in ("gzip", "x-gzip")


def _unpack(body: bytes, most_bytes: int) -> bytes:
    try:
        return gzip.GzipFile(fileobj=io.BytesIO(body)).read(most_bytes)
    except (OSError, EOFError, zlib.error) as error:
        message = f"the body is not whole gzip ({error}); send it as binary, as with curl's --data-binary"
        raise InputError(message, "bad_json") from None
