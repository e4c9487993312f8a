"""Parquet and Arrow files, measured as they unpack."""

from collections.abc import Iterable

import pyarrow as pa
import pyarrow.parquet as pq

from loantide.errors import InputError
from loantide.limits import Limits

_SIGNATURES = {b"PAR1": "parquet", b"ARROW1": "arrow", b"\xff\xff\xff\xff": "arrow"}


def columnar_format(start: bytes) -> str | None:
    return next((name for signature, name in _SIGNATURES.items() if start.startswith(signature)), None)


def read_columnar(content: pa.Buffer, form: str, limits: Limits) -> pa.Table:
    try:
        return _parquet(content, limits) if form == "parquet" else _arrow(content, limits)
    except (pa.ArrowException, OSError, UnicodeError) as error:
        raise InputError(f"The file is damaged or cut short ({error}). Export it again.") from None


def _parquet(content: pa.Buffer, limits: Limits) -> pa.Table:
    file = pq.ParquetFile(content)
    schema, groups = file.schema_arrow, range(file.num_row_groups)
    limits.check_columns(len(schema))
    limits.check_unpacked(sum(file.metadata.row_group(group).total_byte_size for group in groups))
    # A repeated value takes no room in the file, but some in every row. Text takes at least its offset.
    row_bits = sum(field.type.bit_width if pa.types.is_primitive(field.type) else 32 for field in schema)
    limits.check_unpacked(file.metadata.num_rows * row_bits // 8)
    parts = _within(map(file.read_row_group, groups), limits)
    return pa.concat_tables(parts) if parts else schema.empty_table()


def _arrow(content: pa.Buffer, limits: Limits) -> pa.Table:
    if content[:6].to_pybytes() == b"ARROW1":
        reader = pa.ipc.open_file(content)
        batches = map(reader.get_batch, range(reader.num_record_batches))
    else:
        batches = reader = pa.ipc.open_stream(content)
    limits.check_columns(len(reader.schema))
    arrow = pa.Table.from_batches(_within(batches, limits), reader.schema)
    arrow.validate(full=True)
    return arrow


def _within(parts: Iterable[pa.Table | pa.RecordBatch], limits: Limits) -> list[pa.Table | pa.RecordBatch]:
    kept, size = [], 0
    for part in parts:
        size += part.get_total_buffer_size()
        limits.check_unpacked(size)
        kept.append(part)
    return kept
