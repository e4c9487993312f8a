"""CSV to a table of text. Arrow reads a regular file at once; any other is first gone through by line."""

import csv
import io
from array import array
from contextlib import suppress

import numpy as np
import pyarrow as pa
from pyarrow import csv as arrow_csv

from loantide.compiled import Ints
from loantide.errors import InputError, counted
from loantide.limits import Limits
from loantide.tables.formats.decoding import blocks_in
from loantide.tables.formats.dialect import SEPARATORS, Dialect, dialect_of
from loantide.tables.formats.totals import has_totals_label
from loantide.tables.formats.trimming import Skips, trimmed
from loantide.tables.options import ReadOptions
from loantide.tables.table import Table

_END_OF_FILE = 0x1A
"""Some DOS and mainframe programs still write it."""


def read_delimited(content: pa.Buffer, options: ReadOptions, limits: Limits) -> Table:
    """``content`` is UTF-8. Every column is read as text, so an id such as 007 stays as it was written."""
    if len(content) and content[-1] == _END_OF_FILE:
        content = content[:-1]
    dialect, skips = dialect_of(content, options, limits), Skips()
    if any("\n" in name and SEPARATORS[dialect.separator] in name for name in dialect.header.cells):
        _survey(content, dialect, Skips(), 1, dialect.header.number)
    skips.add([1] * dialect.declared, "separator")
    skips.add_above(dialect.header, dialect.sample, inferred=options.header_row is None)
    body = content[dialect.body_offset :]
    arrow = _regular(body, dialect)
    lines: Ints | range
    if arrow is None:
        arrow, lines = _irregular(body, dialect, skips)
    else:
        lines = range(dialect.body_line, dialect.body_line + arrow.num_rows)
    return trimmed(arrow, lines, dialect.header, skips, format="csv", separator=dialect.separator)


def _regular(body: pa.Buffer, dialect: Dialect) -> pa.Table | None:
    """The rows, if each is one line with all its cells."""
    has_quotes = any(b'"' in block for block in blocks_in(body))
    with suppress(pa.ArrowInvalid):
        arrow = _parse(body, dialect, newlines_in_values=has_quotes)
        # Arrow lets an open quote swallow the lines after it.
        if not has_quotes or arrow.num_rows == _count_lines(body):
            return arrow
    return None


def _irregular(body: pa.Buffer, dialect: Dialect, skips: Skips) -> tuple[pa.Table, Ints]:
    lines = _survey(body, dialect, skips, dialect.body_line)
    try:
        arrow = _parse(body, dialect, newlines_in_values=True, skip_uneven=True)
    except pa.ArrowInvalid as error:
        raise InputError(f"The CSV cannot be read ({error}). Export it again.") from None
    if arrow.num_rows != len(lines):
        raise InputError("The CSV's quotes leave a doubt about where its rows end. Export it again.")
    return arrow, lines


def _parse(
    body: pa.Buffer, dialect: Dialect, *, newlines_in_values: bool, skip_uneven: bool = False
) -> pa.Table:
    schema = pa.schema([(str(index), pa.string()) for index in range(dialect.width)])
    if not len(body):
        return schema.empty_table()
    return arrow_csv.read_csv(
        body,
        arrow_csv.ReadOptions(column_names=schema.names, use_threads=not skip_uneven, block_size=2**21),
        arrow_csv.ParseOptions(
            delimiter=SEPARATORS[dialect.separator],
            newlines_in_values=newlines_in_values,
            ignore_empty_lines=False,
            invalid_row_handler=(lambda row: "skip") if skip_uneven else None,
        ),
        arrow_csv.ConvertOptions(
            column_types=schema, null_values=[""], strings_can_be_null=True, check_utf8=False
        ),
    )


def _count_lines(body: pa.Buffer) -> int:
    count, last = 0, b"\n"
    for block in blocks_in(body):
        codes = np.frombuffer(block, np.uint8)
        feeds = codes == ord("\n")
        count += int(np.count_nonzero(feeds)) - (last == b"\r" and block[:1] == b"\n")
        if b"\r" in block:
            returns = codes == ord("\r")
            count += int(np.count_nonzero(returns) - np.count_nonzero(returns[:-1] & feeds[1:]))
        last = block[-1:]
    return count + (last not in b"\r\n")


def _survey(body: pa.Buffer, dialect: Dialect, skips: Skips, first: int, last: int | None = None) -> Ints:
    """The line of each row that Arrow will keep. Refuses an uneven row, unless it is empty or the totals."""
    text = io.TextIOWrapper(pa.BufferReader(body), "utf-8", newline="")
    reader = csv.reader(text, delimiter=SEPARATORS[dialect.separator], strict=True)
    width, line, kept, empty = dialect.width, first, array("q"), array("q")
    totals: tuple[int, int] | None = None
    try:
        for cells in reader:
            if totals and "".join(cells).strip():
                raise _uneven(*totals, dialect)
            if len(cells) == width or not cells or last:
                kept.append(line)
            elif not "".join(cells).strip():
                empty.append(line)
            elif len(cells) < width and has_totals_label(cells):
                totals = line, len(cells)
            else:
                raise _uneven(line, len(cells), dialect)
            line = first + reader.line_num
            if last and line > last:
                break
    except csv.Error:
        raise InputError(
            f"line {line} has a quote that is not closed where its cell ends. "
            'Close it, and write a quote inside a cell as "".'
        ) from None
    skips.add(empty, "empty")
    if totals:
        skips.add_totals(totals[0])
    return np.array(kept, dtype=np.int64)


def _uneven(line: int, cells: int, dialect: Dialect) -> InputError:
    return InputError(
        f"line {line} of the CSV has {counted(cells, 'cell')}, but the table under the header on line "
        f"{dialect.header.number} has {counted(dialect.width, 'column')}. Complete the line, or put quotes "
        f"round a cell that holds a {dialect.separator}. If the header or the separator is another, "
        "give header_row or separator."
    )
