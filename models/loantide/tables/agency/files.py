"""An agency's file: recognised from its first lines, and read a block at a time."""

import codecs
import csv
import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from loantide.errors import Fault, InputError, counted, quoted
from loantide.limits import Limits
from loantide.tables.agency.layouts import Layout, recognise
from loantide.tables.agency.lines import Lines
from loantide.tables.formats.unpacking import compression_of, members, open_unpacked

LONGEST_LINE = 2**16
_GZIP_RATIO = 20
"""About how much these files shrink. Only the progress depends on it."""
_RECORD_LIKE = re.compile(rb"\d{6}")
_EMPTY = ["", "NA", "N/A", "n/a", "NaN", "nan"]
"""R and pandas write these where the agency had left a field empty."""
_BLANK = " \t\r\x1a|,;"


@dataclass(frozen=True)
class AgencyFile:
    name: str
    path: Path
    member: str | None
    size: int
    layout: Layout
    width: int
    separator: str
    heading: int
    """How many lines come before the first record."""

    def blocks(self, limits: Limits, block_bytes: int) -> Iterator[tuple[Lines, int]]:
        """Whole lines, and the bytes that they took."""
        with _opened(self.path, self.member, limits) as read:
            line, rest, ended = 1, b"", False
            while not ended:
                more = read.read(block_bytes)
                block, ended = _with_line_feeds(rest + more), not more
                end = len(block) if ended else block.rfind(b"\n") + 1
                block, rest = block[:end], block[end:]
                while block and line <= self.heading:
                    block, line = block.partition(b"\n")[2], line + 1
                if block:
                    lines, count = self._parse(block.removeprefix(codecs.BOM_UTF8), line)
                    line += count
                    yield lines, end
                if len(rest) > LONGEST_LINE:
                    raise self._refusal(line, "is too long for a record", "Download the file again.")

    def _parse(self, block: bytes, first_line: int) -> tuple[Lines, int]:
        self._check_text(block, first_line)
        blank: list[int] = []
        wrong: list[tuple[int, int]] = []

        def invalid(row: arrow_csv.InvalidRow) -> str:
            if row.text.strip(_BLANK):
                wrong.append((first_line + row.number - 1, row.actual_columns))
                return "error"
            blank.append(row.number - 1)
            return "skip"

        used = {place: name for name, place in self.layout.fields.items() if place <= self.width}
        names = [used.get(place, str(place)) for place in range(1, self.width + 1)]
        try:
            table = arrow_csv.read_csv(
                pa.py_buffer(block),
                # Arrow numbers a faulty line only when it has one thread.
                arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
                arrow_csv.ParseOptions(
                    delimiter=self.separator, ignore_empty_lines=False, invalid_row_handler=invalid
                ),
                arrow_csv.ConvertOptions(
                    include_columns=list(used.values()),
                    column_types=dict.fromkeys(used.values(), pa.string()),
                    check_utf8=False,
                    null_values=_EMPTY,
                    strings_can_be_null=True,
                ),
            )
        except pa.ArrowInvalid as error:
            if not wrong:
                raise InputError(
                    f"{quoted(self.name)} cannot be read ({error}). Download it again."
                ) from None
            problem = f"has {counted(wrong[0][1], 'field')}, where the first record has {self.width}"
            raise self._refusal(wrong[0][0], problem, "Correct it, or download the file again.") from None
        count = len(table) + len(blank)
        lines = Lines(self.name, self.layout, table, np.delete(np.arange(count), blank) + first_line)
        if table["loan"].null_count:
            filled = np.any([pc.is_valid(column).to_numpy() for column in table.columns], axis=0)
            lines = lines.take(np.flatnonzero(filled))
        return lines, count

    def _check_text(self, block: bytes, first_line: int) -> None:
        try:
            if not block.isascii():
                block.decode()
        except UnicodeDecodeError as error:
            line = first_line + block.count(b"\n", 0, error.start)
            raise self._refusal(line, "is not UTF-8 text", "Save the file as UTF-8.") from None

    def _refusal(self, line: int, problem: str, remedy: str) -> InputError:
        message = f"{quoted(self.name)}, line {line} {problem}"
        return InputError(f"{message}. {remedy}", [Fault(line, None, message)])


def files_in(name: str, path: Path, limits: Limits) -> list[AgencyFile]:
    """The file itself, or those in a zip."""
    if path.exists() and not path.is_file():
        raise InputError(f"{quoted(name)} is a folder or a pipe. Name the files themselves.")
    if packed := members(path):
        limits.check_unpacked(sum(packed.values()))
        return [_recognised(member, path, member, size, limits) for member, size in packed.items()]
    with path.open("rb") as start:
        ratio = _GZIP_RATIO if compression_of(start.read(4)) else 1
    return [_recognised(name, path, None, path.stat().st_size * ratio, limits)]


def _recognised(name: str, path: Path, member: str | None, size: int, limits: Limits) -> AgencyFile:
    with _opened(path, member, limits) as stream:
        start = _with_line_feeds(stream.read(LONGEST_LINE)).removeprefix(codecs.BOM_UTF8)
    if not start.strip():
        raise InputError(f"{quoted(name)} is empty. Download it again.")
    found = "It has no line that holds a date or a loan id."
    for heading, line in enumerate(start.split(b"\n")):
        # A title or a header has no long number. A line that has one must be a record, and is never skipped.
        if not _RECORD_LIKE.search(line):
            continue
        text = re.sub("[\0\r]", "", line.decode(errors="replace"))
        separator = max("|\t;,", key=text.count)
        record = [own.strip() for own in next(csv.reader([text], delimiter=separator))]
        if layout := recognise(record):
            return AgencyFile(name, path, member, size, layout, len(record), separator, heading)
        found = f"Line {heading + 1} has {counted(len(record), 'field')}, and no layout has that many with "
        found += "dates written and placed as they are there."
        break
    raise InputError(
        f"{quoted(name)} is in no layout of Fannie Mae or Freddie Mac. {found} "
        "Send the file as the agency gives it, plain, gzipped or zipped."
    )


@contextmanager
def _opened(path: Path, member: str | None, limits: Limits) -> Iterator[IO[bytes]]:
    with open_unpacked(path, limits, member) as stream:
        if stream.peek(2)[:2] not in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE):  # type: ignore[attr-defined]
            yield stream
            return
        try:
            yield pa.transcoding_input_stream(pa.input_stream(stream), "utf-16", "utf-8")
        except UnicodeError:
            raise InputError("A file is damaged UTF-16 text. Save it as UTF-8.") from None


def _with_line_feeds(block: bytes) -> bytes:
    """Some spreadsheets end lines with a carriage return alone. A final one may be half of a pair."""
    return block if b"\n" in block else block[:-1].replace(b"\r", b"\n") + block[-1:]
