"""The bytes inside a gzip or zip file, within the limit on their size."""

import gzip
import io
import lzma
import mmap
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path, PurePosixPath
from typing import IO, Any, TypeAlias

import pyarrow as pa

from loantide.errors import InputError, listed, quoted
from loantide.limits import Limits

Packed: TypeAlias = Path | pa.Buffer
"""A file's path, or its content."""

BLOCK_BYTES = 2**20

_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, UnicodeError, OverflowError)
_SIGNATURES = {b"\x1f\x8b": "gzip", b"PK\x03\x04": "zip", b"PK\x05\x06": "zip"}


def compression_of(start: bytes) -> str | None:
    return next((name for signature, name in _SIGNATURES.items() if start.startswith(signature)), None)


@contextmanager
def open_unpacked(source: Packed, limits: Limits, member: str | None = None) -> Iterator[IO[bytes]]:
    """A stream of a gzip file's bytes, of a zip's ``member`` or only file, or of a plain file as it is.

    Reading raises ``InputError`` at damage, and ``TooLargeError`` once past the limit. A path is not
    mapped, so memory stays flat however large the file.
    """
    with ExitStack() as stack:
        stream = stack.enter_context(_open(source))
        compression = compression_of(stream.peek(4))
        if compression is None:
            yield stream
            return
        inner: Any
        if compression == "gzip":
            inner = stack.enter_context(gzip.GzipFile(fileobj=stream))
        else:
            archive = stack.enter_context(_archive(stream))
            entry = archive.getinfo(_chosen(_names(archive), member))
            limits.check_unpacked(entry.file_size)
            with _reporting_damage():
                inner = stack.enter_context(archive.open(entry))
        yield stack.enter_context(io.BufferedReader(_Bounded(inner, limits), BLOCK_BYTES))


def members(source: Packed) -> dict[str, int]:
    """A zip's files in order, with their unpacked sizes. Any other file has none."""
    with _open(source) as stream:
        if compression_of(stream.peek(4)) != "zip":
            return {}
        with _archive(stream) as archive:
            return {name: archive.getinfo(name).file_size for name in _names(archive)}


def spooled(blocks: Iterator[bytes], scratch: Path | None = None) -> pa.Buffer:
    """The blocks as one buffer, which lies on disk unless it is small."""
    held = bytearray()
    for block in blocks:
        held += block
        if len(held) > 8 * BLOCK_BYTES:
            break
    else:
        return pa.py_buffer(held)
    with tempfile.TemporaryFile(dir=scratch) as spool:
        spool.write(held)
        spool.writelines(blocks)
        spool.flush()
        return pa.py_buffer(mmap.mmap(spool.fileno(), 0, access=mmap.ACCESS_READ))


def blocks_of(stream: IO[bytes]) -> Iterator[bytes]:
    return iter(lambda: stream.read(BLOCK_BYTES), b"")


class _Bounded(io.RawIOBase):
    def __init__(self, inner: IO[bytes], limits: Limits) -> None:
        self._inner, self._limits, self._size = inner, limits, 0

    def readable(self) -> bool:
        return True

    def readinto(self, target: Any) -> int:
        with _reporting_damage():
            block = self._inner.read(min(len(target), BLOCK_BYTES))
        self._size += len(block)
        self._limits.check_unpacked(self._size)
        target[: len(block)] = block
        return len(block)


def _open(source: Packed) -> io.BufferedReader:
    if not isinstance(source, Path):
        return io.BufferedReader(_InMemory(source))
    try:
        return source.open("rb")
    except OSError as error:
        raise InputError(f"{source} cannot be read: {error.strerror or error}.") from None


class _InMemory(io.RawIOBase):
    """``BytesIO`` would copy the content, and Arrow's own reader cannot be buffered."""

    def __init__(self, content: pa.Buffer) -> None:
        self._reader = pa.BufferReader(content)

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        return int(self._reader.seek(offset, whence))

    def readinto(self, target: Any) -> int:
        return int(self._reader.readinto(target))


def _archive(stream: IO[bytes]) -> zipfile.ZipFile:
    with _reporting_damage():
        return zipfile.ZipFile(stream)


def _names(archive: zipfile.ZipFile) -> list[str]:
    """Without folders, and the hidden files that macOS adds."""
    return [
        name
        for name in archive.namelist()
        if not name.endswith("/") and not name.startswith("__MACOSX/") and PurePosixPath(name).name[:1] != "."
    ]


def _chosen(names: list[str], member: str | None) -> str:
    if not names:
        raise InputError("The zip holds no file. Pack it again.")
    if member in names:
        return str(member)
    fitting = [name for name in names if member in (None, PurePosixPath(name).name)]
    if len(fitting) == 1:
        return fitting[0]
    problem = "several files" if fitting else f"no file {quoted(member)}"
    raise InputError(f"The zip holds {problem}. Name one of {listed(names)} with the option sheet.")


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except (RuntimeError, NotImplementedError):
        raise InputError("The zip has a password or a rare method of packing. Unpack it first.") from None
    except InputError:
        raise
    except (*_DAMAGE, ValueError) as error:
        raise InputError(f"The packed file is damaged or cut short ({error}). Pack it again.") from None
