"""Request bodies. A large one goes to disk as it arrives, and is paged in as it is read."""

import mmap
import tempfile
from collections.abc import AsyncIterator
from pathlib import Path

import pyarrow as pa
from python_multipart import MultipartParser
from python_multipart.exceptions import FormParserError
from python_multipart.multipart import parse_options_header
from starlette.requests import ClientDisconnect, Request

from loantide.errors import InputError, TooLargeError

IN_MEMORY_BYTES = 2**20


async def receive(request: Request, scratch: Path, limit: int, setting: str) -> pa.Buffer:
    """The body, or the one file of a multipart body. ``setting`` names the ``limit`` in the refusal."""
    headers = dict(request.scope["headers"])
    content_type, announced = headers.get(b"content-type", b""), headers.get(b"content-length", b"")
    is_form = content_type.lower().startswith(b"multipart/form-data")
    if announced.isdigit() and int(announced) <= min(limit, IN_MEMORY_BYTES) and not is_form:
        return pa.py_buffer(await _whole(request, limit, setting))
    chunks = within_limit(request, limit, setting)
    if is_form:
        chunks = _only_part(chunks, parse_options_header(content_type)[1].get(b"boundary", b""))
    held = bytearray()
    async for chunk in chunks:
        held += chunk
        if len(held) > IN_MEMORY_BYTES:
            return await _spooled(held, chunks, scratch)
    return pa.py_buffer(held)


async def _whole(request: Request, limit: int, setting: str) -> bytearray:
    """As ``request.body()``, without the generator that takes longer than one loan's odds."""
    held, more = bytearray(), True
    while more:
        message = await request.receive()
        if message["type"] == "http.disconnect":
            raise ClientDisconnect
        held += message.get("body", b"")
        refuse_larger(len(held), limit, setting)
        more = message.get("more_body", False)
    return held


async def _spooled(start: bytearray, rest: AsyncIterator[bytes], scratch: Path) -> pa.Buffer:
    with tempfile.TemporaryFile(dir=scratch) as spool:
        spool.write(start)
        async for chunk in rest:
            spool.write(chunk)
        spool.flush()
        return pa.py_buffer(mmap.mmap(spool.fileno(), 0, access=mmap.ACCESS_READ))


def refuse_larger(size: int, limit: int, setting: str) -> None:
    if size > limit:
        raise TooLargeError(
            f"The body is larger than {limit:,} bytes. Send it in parts or as Parquet, "
            f"or raise LOANTIDE_{setting}."
        )


async def within_limit(request: Request, limit: int, setting: str) -> AsyncIterator[bytes]:
    announced = request.headers.get("content-length", "")
    refuse_larger(int(announced) if announced.isdecimal() else 0, limit, setting)
    size = 0
    async for chunk in request.stream():
        size += len(chunk)
        refuse_larger(size, limit, setting)
        yield chunk


async def _only_part(chunks: AsyncIterator[bytes], boundary: bytes) -> AsyncIterator[bytes]:
    data: list[bytes] = []
    events: list[str] = []
    try:
        parser = MultipartParser(
            boundary,
            {
                "on_part_begin": lambda: events.append("part"),
                "on_part_data": lambda chunk, start, end: data.append(chunk[start:end]),
                "on_end": lambda: events.append("end"),
            },
        )
        async for chunk in chunks:
            parser.write(chunk)
            if events.count("part") > 1:
                raise InputError(
                    "The form has several parts. Send one file, with options in the query string."
                )
            yield b"".join(data)
            data.clear()
    except FormParserError as error:
        raise InputError(f"The multipart body cannot be read ({error}). Send the file as the body.") from None
    if events != ["part", "end"]:
        raise InputError("The multipart body holds no whole file. Send it again.")
