"""Anything that holds a table, to a ``Table``. A file's format is recognised by its content."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

from loantide.errors import InputError
from loantide.tables.delimited import read_delimited
from loantide.tables.records import from_records, looks_like_json, parse_json, records_of, to_array
from loantide.tables.table import Table

Source = pd.DataFrame | Sequence[Mapping[str, Any]] | str | os.PathLike[str] | bytes | Table
"""A frame, a list of rows, a file's path or its bytes. An Arrow table will do too."""


def read(source: Source) -> Table:
    if isinstance(source, Table):
        return source
    if isinstance(source, pd.DataFrame):
        return Table(_from_frame(source))
    if isinstance(source, bytes):
        return read_content(pa.py_buffer(source))
    if isinstance(source, str | os.PathLike):
        return read_content(map_file(Path(source)))
    if isinstance(source, Sequence) and not isinstance(source, str | bytes):
        return from_records(source)
    if isinstance(source, pa.Table):
        return Table(_without_views(source))
    raise InputError(f"A {type(source).__name__} is not a table. Give a DataFrame, a list of rows or a file.")


def map_file(path: Path) -> pa.Buffer:
    """The file's content, paged in as it is read."""
    try:
        if not path.is_file():
            return pa.py_buffer(path.read_bytes())
        with pa.memory_map(str(path)) as mapped:
            return mapped.read_buffer()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from None


def read_content(content: pa.Buffer) -> Table:
    start = content[:4096].to_pybytes()
    if not start.strip():
        raise InputError("The file is empty. Send CSV, Parquet, Arrow or JSON.")
    try:
        if start.startswith(b"PAR1"):
            return read(pq.ParquetFile(content).read())
        if start.startswith((b"ARROW1", b"\xff\xff\xff\xff")):
            opener = pa.ipc.open_file if start.startswith(b"ARROW1") else pa.ipc.open_stream
            arrow = opener(content).read_all()
            arrow.validate(full=True)
            return read(arrow)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"The file is damaged or cut short ({error}). Export it again.") from None
    if looks_like_json(start):
        return from_records(records_of(parse_json(content.to_pybytes())))
    return read_delimited(content)


def _from_frame(frame: pd.DataFrame) -> pa.Table:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    arrays = []
    for _, column in frame.items():
        if isinstance(column.dtype, pd.PeriodDtype):
            column = column.astype("str").where(column.notna())
        try:
            arrays.append(pa.array(column, from_pandas=True))
        except (pa.ArrowException, OverflowError):
            arrays.append(to_array(column.astype(object).where(column.notna(), None).tolist()))
    return pa.table(arrays, names=[str(name) for name in frame.columns])


def _without_views(arrow: pa.Table) -> pa.Table:
    """Polars writes text as views, which few Arrow functions take."""
    for index, field in enumerate(arrow.schema):
        if pa.types.is_string_view(field.type):
            arrow = arrow.set_column(index, field.name, arrow.column(index).cast(pa.large_string()))
    return arrow
