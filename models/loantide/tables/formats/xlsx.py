"""A result table as a workbook, in which text stays text."""

import io
from collections.abc import Sequence
from datetime import datetime
from typing import Any

import pyarrow as pa

from loantide.errors import InputError, quoted
from loantide.tables.formats.workbook import EXACT_BELOW

MOST_ROWS, MOST_COLUMNS, MOST_CHARACTERS = 1_048_575, 16_384, 32_767
"""What a sheet holds under its header."""

_CREATED = datetime(1980, 1, 1)
"""With a fixed date, the same result is the same file."""


def write_xlsx(table: pa.Table, warnings: Sequence[str]) -> pa.Buffer:
    if table.num_rows > MOST_ROWS or table.num_columns > MOST_COLUMNS:
        raise InputError(
            f"The result has {table.num_rows:,} rows and {table.num_columns:,} columns, and a sheet holds "
            f"{MOST_ROWS:,} and {MOST_COLUMNS:,}. Ask for CSV or Parquet, or send the loans in parts."
        )
    import xlsxwriter  # Slow to import.

    sink = io.BytesIO()
    with xlsxwriter.Workbook(sink, {"constant_memory": True, "use_zip64": True}) as book:
        book.set_properties({"created": _CREATED})
        _add_sheet(book, "Results", table, 14)
        if warnings:
            _add_sheet(book, "Warnings", pa.table({"warning": list(warnings)}), 120)
    return pa.py_buffer(sink.getvalue())


def _add_sheet(book: Any, name: str, table: pa.Table, width: int) -> None:
    sheet, bold = book.add_worksheet(name), book.add_format({"bold": True})
    sheet.freeze_panes(1, 0)
    for column, heading in enumerate(table.column_names):
        sheet.set_column(column, column, max(width, min(len(heading) + 2, 60)))
        _write_text(sheet, 0, column, heading, bold)
    row = 0
    for batch in table.to_batches(2**14):
        for cells in zip(*(column.to_pylist() for column in batch.columns), strict=True):
            row += 1
            for column, cell in enumerate(cells):
                kind = type(cell)
                if (kind is float and cell - cell == 0) or (kind is int and abs(cell) < EXACT_BELOW):
                    sheet.write_number(row, column, cell)
                elif kind is bool:
                    sheet.write_boolean(row, column, cell)
                elif cell is not None and cell == cell:
                    _write_text(sheet, row, column, str(cell))


def _write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> None:
    if len(text) > MOST_CHARACTERS:
        raise InputError(f"row {row}: {quoted(text)} is too long for a sheet's cell. Ask for CSV or Parquet.")
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would take it for its own markup, and copy it into the file unescaped.
        sheet.write_rich_string(row, column, text[0], text[1], text[2:], *style)
    else:
        sheet.write_string(row, column, text, *style)
