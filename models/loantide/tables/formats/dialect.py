"""The separator and the header of a text file, going by its first lines."""

import csv
import io
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

import pyarrow as pa

from loantide.errors import InputError, quoted
from loantide.limits import Limits
from loantide.tables.formats.header import SAMPLE_LINES, Line, find_header
from loantide.tables.options import ReadOptions

SEPARATORS = {"tab": "\t", "pipe": "|", "semicolon": ";", "comma": ","}
"""Where two fit equally, the first is taken: commas are far commoner inside cells than the others."""

_SAMPLE_BYTES = 2**20
_DECLARED = re.compile(r'"?sep=([^\r\n])"?[,;|\t ]*(?=[\r\n]|$)', re.IGNORECASE)
_BINARY = re.compile(r"[^\r\n]*?[\x00-\x08]")


@dataclass(frozen=True)
class Dialect:
    separator: str
    sample: list[Line]
    header: Line
    body_line: int
    """The first line after the header."""
    body_offset: int
    declared: bool
    """Whether the first line is Excel's ``sep=``."""

    @property
    def _rows(self) -> list[Line]:
        return [line for line in self.sample if line.number > self.header.number and line.filled]

    @property
    def width(self) -> int:
        """The header's, unless it and the rows differ only by empty cells at the end."""
        named = max(index for index, name in enumerate(self.header.cells, 1) if name.strip())
        rows = self._rows
        widths = {len(line.cells) for line in rows}
        # One row alone may as well have been shifted by a stray separator.
        if len(rows) > 1 and len(widths) == 1 and not any("".join(own.cells[named:]).strip() for own in rows):
            return max(named, *widths)
        return len(self.header.cells)

    @property
    def fit(self) -> tuple[bool, float, int]:
        width, rows = self.width, self._rows
        # The last row may be a short one of totals.
        even = [len(line.cells) == width for line in rows[:-1] or rows]
        return width > 1, sum(even) / len(even) if even else 1.0, -self.header.number


def dialect_of(content: pa.Buffer, options: ReadOptions, limits: Limits) -> Dialect:
    text = content[:_SAMPLE_BYTES].to_pybytes().decode(errors="ignore")
    if _BINARY.match(text):
        raise InputError("The file is not a table. Send CSV, a workbook, Parquet, Arrow or JSON.")
    declared = _DECLARED.match(text)
    names = [options.separator] if options.separator else list(SEPARATORS)
    if declared and not options.separator:
        names = [name for name, separator in SEPARATORS.items() if separator == declared[1]]
        if not names:
            raise InputError(
                f"line 1 declares the separator {quoted(declared[1])}. Use a comma, semicolon, tab or pipe."
            )
    lines = list(islice(io.StringIO(text, newline=""), (options.header_row or 0) + SAMPLE_LINES))
    if declared:
        lines[0] = " " * (len(lines[0].encode()) - 1) + "\n"
    # A file of one column has none of them, and its decimal commas must not part it.
    plain = "semicolon" if options.decimal == "comma" else "comma"
    present = [name for name in names if any(SEPARATORS[name] in line for line in lines)]
    found = [own for name in present if (own := _tried(name, lines, options, bool(declared)))]
    best = max(found, key=lambda own: own.fit, default=None)
    if best is None or not best.fit[0]:
        best = _tried(plain if len(names) > 1 else names[0], lines, options, bool(declared))
    if best is None:
        raise InputError("The file holds no header. Its first line should name the columns.")
    limits.check_columns(best.width)
    return best


def _tried(name: str, lines: list[str], options: ReadOptions, declared: bool) -> Dialect | None:
    parsed = list(_parsed(lines, SEPARATORS[name]))
    sample = [line for line, _ in parsed]
    header = find_header(sample, options.header_row)
    if header is None:
        return None
    end = next(end for line, end in parsed if line is header)
    offset = len("".join(lines[:end]).encode())
    return Dialect(name, sample[declared:], header, end + 1, offset, declared)


def _parsed(lines: list[str], separator: str) -> Iterator[tuple[Line, int]]:
    """Each row and its last line. A fault here is met again, and named, when the whole file is read."""
    reader, end = csv.reader(lines, delimiter=separator), 0
    with suppress(csv.Error):
        for cells in reader:
            yield Line(end + 1, cells), reader.line_num
            end = reader.line_num
