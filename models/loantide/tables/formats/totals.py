"""Telling a row of totals from a loan. A loan may be called "Total", so a label alone is not enough."""

import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loantide.compiled import Floats
from loantide.tables.formats.header import is_value

_LABEL = re.compile(
    r"((grand|portfolio|overall|sub)[ -]?)?"
    r"(totals?|totaa?l|totale|totaux|sum|summe|somme|suma|gesamt(summe|ergebnis)?|insgesamt)"
    r"( (général|general|loans|portfolio))?\s*(:.*|\(.*\))?",
    re.IGNORECASE,
)


def has_totals_label(cells: Sequence[str]) -> bool:
    return _LABEL.fullmatch(next(filter(None, map(str.strip, cells)), "")) is not None


def is_totals(cells: Sequence[str], above: pa.Table) -> bool:
    """Whether ``cells``, the last row, sums up the rows ``above``."""
    labelled = has_totals_label(cells)
    if not above.num_rows or (not labelled and (cells[0].strip() or above.column(0).null_count)):
        return False
    pairs = list(zip(map(str.strip, cells), above.columns, strict=True))
    filled = [(cell, column) for cell, column in pairs if cell]
    figures = filled[labelled:]
    summands = [_summands(cell, column) if is_value(cell) else -1 for cell, column in figures]
    all_sums = min(summands, default=0) >= 0
    # A small number, such as an age of 3 under 1 and 2, may be a sum by chance.
    telling = any(
        count > 1 and sum(map(str.isdigit, cell)) > 3
        for count, (cell, _) in zip(summands, figures, strict=True)
    )
    if not labelled:
        return all_sums and telling
    label, labels = filled[0]
    if len(cells) == 1 or pc.any(pc.equal(labels.cast(pa.string()), label)).as_py():
        return False
    if all_sums or telling:
        return True
    gaps = sum(not cell and not column.null_count for cell, column in pairs)
    return gaps >= max(len(figures), 2) and all(is_value(cell) for cell, _ in figures)


def _summands(cell: str, column: pa.ChunkedArray) -> int:
    """How many cells other than 0 add up to ``cell``, with either decimal mark. -1 if it is not their sum."""
    for mark in ".,":
        try:
            total, values = _numbers(pa.chunked_array([[cell]]), mark)[0], _numbers(column, mark)
        except pa.ArrowInvalid:
            continue
        rounding = 0.5 * 10.0 ** -sum(map(str.isdigit, cell.partition(mark)[2]))
        if abs(np.nansum(values) - total) <= rounding + 1e-9 * abs(total):
            return int(np.count_nonzero(np.nan_to_num(values)))
    return -1


def _numbers(column: pa.ChunkedArray, mark: str) -> Floats:
    if pa.types.is_string(column.type):
        column = pc.replace_substring_regex(pc.replace_substring(column, "(", "-"), rf"[^0-9{mark}-]", "")
        column = pc.if_else(pc.match_substring_regex(column, "[0-9]"), column, None)
        column = pc.replace_substring(column, mark, ".")
    return np.asarray(column.cast(pa.float64()).to_numpy(), dtype=np.float64)
