"""Text in any encoding, to UTF-8."""

import codecs
import re
from collections.abc import Iterator

import pyarrow as pa

from loantide.errors import InputError, quoted
from loantide.tables.formats.unpacking import BLOCK_BYTES, spooled

ASSUMED_ENCODING = "windows-1252"

# UTF-32's little-endian mark starts with UTF-16's.
_MARKS = {
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
}
_UNMARKED = {re.compile(rb"(?:[^\0]\0){2}"): "utf-16-le", re.compile(rb"(?:\0[^\0]){2}"): "utf-16-be"}


def to_utf8(content: pa.Buffer, encoding: str | None) -> tuple[pa.Buffer, str]:
    """The text without its byte-order mark, and the encoding that it had. A mark outranks ``encoding``."""
    start = content[:4].to_pybytes()
    encoding = encoding and _known(encoding)
    if mark := next(filter(start.startswith, _MARKS), None):
        content, encoding = content[len(mark) :], _MARKS[mark]
    elif encoding in (None, "utf-16"):
        encoding = next((name for pattern, name in _UNMARKED.items() if pattern.match(start)), encoding)
    if encoding in (None, "utf-8") and is_utf8(content):
        return content, "utf-8"
    # Read as Windows-1252, UTF-8 with one bad byte would have all its accents garbled.
    encoding = encoding or ("utf-8" if _starts_as_utf8(content) else ASSUMED_ENCODING)
    return spooled(_recoded(content, encoding)), encoding


def blocks_in(content: pa.Buffer) -> Iterator[bytes]:
    return (content[at : at + BLOCK_BYTES].to_pybytes() for at in range(0, len(content), BLOCK_BYTES))


def _known(encoding: str) -> str:
    try:
        "a".encode(encoding)  # Refuses the codecs that are not for text, such as zlib.
        return codecs.lookup(encoding).name
    except (LookupError, ValueError):
        raise InputError(
            f'Unknown encoding {quoted(encoding)}. Give one such as "utf-8", "windows-1250" or "shift_jis".'
        ) from None


def is_utf8(content: pa.Buffer) -> bool:
    if len(content) < 4096 and content.to_pybytes().isascii():
        return True
    offsets = pa.array([0, len(content)], pa.int64()).buffers()[1]
    try:
        pa.Array.from_buffers(pa.large_string(), 1, [None, offsets, content]).validate(full=True)
    except pa.ArrowInvalid:
        return False
    return True


def _starts_as_utf8(content: pa.Buffer) -> bool:
    """Whether most of the first bytes beyond ASCII form UTF-8 characters."""
    block = next((block for block in blocks_in(content) if not block.isascii()), b"")
    text = block.decode(errors="replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - broken >= broken


def _recoded(content: pa.Buffer, encoding: str) -> Iterator[bytes]:
    decoder, line = codecs.getincrementaldecoder(encoding)(), 1
    try:
        for block in blocks_in(content):
            text = decoder.decode(block)
            line += text.count("\n")
            yield text.encode()
        yield decoder.decode(b"", final=True).encode()
    except UnicodeError as error:
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].decode(encoding, "ignore").count("\n")
        raise InputError(
            f"line {line} is not {encoding} text. Save the file as UTF-8 CSV, or give the option encoding."
        ) from None
