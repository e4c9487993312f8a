"""One row per loan (opened, closed, how it ended) to a panel."""

import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import Literal, Self

import numpy as np
import pandas as pd
import pyarrow as pa
from pydantic import model_validator

from loantide.compiled import Flags, Floats, Ints
from loantide.errors import InputError, counted, listed, quoted
from loantide.periods import MOST_PERIODS, Calendar, Frequency
from loantide.spec import Columns, Label, Name, Period, Spec, Term, Value, refuse_repeats
from loantide.tables import cells
from loantide.tables.frames import typed_column
from loantide.tables.hindsight import reveals_outcome
from loantide.tables.panel_file import PanelFile, Progress, flags, period_labels, repeated, write_panel
from loantide.tables.reading import read
from loantide.tables.survey import survey
from loantide.tables.table import Table, header_key, is_text

BATCH_ROWS = 2**18
Ending = Literal["default", "prepaid", "censored"]
_MADE = ("loan", "period", "default", "prepaid", "age", "vintage", "origination")


class Spells(Value):
    """How to read a table that has one row for each loan."""

    endings: dict[Label, Ending]
    """What each value of the `ending` column means. An open loan's cell may be empty."""
    loan: Name = "loan"
    opened: Name = "opened"
    """The column with the date or period in which the loan began."""
    closed: Name = "closed"
    """The column with the date or period in which it ended, empty while it is open."""
    ending: Name = "ending"
    """The column that says how it ended."""
    lgd: Name | None = None
    """A column of realised LGDs, which go into the rows of the defaults only."""
    frequency: Frequency = "monthly"
    first_period: Period | None = None
    """The first period observed. An older loan enters then, at the age it has reached."""
    last_period: Period | None = None
    """The last period observed. By default the latest in which a loan opened or closed."""
    carry: tuple[Name, ...] | None = None
    """The columns to copy into each row. By default all others, except any that give the outcome away."""

    @property
    def read_columns(self) -> list[str]:
        return [self.loan, self.opened, self.closed, self.ending, *([self.lgd] if self.lgd else [])]

    @model_validator(mode="after")
    def _check(self) -> Self:
        refuse_repeats(map(header_key, [*self.read_columns, *(self.carry or ())]), "The column")
        refuse_repeats(map(_ending_key, self.endings), "The ending")
        if taken := [name for name in self.carry or () if header_key(name) in _made(self)]:
            raise ValueError(f"The panel makes its own {listed(taken)}. Rename that column to carry it.")
        return self


def check_spells(table: Table, spells: Spells) -> tuple[Calendar, int | None, int | None]:
    """The calendar and the window's ends. The table's first row is enough."""
    if absent := [name for name in [*spells.read_columns, *(spells.carry or ())] if name not in table]:
        raise InputError(
            f"The table has no column {listed(absent)}. Its columns are {listed(table.names, 30)}. "
            "Name the right ones in the options loan, opened, closed and ending."
        )
    if not len(table):
        raise InputError("The table has no rows. Give one for each loan.")
    calendar = cells.calendar_of(table, spells.opened, spells.frequency)
    start = _bound(spells.first_period, calendar, "first_period")
    end = _bound(spells.last_period, calendar, "last_period")
    if start is not None and end is not None and start > end:
        raise InputError(
            f"No whole period lies from {spells.first_period} to {spells.last_period}. Correct one."
        )
    return calendar, start, end


def convert_spells(
    table: Table, spells: Spells, out: Path, progress: Progress | None = None, batch_rows: int = BATCH_ROWS
) -> PanelFile:
    calendar, start, end = check_spells(table, spells)
    warnings = list(table.warnings)
    codes, ids = cells.identifiers(table, spells.loan)
    table.refuse(
        spells.loan, np.bincount(codes)[codes] > 1, "has more than one row", "Keep one for each loan."
    )
    opened = cells.periods(table, spells.opened, calendar)
    closed = cells.periods(table, spells.closed, calendar, optional=True)
    table.refuse(spells.closed, closed < opened, "is before the loan was opened", "Correct one of the two.")
    is_open = closed == cells.NO_PERIOD
    default, prepaid = _outcomes(table, spells, is_open)
    if end is None:
        end = int(np.where(is_open, opened, closed).max())
        if is_open.any():
            warnings.append(
                f"Took {counted(int(is_open.sum()), 'open loan')} as observed up to {calendar.label(end)}, "
                "the latest period in the table. If that is wrong, give the option last_period."
            )
    first, last = opened if start is None else np.maximum(opened, start), np.minimum(closed, end)
    lengths = np.maximum(last - first + 1, 0)
    problem = f"is more than {MOST_PERIODS:,} periods before the loan's last"
    table.refuse(
        spells.opened, lengths > MOST_PERIODS, problem, "Correct it, or give the option first_period."
    )
    if (outside := lengths == 0).any():
        warnings.append(f"Left out {table.mention(outside)} of loans that lie outside the window.")
    if (later := (closed > end) & (default | prepaid) & ~outside).any():
        warnings.append(f"Censored {table.mention(later)} of loans that ended after {calendar.label(end)}.")
    carried = _carried(table, spells, default, prepaid, is_open, warnings)
    lgd = _lgds(table, spells.lgd, default, warnings) if spells.lgd else None
    ids = ids.take(codes)
    warnings += table.notes

    def batches() -> Iterator[pa.Table]:
        ends = np.cumsum(lengths)
        cuts = np.flatnonzero(np.diff(ends // batch_rows)) + 1
        for low, high in zip([0, *cuts], [*cuts, len(ends)], strict=True):
            if progress:
                progress(float(ends[low] - lengths[low]) / max(int(ends[-1]), 1))
            own = lengths[low:high]
            within = np.repeat(np.arange(high - low), own)
            loan = within + low
            period = first[loan] + np.arange(len(loan)) - np.repeat(np.cumsum(own) - own, own)
            ending = period == closed[loan]
            columns = {
                "loan": repeated(ids[low:high], within),
                "period": period_labels(period, calendar),
                "default": flags(ending & default[loan]),
                "prepaid": flags(ending & prepaid[loan]),
                "age": (period - opened[loan]).astype(np.int32),
                "vintage": _vintages(opened[loan], calendar).astype(np.int32),
                "origination": period_labels(opened[loan], calendar),
            }
            if lgd is not None:
                columns["lgd"] = pa.array(np.where(ending, lgd[loan], np.nan), from_pandas=True)
            yield pa.table(columns | {name: repeated(own[low:high], within) for name, own in carried.items()})

    counts = write_panel(
        batches(), out, lambda: "Every loan lies outside the window. Correct first_period or last_period."
    )
    has_maturity = any(header_key(name) == "maturity" for name in carried)
    columns = Columns(lgd="lgd" if spells.lgd else None, maturity="maturity" if has_maturity else None)
    spec = Spec(frequency=spells.frequency, columns=columns, terms=(Term("age", ages=True),))
    return PanelFile(path=out, layout="One row per loan", spec=spec, warnings=tuple(warnings), **counts)


def _made(spells: Spells) -> tuple[str, ...]:
    return (*_MADE, "lgd") if spells.lgd else _MADE


def _bound(text: str | None, calendar: Calendar, name: str) -> int | None:
    """A day takes in only whole periods, since a part of one would understate the default rate."""
    if text is None:
        return None
    period = calendar.find(text.strip())
    if period is None:
        raise InputError(f"{name} is {quoted(text)}, which does not fit the table. Give {calendar.expected}.")
    if not re.fullmatch(r"\d{4}-\d\d-\d\d|\d{8}", text.strip()):
        return period
    day = date.fromisoformat(text.strip())
    if name == "last_period":
        return calendar.last_ended(day)
    return period if (day - calendar.end(period - 1)).days == 1 else period + 1


def _vintages(opened: Ints, calendar: Calendar) -> Ints:
    return opened if calendar.numbered else opened * calendar.months // 12


def _ending_key(value: str | None) -> str:
    return header_key(cells.tidy(value) or "")


def _outcomes(table: Table, spells: Spells, is_open: Flags) -> tuple[Flags, Flags]:
    known = {_ending_key(value): meaning for value, meaning in spells.endings.items()}
    found = cells.labels(table, spells.ending, known)
    meanings = [known.get(_ending_key(value)) for value in found.values]
    empty = found.where([value is None for value in found.values])
    unknown = [value for value, own in zip(found.values, meanings, strict=True) if value and own is None]
    remedy = f"Say in endings whether {listed(unknown)} means default, prepaid or censored."
    unmapped = found.where([own is None for own in meanings])
    table.refuse(spells.ending, unmapped & ~empty, "is not among the endings", remedy)
    remedy = 'Fill it in, or give "" a meaning in endings.'
    table.refuse(spells.ending, unmapped & ~is_open, "is empty, but the loan is closed", remedy)
    default, prepaid = (
        found.where([own == kind for own in meanings]) & ~(empty & is_open) for kind in ("default", "prepaid")
    )
    remedy = "Give the date on which it defaulted or was prepaid."
    table.refuse(spells.closed, is_open & (default | prepaid), "is empty, but the loan has ended", remedy)
    return default, prepaid


def _lgds(table: Table, name: str, default: Flags, warnings: list[str]) -> Floats:
    values = cells.numbers(table, name)
    if (stray := ~default & (np.nan_to_num(values) != 0)).any():
        warnings.append(f"Left out the LGD in {table.mention(stray)} of loans that did not default.")
    return np.where(default, values, np.nan)


def _carried(
    table: Table, spells: Spells, default: Flags, prepaid: Flags, is_open: Flags, warnings: list[str]
) -> dict[str, pa.Array]:
    used = {header_key(name) for name in spells.read_columns}
    names = list(spells.carry or ())
    if spells.carry is None:
        others = [name for name in table.names if header_key(name) not in used]
        names = [name for name in others if header_key(name) not in _made(spells)]
        if taken := [name for name in others if name not in names]:
            warnings.append(f"Left out {listed(taken)}: the panel makes its own. To keep yours, rename it.")
    typed = _typed(table, names)
    telling = [name for name in names if reveals_outcome(typed.column(name), default, prepaid, is_open)]
    if telling and spells.carry is None:
        names = [name for name in names if name not in telling]
        warnings.append(
            f"Left out {listed(telling)}, which would give away how a loan ended. "
            "To choose the columns yourself, list them in carry."
        )
    elif telling:
        warnings.append(f"Kept {listed(telling)}, which can give away how a loan ended. Fit no term on it.")
    if names:
        warnings.append(
            f"Copied {listed(names, 30)} into every period. "
            "Use as terms only those that were known when the loan was opened."
        )
    return {name: typed.column(name).combine_chunks() for name in names}


def _typed(table: Table, names: list[str]) -> Table:
    """The panel will not remember the file's decimal mark or date order, so they are applied now."""
    wanted, columns = set(map(header_key, names)), {}
    for reading in survey(table).columns if names else ():
        if header_key(reading.name) in wanted:
            columns[reading.name] = column = table.column(reading.name)
            # A column that cannot be typed is refused only if a model uses it.
            with suppress(InputError):
                if is_text(column.type):
                    columns[reading.name] = read(pd.DataFrame({"own": typed_column(table, reading)})).column(
                        "own"
                    )
    return Table(pa.table(columns))
