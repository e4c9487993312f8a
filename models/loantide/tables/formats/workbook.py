"""A sheet of an xlsx, xlsb, xls or ods workbook, to a table."""

import io
import re
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager
from datetime import datetime, time
from decimal import Decimal
from itertools import islice
from typing import Any

import pyarrow as pa
from python_calamine import (
    CalamineError,
    CalamineSheet,
    CalamineWorkbook,
    PasswordError,
    SheetTypeEnum,
    SheetVisibleEnum,
)

from loantide.errors import InputError, counted, listed, quoted
from loantide.limits import Limits
from loantide.tables.formats.header import SAMPLE_LINES, Line, find_header
from loantide.tables.formats.trimming import Skips, trimmed
from loantide.tables.formats.unpacking import blocks_of, members, open_unpacked
from loantide.tables.numerals import without_mark
from loantide.tables.options import ReadOptions
from loantide.tables.table import Table, header_key

EXACT_BELOW = 10**15
"""A spreadsheet keeps 15 digits of a number."""

_OLD_OFFICE = b"\xd0\xcf\x11\xe0"
_TELLTALES = {"xl/workbook.xml": "xlsx", "xl/workbook.bin": "xlsb", "content.xml": "ods"}
_FILLED_CELL = re.compile(rb' r="([A-Z]{1,3})(\d{1,10})"[^<>/]*>')
_ERROR_CELL = re.compile(rb' t="e"[^<>]*>(?:<f[^<>]*>[^<]*(?:</f>)?)?<v>(#[A-Z0-9/!?_]+)</v>')
_ROWS_AT_ONCE = 2**15


def workbook_format(start: bytes, files: Collection[str]) -> str | None:
    """``files`` are those in it, if it is a zip."""
    if start.startswith(_OLD_OFFICE):
        return "xls"
    return next((form for name, form in _TELLTALES.items() if name in files), None)


def read_workbook(content: pa.Buffer, form: str, options: ReadOptions, limits: Limits) -> Table:
    skips = Skips()
    if errors := _inspect(content, limits):
        skips.warnings.append(
            f"The workbook has cells with the error {listed(errors)}, which read as missing."
        )
    with _reporting_damage(), CalamineWorkbook.from_filelike(io.BytesIO(content)) as book:
        sheet = _choose(book, options, limits, skips.warnings)
        sample = _sample(sheet, options)
        header = find_header(sample, options.header_row)
        if header is None:
            raise InputError(f"Sheet {quoted(sheet.name)} is empty. Name another with the option sheet.")
        skips.add_above(header, sample, inferred=options.header_row is None)
        rows = islice(sheet.iter_rows(), header.number, None)
        columns: list[list[Any]] = [[] for _ in header.cells]
        while some := list(islice(rows, _ROWS_AT_ONCE)):
            for column, cells in zip(columns, zip(*some, strict=True), strict=True):
                column.extend(cells)
    for name, column in zip(header.cells, columns, strict=True):
        if any(type(cell) is float and abs(cell) >= EXACT_BELOW for cell in column):
            skips.warnings.append(
                f"Column {quoted(name)} has numbers of more than 15 digits, which a spreadsheet rounds. "
                "If they are ids, export them again as text."
            )
    body = pa.table([_to_array(column, options) for column in columns], names=list(header.cells))
    lines = range(header.number + 1, header.number + 1 + body.num_rows)
    return trimmed(body, lines, header, skips, format=form, sheet=sheet.name)


def _inspect(content: pa.Buffer, limits: Limits) -> list[str]:
    """Checks the size first, as a loaded sheet takes memory for the whole rectangle that its cells span.

    Gives the errors in an xlsx file's cells, which the reader does not tell from empty ones.
    """
    sizes, errors = members(content), set[bytes]()
    limits.check_unpacked(sum(sizes.values()) or len(content))
    for name in sizes:
        rows = columns = 0
        # Reading also shows that the sizes are as declared.
        with open_unpacked(content, limits, name) as stream:
            tail = b""
            for block in blocks_of(stream):
                if "worksheets/" in name and (cells := _FILLED_CELL.findall(tail + block)):
                    letters, numbers = map(set, zip(*cells, strict=True))
                    rows, columns = max(rows, *map(int, numbers)), max(columns, *map(_column_number, letters))
                    limits.check_sheet(rows, columns)
                    errors.update(_ERROR_CELL.findall(tail + block))
                tail = block[-200:]
    return sorted(error.decode() for error in errors - {b"#N/A"})


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))


def _choose(
    book: CalamineWorkbook, options: ReadOptions, limits: Limits, warnings: list[str]
) -> CalamineSheet:
    sheets = [own for own in book.sheets_metadata if own.typ == SheetTypeEnum.WorkSheet]

    def load(name: str) -> CalamineSheet:
        sheet = book.get_sheet_by_name(name)
        limits.check_sheet(sheet.height, sheet.width)
        return sheet

    if options.sheet is not None:
        names = [own.name for own in sheets if header_key(own.name) == header_key(options.sheet)]
        if not names:
            known = listed(own.name for own in sheets)
            raise InputError(f"The workbook has no sheet {quoted(options.sheet)}. Choose from {known}.")
        chosen = load(names[0])
    else:
        best, tables, likeliest = 0, [], None
        for sheet in (load(own.name) for own in sheets if own.visible == SheetVisibleEnum.Visible):
            likeness = _table_likeness(sheet)
            tables += [sheet.name] * (likeness > 1)
            if likeness > best:
                best, likeliest = likeness, sheet
        if likeliest is None:
            raise InputError("The workbook's visible sheets are empty. Put the table on one.")
        chosen = likeliest
        if others := [name for name in tables if name != chosen.name]:
            warnings.append(
                f"Sheet {quoted(chosen.name)} is read, and {counted(len(others), 'other')} left out "
                f"({listed(others)}). To read another, give the option sheet."
            )
    limits.check_columns(chosen.width)
    return chosen


def _table_likeness(sheet: CalamineSheet) -> int:
    """0 for an empty sheet, 1 for notes, 2 for something in columns, 3 for names over rows."""
    sample = _sample(sheet, ReadOptions())
    header = find_header(sample, None)
    if header is None:
        return 0
    if len(header.filled) < 2:
        return 1
    is_form = header.filled[0].endswith(":") or 2 * header.values >= len(header.filled)
    return 2 if is_form or not any(line.filled for line in sample[header.number :]) else 3


def _sample(sheet: CalamineSheet, options: ReadOptions) -> list[Line]:
    if sheet.start is None:
        return []
    rows = islice(sheet.iter_rows(), (options.header_row or sheet.start[0]) + SAMPLE_LINES)
    return [Line(number, [_text(cell) for cell in row]) for number, row in enumerate(rows, 1)]


def _to_array(cells: Sequence[Any], options: ReadOptions) -> pa.Array:
    """Fractions stay numbers. All else is text as in a CSV, so a whole number can serve as an id."""
    texts = {cell for cell in cells if type(cell) is str}
    fractions = any(type(cell) is float and not cell.is_integer() for cell in cells)
    if fractions and texts <= {""} and set(map(type, cells)) <= {float, int, str}:
        return pa.array([None if cell == "" else float(cell) for cell in cells], pa.float64())
    if fractions and (options.decimal == "comma" or any("," in text for text in texts)):
        cells = [
            without_mark(cell) if type(cell) is float and not cell.is_integer() else cell for cell in cells
        ]
    return pa.array([_text(cell) or None for cell in cells], pa.string())


def _text(cell: Any) -> str:
    if type(cell) is str:
        return cell
    if type(cell) is float and cell.is_integer():
        return str(int(Decimal(repr(cell)) if abs(cell) >= EXACT_BELOW else cell))
    if type(cell) is datetime and cell.time() == time():
        return str(cell.date())
    return str(cell).lower()


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except PasswordError:
        raise InputError("The workbook has a password. Save a copy without one.") from None
    except BaseException as error:
        # A panic in the Rust reader is no Exception, and its class cannot be imported.
        if isinstance(error, CalamineError | OSError) or type(error).__name__ == "PanicException":
            raise InputError(f"The workbook cannot be read ({error}). Save it again, or as CSV.") from None
        raise
