"""Anything that holds a table, to a ``Table``. A file's format is recognised by its content."""

import json
import os
from collections.abc import Mapping, Sequence
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from loantide.errors import InputError, quoted
from loantide.limits import Limits, current_limits
from loantide.tables.formats.columnar import columnar_format, read_columnar
from loantide.tables.formats.decoding import ASSUMED_ENCODING, to_utf8
from loantide.tables.formats.delimited import read_delimited
from loantide.tables.formats.unpacking import blocks_of, compression_of, members, open_unpacked, spooled
from loantide.tables.formats.workbook import read_workbook, workbook_format
from loantide.tables.options import FileForm, ReadOptions
from loantide.tables.records import from_records, looks_like_json, parse_json, records_of, to_array
from loantide.tables.table import Table
from loantide.threads import run_blocks

Source = pd.DataFrame | Sequence[Mapping[str, Any]] | str | os.PathLike[str] | bytes | Table
"""A frame, a list of rows, a file's path or its bytes. An Arrow table will do too."""

INFERRED = ReadOptions()

_MOST_WRAPPINGS = 2
_THREADED_ROWS = 100_000
_DOCUMENTS = (".md", ".pdf", ".doc", ".docx", ".html", ".rtf")


def read(source: Source, options: ReadOptions = INFERRED, limits: Limits | None = None) -> Table:
    """``limits`` are those of the environment if not given."""
    if isinstance(source, Table):
        return source
    limits = limits or current_limits()
    if isinstance(source, bytes):
        return read_content(pa.py_buffer(source), options, limits)
    if isinstance(source, str | os.PathLike):
        return read_content(map_file(Path(source)), options, limits)
    if isinstance(source, pd.DataFrame):
        table = Table(_from_frame(source))
    elif isinstance(source, Sequence) and not isinstance(source, str | bytes):
        table = from_records(source, limits)
    elif isinstance(source, pa.Table):
        table = Table(with_plain_types(source))
    else:
        kind = type(source).__name__
        raise InputError(f"A {kind} is not a table. Give a DataFrame, a list of rows or a file.")
    limits.check_columns(len(table.names))
    table.options = options
    return table


def map_file(path: Path) -> pa.Buffer:
    """The file's content, paged in as it is read."""
    try:
        if not path.is_file():
            return pa.py_buffer(path.read_bytes())
        with pa.memory_map(str(path)) as mapped:
            return mapped.read_buffer()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror or error}.") from None


def read_content(content: pa.Buffer, options: ReadOptions = INFERRED, limits: Limits | None = None) -> Table:
    table = _read_file(content, options, limits or current_limits(), _MOST_WRAPPINGS)
    table.options = options
    return table


def _read_file(content: pa.Buffer, options: ReadOptions, limits: Limits, wrappings: int) -> Table:
    start = content[:4096].to_pybytes()
    if len(content) == len(start) and not start.strip():
        raise InputError("The file is empty. Send CSV, a workbook, Parquet, Arrow or JSON.")
    if form := columnar_format(start):
        table = Table(with_plain_types(read_columnar(content, form, limits)))
        table.form = FileForm(format=form)
        return table
    compression = compression_of(start)
    files = list(members(content)) if compression == "zip" else []
    if form := workbook_format(start, files):
        return read_workbook(content, form, options, limits)
    if compression is None:
        return _read_text(content, options, limits)
    if not wrappings:
        raise InputError("The file is packed several times over. Unpack it first.")
    member, inner_options = _member(files, options)
    with open_unpacked(content, limits, member) as stream:
        table = _read_file(spooled(blocks_of(stream)), inner_options, limits, wrappings - 1)
    return _noting(table, compression=compression, sheet=(table.form and table.form.sheet) or member)


def _member(files: list[str], options: ReadOptions) -> tuple[str | None, ReadOptions]:
    """Which file of a zip to read, and how. ``sheet`` names that file, or a sheet of its only workbook."""
    paths = [PurePosixPath(name.lower()) for name in files]
    tables = [
        name
        for name, path in zip(files, paths, strict=True)
        if path.suffix not in _DOCUMENTS and path.stem not in ("readme", "license", "licence")
    ]
    named = any(options.sheet in (name, PurePosixPath(name).name) for name in files)
    if not files or (not named and len(tables) == 1):
        return next(iter(tables), None), options
    return options.sheet, options.model_copy(update={"sheet": None})


def _read_text(content: pa.Buffer, options: ReadOptions, limits: Limits) -> Table:
    content, encoding = to_utf8(content, options.encoding)
    if looks_like_json(content[:4096].to_pybytes()):
        limits.check_json(len(content))
        table = from_records(records_of(parse_json(content.to_pybytes(), limits)), limits)
        table.form = FileForm(format="json")
    else:
        table = read_delimited(content, options, limits)
    if encoding == ASSUMED_ENCODING:
        note = "The file is not UTF-8, so it is read as Windows-1252. If that is wrong, give encoding."
        table.warnings = (note, *table.warnings)
    return _noting(table, encoding=encoding)


def _noting(table: Table, **form: str | None) -> Table:
    table.form = table.form and table.form.model_copy(update=form)
    return table


def _from_frame(frame: pd.DataFrame) -> pa.Table:
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    columns = [column for _, column in frame.items()]
    large = len(frame) > _THREADED_ROWS
    arrays = run_blocks(_from_series, columns) if large else [_from_series(own) for own in columns]
    return pa.table(arrays, names=[str(name) for name in frame.columns])


def _from_series(column: "pd.Series[Any]") -> pa.Array:
    kind = column.cat.categories.dtype if isinstance(column.dtype, pd.CategoricalDtype) else column.dtype
    if isinstance(kind, pd.PeriodDtype | pd.IntervalDtype):
        column = column.astype("str").where(column.notna())
    # Arrow looks for NaN much more slowly than NumPy does.
    complete = column.dtype == np.float64 and not np.isnan(column.to_numpy()).any()
    try:
        return pa.array(column, from_pandas=not complete)
    except (pa.ArrowException, OverflowError):
        return to_array(column.astype(object).where(column.notna(), None).tolist())


def with_plain_types(arrow: pa.Table) -> pa.Table:
    """Few Arrow functions take extension types, or the views in which Polars writes text."""
    for index, field in enumerate(arrow.schema):
        column, (extension, details) = arrow.column(index), _extension_of(field)
        if isinstance(field.type, pa.BaseExtensionType):
            column = pa.chunked_array([chunk.storage for chunk in column.chunks], field.type.storage_type)
        if extension == b"pandas.period":
            column = _period_labels(field.name, column, details)
        elif pa.types.is_string_view(column.type):
            column = column.cast(pa.large_string())
        if column.type != field.type:
            arrow = arrow.set_column(index, field.name, column)
    return arrow


def _extension_of(field: pa.Field) -> tuple[bytes, bytes]:
    """An extension's name and details, which lie in the metadata until its library has registered it."""
    if isinstance(field.type, pa.ExtensionType):
        return field.type.extension_name.encode(), field.type.__arrow_ext_serialize__()
    metadata = field.metadata or {}
    return metadata.get(b"ARROW:extension:name", b""), metadata.get(b"ARROW:extension:metadata", b"")


def _period_labels(name: str, ordinals: pa.ChunkedArray, details: bytes) -> pa.Array:
    """pandas stores a period as a count from 1970, which must not pass for a numbered period."""
    try:
        encoded = ordinals.combine_chunks().dictionary_encode()
        frequency = json.loads(details)["freq"]
        labels = [str(pd.Period(ordinal=own, freq=frequency)) for own in encoded.dictionary.to_pylist()]
    except (ValueError, LookupError, TypeError, OverflowError):
        raise InputError(f"Column {quoted(name)} holds periods that cannot be read. Write dates.") from None
    return pa.array(labels, pa.string()).take(encoded.indices)
