"""A keep-alive HTTP client on raw sockets, light enough that the server is what gets measured."""

import asyncio
import re
from collections.abc import Iterator, Sequence

from benchmarks.servers import HOST, Server

MOST_SECONDS = 60
_LENGTH = re.compile(rb"content-length: *(\d+)", re.IGNORECASE)


def json_post(path: str, body: bytes) -> bytes:
    head = f"POST {path} HTTP/1.1\r\nHost: {HOST}\r\nContent-Type: application/json\r\n"
    return f"{head}Content-Length: {len(body)}\r\n\r\n".encode() + body


def send_all(server: Server, requests: Sequence[bytes], connections: int) -> list[bytes]:
    """Each request's answer. A connection sends its next request only when it has the last one's answer."""
    answers = [b""] * len(requests)

    async def converse(queue: Iterator[tuple[int, bytes]]) -> None:
        reader, writer = await asyncio.open_connection(HOST, server.port)
        try:
            for index, request in queue:
                writer.write(request)
                head = await reader.readuntil(b"\r\n\r\n")
                length = _LENGTH.search(head)
                if length is None or not head.startswith(b"HTTP/1.1 200"):
                    raise ConnectionError(f"Expected a 200 with a length, and got {head!r}")
                answers[index] = await reader.readexactly(int(length[1]))
        finally:
            writer.close()

    async def converse_on_all() -> None:
        queue = enumerate(requests)
        await asyncio.wait_for(asyncio.gather(*(converse(queue) for _ in range(connections))), MOST_SECONDS)

    asyncio.run(converse_on_all())
    return answers
