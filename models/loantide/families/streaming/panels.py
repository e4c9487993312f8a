"""A file's rows dealt out by loan, so that each share holds whole loans and makes a panel by itself."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from loantide.compiled import Floats, Ints
from loantide.errors import InputError, TooLargeError, quoted
from loantide.families.calibration import NO_LOANS, later_rows, starts_too_late
from loantide.families.streaming.scratch import Shelves
from loantide.periods import Calendar
from loantide.spec import Spec
from loantide.tables import cells
from loantide.tables.blocks import Block, Whole, joined_warnings, over_blocks
from loantide.tables.distinct import text_hashes
from loantide.tables.panel import Panel, build_panel, check_span, outcome_columns, stable_order
from loantide.tables.parquet_rows import ParquetRows
from loantide.tables.table import Table, header_key, is_text
from loantide.threads import Progress

ROW, PERIOD, COUNT, DEFAULT, PREPAID, LOAN = (
    f"\0{name}" for name in ("row", "period", "count", "default", "prepaid", "loan")
)
"""Columns kept beside the user's."""
MOST_UNEVENNESS = 4


@dataclass(frozen=True)
class Panels:
    shelves: Shelves
    whole: Whole
    totals: Panel
    """A row for each period that has any."""
    surviving: bool = False

    def __getitem__(self, shelf: int) -> Panel:
        arrow = self.shelves.get(shelf)
        periods = arrow[PERIOD].to_numpy().astype(np.int64)
        counts, defaults = (np.array(arrow[name].to_numpy(), float) for name in (COUNT, DEFAULT))
        prepaid = np.array(arrow[PREPAID].to_numpy(), float) if PREPAID in arrow.column_names else None
        table = Block(arrow, arrow[ROW].to_numpy(), self.whole)
        panel = Panel(table, periods, counts, defaults, {}, None, prepaid)
        return panel.survivors() if self.surviving else panel

    def each(self, progress: Progress) -> Iterator[int]:
        return reported(self.shelves.filled, progress)

    def survivors(self) -> "Panels":
        return replace(self, totals=self.totals.survivors(), surviving=True)


def reported(shelves: list[int], progress: Progress) -> Iterator[int]:
    for done, shelf in enumerate(shelves):
        progress(done / len(shelves))
        yield shelf


def used_columns(spec: Spec) -> list[str]:
    names = [*outcome_columns(spec), spec.columns.loan, spec.columns.weight, *spec.tape_columns]
    return list(dict.fromkeys(filter(None, names)))


def survey_whole(rows: ParquetRows, spec: Spec, size: int, progress: Progress) -> Whole:
    """Only the columns whose type leaves their meaning open are read."""
    whole, head, columns = Whole(rows.head), rows.head, spec.columns
    sides = [own for own in (spec, spec.prepayment_spec) if own]
    dates = [columns.period, *(own.by for side in sides for own in side.factors if own.cohort_months)]
    numbers = [own.column for side in sides for own in side.tape_terms if not own.categorical]
    numbers += [columns.weight or "", *(outcome_columns(spec) if columns.count else ())]
    found = {}
    for name in filter(None, [*numbers, *dates]):
        if name in head:
            kind = head.column(name).type
            kind = kind.value_type if pa.types.is_dictionary(kind) else kind
            if is_text(kind) or (name in dates and (pa.types.is_integer(kind) or pa.types.is_floating(kind))):
                found[header_key(name)] = name in dates
    done = 0
    for arrow in rows.blocks(size, found) if found else ():
        progress(done / len(rows))
        done += len(arrow)
        for name in arrow.column_names:
            whole.witness(name, arrow[name], dates=found[header_key(name)])
    return whole


def deal(
    rows: ParquetRows,
    whole: Whole,
    spec: Spec,
    span: tuple[Calendar, int],
    size: int,
    shelves: Shelves,
    warnings: list[str],
    progress: Progress,
) -> int:
    """Put the rows up to the ``span``'s last period on shelves of about ``size``. Gives their last period."""
    (calendar, last), loan, count = span, spec.columns.loan, -(-len(rows) // size)
    said: list[str] = []
    opening: dict[int, int] = {}
    """By period, its first row. Only each block's least and greatest periods are there."""

    def numbered() -> Iterator[Block]:
        done = 0
        for arrow in rows.blocks(size, used_columns(spec)):
            progress(done / len(rows))
            yield Block(arrow, np.arange(done, done + len(arrow)) + 1, whole)
            done += len(arrow)

    def sort(block: Block) -> tuple[pa.Table, Ints, dict[int, int]]:
        periods = cells.periods(block, spec.columns.period, calendar)
        later = later_rows(block, periods, last, calendar, said)
        ends = periods.min(), periods.max(where=~later, initial=periods.min())
        shares = _shares(block.column(loan), count) if loan in block else (block.numbers - 1) // size
        shares[later] = count
        sizes = np.bincount(shares, minlength=count + 1)[:count]
        arrow = block.arrow.append_column(ROW, [block.numbers]).append_column(
            PERIOD, [periods.astype(np.int32)]
        )
        firsts = {int(own): int(block.numbers[np.argmax(periods == own)]) for own in ends}
        return arrow.take(stable_order(shares, count + 1)[: sizes.sum()]).combine_chunks(), sizes, firsts

    for arrow, sizes, firsts in over_blocks(sort, numbered()):
        opening, ends = firsts | opening, np.cumsum(sizes)
        for shelf in np.flatnonzero(sizes).tolist():
            shelves.put(shelf, arrow[ends[shelf] - sizes[shelf] : ends[shelf]])
    if not (kept := {period: row for period, row in opening.items() if period <= last}):
        raise starts_too_late(calendar, min(opening))
    check_span(Block(pa.table({}), np.array([*kept.values()]), whole), np.array([*kept]), calendar)
    if max(shelves.rows.values()) > MOST_UNEVENNESS * max(size, 100_000):
        raise TooLargeError(
            f"So many rows share an id in the column {quoted(loan)}, or have none, that they cannot be "
            "checked within LOANTIDE_MAX_MEMORY_BYTES. Give every loan its own id."
        )
    warnings.extend(joined_warnings(said))
    return max(kept)


def make_panels(
    dealt: Shelves,
    whole: Whole,
    spec: Spec,
    calendar: Calendar,
    shelves: Shelves,
    warnings: list[str],
    progress: Progress,
) -> Panels:
    """Repeats and rows after a default are found as in memory, since a loan's rows lie together, in order."""
    said: list[str] = []
    kept = {header_key(name) for name in (ROW, PERIOD, *spec.tape_columns, spec.columns.weight or ROW)}

    def build(shelf: int) -> tuple[pd.DataFrame, dict[int, list[str]]]:
        arrow = dealt.get(shelf).combine_chunks()
        periods, numbers = arrow[PERIOD].to_numpy().astype(np.int64), arrow[ROW].to_numpy()
        panel = build_panel(Block(arrow, numbers, whole), periods, spec, calendar, (), said)
        outcomes = {COUNT: panel.counts, DEFAULT: panel.defaults, PREPAID: panel.prepaid}
        given = {name: values for name, values in outcomes.items() if values is not None}
        columns = {name: panel.table.column(name) for name in arrow.column_names if header_key(name) in kept}
        columns |= {name: values.astype(outcome_type(spec)) for name, values in given.items()}
        if spec.columns.weight:
            named = spec.columns.loan in panel.table
            columns[LOAN] = (
                cells.identifiers(panel.table, spec.columns.loan)[0] if named else np.arange(len(panel))
            )
        shelves.put(shelf, pa.table(columns))
        return sums_by(panel.periods, given), panel.defaulted

    defaulted: dict[int, list[str]] = {}
    totals = pd.DataFrame()
    for sums, gone in over_blocks(build, reported(dealt.filled, progress)):
        totals = added([totals, sums])
        for period, loans in gone.items():
            defaulted.setdefault(period, []).extend(loans)
    if totals.empty:
        raise InputError(NO_LOANS)
    warnings.extend(sorted(joined_warnings(said), key=lambda own: "after_default" in own))
    return Panels(shelves, whole, panel_of(whole.head, totals.index.to_numpy(), totals, defaulted))


def outcome_type(spec: Spec) -> type:
    """The narrowest that holds a row's loans and defaults."""
    return np.float64 if spec.columns.count or spec.columns.weight else np.uint8


def sums_by(keys: Ints, columns: dict[str, Floats]) -> pd.DataFrame:
    """The keys are in order."""
    starts = np.flatnonzero(np.diff(keys, prepend=keys[:1] - 1))
    return pd.DataFrame({name: np.add.reduceat(own, starts) for name, own in columns.items()}, keys[starts])


def added(frames: Iterable[pd.DataFrame]) -> pd.DataFrame:
    filled = [own for own in frames if len(own)]
    return pd.concat(filled).groupby(level=0).sum() if filled else pd.DataFrame()


def panel_of(table: Table, periods: Ints, sums: pd.DataFrame, defaulted: dict[int, list[str]]) -> Panel:
    """A panel whose rows stand for many. Its ``table`` serves only for the notes on its columns."""
    counts, defaults, prepaid = (np.array(sums.get(name, ()), float) for name in (COUNT, DEFAULT, PREPAID))
    empty = Block(pa.table({ROW: np.zeros(len(periods))}), np.zeros(len(periods), np.int64), Whole(table))
    return Panel(
        empty, np.array(periods), counts, defaults, defaulted, None, prepaid if len(prepaid) else None
    )


def _shares(ids: pa.ChunkedArray, count: int) -> Ints:
    """The same for ids that ``cells.identifiers`` takes for one. What is no id is refused there."""
    if pa.types.is_integer(ids.type):
        keys = ids.fill_null(0).to_numpy().astype(np.uint64)
    elif pa.types.is_floating(ids.type):
        keys = (ids.to_numpy().astype(np.float64) + 0.0).view(np.uint64)
    else:
        try:
            text = pc.utf8_trim_whitespace(ids.cast(pa.large_string())).fill_null("")
        except pa.ArrowException:
            return np.arange(len(ids)) % count
        keys = text_hashes(text)
    shares: Ints = (pd.util.hash_array(keys) % np.uint64(count)).astype(np.int64)
    return shares
