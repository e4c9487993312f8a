"""Whether a history's fit would stay within the memory budget, and what is done if it would not."""

import os
from pathlib import Path

from loantide.errors import TooLargeError
from loantide.limits import Limits, current_limits
from loantide.spec import Spec
from loantide.tables.blocks import MOST_BLOCKS_AT_ONCE
from loantide.tables.formats.columnar import columnar_format
from loantide.tables.options import ReadOptions
from loantide.tables.parquet_rows import ParquetRows
from loantide.tables.reading import INFERRED, Source, read
from loantide.tables.table import Table
from loantide.terms.categorical import term_labels

ROW_BYTES = 120
"""What a fit in memory holds for each row besides the table and the design: periods, outcomes, orders."""
LEAST_BLOCK_ROWS, MOST_BLOCK_ROWS = 1000, 1_000_000


def open_history(source: Source, spec: Spec, options: ReadOptions = INFERRED) -> Table | ParquetRows:
    """The table, unless it is a Parquet file too large to fit in memory."""
    if (
        isinstance(source, str | os.PathLike)
        and (path := Path(source)).is_file()
        and os.access(path, os.R_OK)
    ):
        limits = current_limits()
        with path.open("rb") as file:
            form = columnar_format(file.read(8))
        if form == "parquet":
            if must_stream(rows := ParquetRows.of(path, options, limits), spec):
                return rows
        elif path.stat().st_size > limits.memory_budget:
            raise _too_large(path.stat().st_size, limits, "Only Parquet streams from disk. Convert the file")
    return read(source, options)


def must_stream(rows: ParquetRows, spec: Spec) -> bool:
    """It refuses a spec that would have to, and cannot."""
    limits = rows.limits

    def needed(columns: int) -> int:
        return rows.unpacked_bytes + len(rows) * (ROW_BYTES + 8 * columns)

    # Most files are settled by their footer.
    if needed(_columns(spec, None, limits)) <= limits.memory_budget:
        return False
    if (size := needed(_columns(spec, rows.head, limits))) <= limits.memory_budget:
        return False
    if obstacle := _obstacle(spec):
        raise _too_large(
            size, limits, f"{obstacle} cannot stream from disk. Do without it, fit on fewer loans"
        )
    return True


def block_rows(rows: ParquetRows, columns: int) -> int:
    """How many rows of that many ``columns`` to work on at a time. Each is copied a few times on its way."""
    own = 3 * columns * rows.unpacked_bytes // (len(rows) * len(rows.head.names)) + 2 * ROW_BYTES
    return min(
        max(rows.limits.memory_budget // (MOST_BLOCKS_AT_ONCE * own), LEAST_BLOCK_ROWS), MOST_BLOCK_ROWS
    )


def _columns(spec: Spec, head: Table | None, limits: Limits) -> int:
    """The design's width, going by the levels in the first rows. Without those, the most it can be."""
    widths = {}
    for term in spec.terms:
        widths[term.name] = 1 + len(term.breaks) + (term.missing == "indicator")
        if term.categorical and term.levels:
            widths[term.name] = len(term.levels)
        elif term.categorical and head is None:
            widths[term.name] = limits.max_levels
        elif term.categorical and head is not None and term.column in head:
            widths[term.name] = len(term_labels(term, head).values)
    for term in spec.terms:
        if term.interaction:
            widths[term.name] = widths[term.interaction[0]] * widths[term.interaction[1]]
    return 1 + sum(widths.values())


def _obstacle(spec: Spec) -> str | None:
    sides = [own for own in (spec, spec.prepayment_spec) if own]
    terms = [term for own in sides for term in own.terms]
    unbinned = any(factor.residual_bins and factor.groups is None for own in sides for factor in own.factors)
    obstacles = {
        f'The family "{spec.family}"': spec.family not in ("static", "gas"),
        '"outcome_months"': spec.window > 1,
        '"recipe"': spec.recipe,
        '"bands"': spec.bands,
        '"knots": "auto"': any(term.knots == "auto" for term in terms),
        '"lagged_rate"': any(term.lagged_rate for term in terms),
        '"residual_bins"': unbinned,
    }
    return next((name for name, present in obstacles.items() if present), None)


def _too_large(size: int, limits: Limits, advice: str) -> TooLargeError:
    return TooLargeError(
        f"The fit needs about {size:,} bytes of memory, and may take {limits.memory_budget:,}. "
        f"{advice}, or raise LOANTIDE_MAX_MEMORY_BYTES."
    )
