"""A table to a panel: one row for each loan and period, in period order, while the loan is performing."""

from collections.abc import Callable, Collection
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from loantide.compiled import Flags, Floats, Ints, kernel
from loantide.errors import InputError
from loantide.periods import MOST_PERIODS, Calendar
from loantide.spec import Spec
from loantide.tables import cells
from loantide.tables.table import Table, is_text
from loantide.threads import run_blocks


@dataclass(frozen=True)
class Panel:
    """``counts`` is the number of loans in each row, and ``defaults`` how many of them defaulted."""

    table: Table
    periods: Ints
    counts: Floats
    defaults: Floats
    defaulted: dict[int, list[str]]
    """By period, the loans whose later rows are to be left out."""
    waits: Ints | None = None
    """Under a twelve-month outcome, the periods from each row to its loan's default."""
    prepaid: Floats | None = None
    """How many of the row's loans prepaid, if the spec names that column."""

    def __len__(self) -> int:
        return len(self.periods)

    def take(self, positions: Ints) -> "Panel":
        columns: list[NDArray[Any]] = [self.periods, self.counts, self.defaults]
        periods, counts, defaults = run_blocks(lambda column: column.take(positions), columns)
        prepaid = None if self.prepaid is None else self.prepaid[positions]
        waits = None if self.waits is None else self.waits[positions]
        return Panel(self.table.take(positions), periods, counts, defaults, self.defaulted, waits, prepaid)

    def survivors(self) -> "Panel":
        """The loans that did not default in their period, with prepayment as their outcome."""
        assert self.prepaid is not None
        counts = self.counts - self.defaults
        return Panel(self.table, self.periods, counts, self.prepaid, {}).take(np.flatnonzero(counts > 0))


def outcome_columns(spec: Spec) -> list[str]:
    """The columns that every history and observation needs, besides those of the terms."""
    columns = spec.columns
    return [columns.count or columns.loan, columns.period, columns.default, *filter(None, [columns.prepaid])]


def read_outcomes(table: Table, spec: Spec) -> tuple[Floats, Floats]:
    """Each row's number of loans, and of defaults, times its weight. A table without weights is whole."""
    counts, defaults = _unweighted_outcomes(table, spec)
    if spec.columns.weight is None or spec.columns.weight not in table:
        return counts, defaults
    weights = cells.amounts(table, spec.columns.weight, "sampling weight")
    remedy = "Give 1 divided by the row's chance of having been kept, such as 10 for one row in ten."
    table.refuse(spec.columns.weight, (weights < 1) | (weights > 1e9), "is not a sampling weight", remedy)
    return counts * weights, defaults * weights


def read_prepayments(table: Table, spec: Spec) -> Floats | None:
    """How many of each row's loans prepaid, times its weight."""
    other, column = spec.prepayment_spec, spec.columns.prepaid
    if other is None or column is None:
        return None
    (counts, defaults), (_, prepaid) = read_outcomes(table, spec), read_outcomes(table, other)
    remedy = "A loan leaves in one way only. Keep the one that came first."
    table.refuse(
        column,
        defaults + prepaid > counts * (1 + 1e-12),
        "is a prepayment of a loan that also defaults",
        remedy,
    )
    return prepaid


def _unweighted_outcomes(table: Table, spec: Spec) -> tuple[Floats, Floats]:
    columns = spec.columns
    if columns.count is None:
        return np.ones(len(table)), cells.outcomes(table, columns.default)
    counts = cells.counts(table, columns.count, "number of loans")
    defaults = cells.counts(table, columns.default, "number of defaults")
    table.refuse(columns.default, defaults > counts, "exceeds the row's number of loans", "Correct it.")
    # Arrow lends read-only arrays, for which every kernel would be compiled again.
    return np.require(counts, requirements="W"), np.require(defaults, requirements="W")


def check_span(table: Table, periods: Ints, calendar: Calendar) -> None:
    first, last = int(periods.min()), int(periods.max())
    if last - first >= MOST_PERIODS:
        raise InputError(
            f"The periods run from {calendar.label(first)} (row {table.row_numbers(periods == first)[0]}) to "
            f"{calendar.label(last)} (row {table.row_numbers(periods == last)[0]}), which is more than "
            f"{MOST_PERIODS:,}. Correct the one that is mistyped."
        )


def build_panel(
    table: Table, periods: Ints, spec: Spec, calendar: Calendar, gone: Collection[str], warnings: list[str]
) -> Panel:
    """``gone`` holds the loans that defaulted before the table's first period."""
    first, last = int(periods.min()), int(periods.max())
    check_span(table, periods, calendar)
    jobs: list[Callable[[], Any]] = [
        lambda: (*read_outcomes(table, spec), stable_order(periods - first, last - first + 1)),
        lambda: _loans(table, spec.columns.loan, periods) if spec.columns.loan in table else None,
    ]
    (counts, defaults, order), named = run_blocks(lambda job: job(), jobs)
    defaulted: dict[int, list[str]] = {}
    waits = None
    if named:
        loans, ids, by_loan = named
        if not by_loan:
            order = without_repeats(table, spec, loans, len(ids), periods, order, warnings)
        # A group of loans outlives the defaults of its members.
        if spec.after_default == "drop" and spec.columns.count is None:
            closed = pc.is_in(ids, pa.array(gone, pa.string())).to_numpy(zero_copy_only=False)
            late = _after_default(np.arange(len(order)) if by_loan else order, loans, defaults, closed)
            if late.any():
                warnings.append(
                    f"Left out {table.mention(late)} of loans that had already defaulted. "
                    'To keep such rows, set "after_default" to "keep".'
                )
                order = order[~late[order]]
            ended = order[(defaults > 0)[order]]
            for period, loan in zip(periods[ended].tolist(), ids.take(loans[ended]).to_pylist(), strict=True):
                defaulted.setdefault(period, []).append(loan)
            if spec.window > 1:
                ends = np.full(len(ids), last + MOST_PERIODS)
                ends[loans[ended]] = periods[ended]
                waits = ends[loans] - periods
    if spec.columns.count is not None:
        order = order[counts[order] > 0]
    panel = Panel(table, periods, counts, defaults, defaulted, waits, read_prepayments(table, spec))
    return panel if len(order) == len(table) and (order[1:] > order[:-1]).all() else panel.take(order)


def _loans(table: Table, name: str, periods: Ints) -> tuple[Ints, pa.Array, bool]:
    """As ``cells.identifiers``, and whether each loan's rows lie together with their periods rising.

    Servicers' files are sorted so. Only the first id of each run need then be tidied and looked up.
    """
    column = table.column(name)
    if (periods[1:] != periods[:-1]).any() and is_text(column.type) and not column.null_count:
        changes = np.append(True, pc.not_equal(column[1:], column[:-1]).to_numpy())
        if 2 * np.count_nonzero(changes) <= len(changes):
            heads = np.flatnonzero(changes)
            with suppress(InputError):  # It is raised again below, where it counts every row.
                codes, ids = cells.identifiers(table.take(heads), name)
                by_loan = len(ids) == len(heads) and (changes[1:] | (periods[1:] > periods[:-1])).all()
                return np.repeat(codes, np.diff(heads, append=len(changes))), ids, bool(by_loan)
    return *cells.identifiers(table, name), False


def without_repeats(
    table: Table, spec: Spec, loans: Ints, loan_count: int, periods: Ints, order: Ints, warnings: list[str]
) -> Ints:
    earlier, later = _repeats(order, loans, loan_count, periods)
    if not earlier.any():
        return order
    if spec.duplicates == "error":
        remedy = 'Remove the repeats, or set the spec\'s "duplicates" to "keep_last".'
        table.refuse(spec.columns.loan, earlier | later, "has more than one row in this period", remedy)
    warnings.append(
        f"Left out {table.mention(earlier)} that a later row of the same loan and period replaces."
    )
    return order[~earlier[order]]


@kernel
def stable_order(keys: Ints, key_count: int) -> Ints:
    """The positions that sort keys from 0 to ``key_count`` − 1, ties in their given order."""
    starts = np.zeros(key_count + 1, np.int64)
    for key in keys:
        starts[key + 1] += 1
    for key in range(key_count):
        starts[key + 1] += starts[key]
    order = np.empty(len(keys), np.int64)
    for row in range(len(keys)):
        order[starts[keys[row]]] = row
        starts[keys[row]] += 1
    return order


@kernel
def _repeats(order: Ints, loans: Ints, loan_count: int, periods: Ints) -> tuple[Flags, Flags]:
    """Rows that a later one repeats, and rows that repeat an earlier one."""
    earlier, later = np.zeros(len(loans), np.bool_), np.zeros(len(loans), np.bool_)
    last_row = np.full(loan_count, -1, np.int64)
    for row in order:
        before = last_row[loans[row]]
        if before >= 0 and periods[before] == periods[row]:
            earlier[before] = later[row] = True
        last_row[loans[row]] = row
    return earlier, later


@kernel
def _after_default(order: Ints, loans: Ints, defaults: Floats, closed: Flags) -> Flags:
    late = np.zeros(len(loans), np.bool_)
    for row in order:
        late[row] = closed[loans[row]]
        closed[loans[row]] |= defaults[row] > 0
    return late
