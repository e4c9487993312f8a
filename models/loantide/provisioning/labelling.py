"""The loan ids and segments by which a provision and capital are reported."""

from collections.abc import Collection, Mapping
from typing import Any

import pyarrow as pa

from loantide.tables import cells
from loantide.tables.table import Table, header_key
from loantide.version import Version

MOST_LISTED_SEGMENTS = 200
"""Of one column, in the summary."""


def loan_ids(version: Version, table: Table, warnings: list[str]) -> pa.ChunkedArray:
    """As they were sent. Rows that have none are numbered."""
    columns = version.spec.columns
    if columns.loan in table:
        ids = table.column(columns.loan)
        cells.require_ids(table, columns.loan, ids)
        return ids
    if not columns.count:
        warnings.append(f'The tape has no column "{columns.loan}", so its loans are numbered by row.')
    return pa.chunked_array([table.positions + 1])


def segment_name(column: str, taken: Collection[str]) -> str:
    """A tape's column must not pass for one of a result's own."""
    return f"segment[{column}]" if header_key(column) in taken else column


def listed_segments(totals: Mapping[str, pa.Table], warnings: list[str]) -> dict[str, Any]:
    """By column, the rows for a summary."""
    found = {}
    for column, own in totals.items():
        if len(own) <= MOST_LISTED_SEGMENTS:
            found[column] = own.to_pylist()
        else:
            warnings.append(f'"{column}" has {len(own):,} segments, so only the segments table lists them.')
    return found


def stacked(totals: Mapping[str, pa.Table]) -> pa.Table:
    return pa.concat_tables(
        own.add_column(0, "column", pa.repeat(name, len(own))) for name, own in totals.items()
    )
