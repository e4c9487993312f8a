"""Result tables to files."""

from collections.abc import Sequence
from typing import Literal

import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from pyarrow import csv

from loantide.tables.formats.xlsx import write_xlsx
from loantide.tables.table import is_text

Format = Literal["csv", "parquet", "arrow", "xlsx"]

_RUNS = r"^(\s*[=+\-@]|[\t\r])"
_SIGNED_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"


def write(table: pa.Table, form: Format, *, escape: bool = True, warnings: Sequence[str] = ()) -> pa.Buffer:
    """``escape`` puts an apostrophe before CSV text that a spreadsheet would run as a formula.

    A workbook has a sheet for the ``warnings``.
    """
    if form == "xlsx":
        return write_xlsx(table, warnings)
    sink = pa.BufferOutputStream()
    if form == "parquet":
        pq.write_table(table, sink, use_dictionary=False)
    elif form == "arrow":
        with pa.ipc.new_stream(sink, table.schema) as writer:
            writer.write_table(table)
    else:
        csv.write_csv(_escaped(table) if escape else table, sink)
    return sink.getvalue()


def _escaped(table: pa.Table) -> pa.Table:
    names = _escape(pa.chunked_array([table.column_names], pa.string())).to_pylist()
    return pa.table([_escape(column) for column in table.columns], names=names)


def _escape(column: pa.ChunkedArray) -> pa.ChunkedArray:
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if not is_text(column.type):
        return column
    runs = pc.match_substring_regex(column, _RUNS)
    if not pc.any(runs).as_py():
        return column
    runs = pc.and_not(runs, pc.match_substring_regex(column, _SIGNED_NUMBER))
    return pc.if_else(runs, pc.utf8_replace_slice(column, 0, 0, "'"), column)
