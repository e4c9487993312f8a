"""Cure probation: how long ago a rule last put each loan in stage 2 or 3.

A run's loans table holds the stage that its rules gave, and the months since those of *earlier* periods gave
stage 2 and 3. So a later run can count on from it, and a re-run of its period can start where it started.
"""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loantide.compiled import Floats, Ints
from loantide.errors import InputError, counted, listed, quoted
from loantide.provisioning.policy import Probation
from loantide.tables import cells
from loantide.tables.table import Table, header_key
from loantide.version import Version

RULE_STAGE = "rule_stage"
MONTHS_SINCE = ("months_since_stage_2", "months_since_stage_3")

_STAGES = {f"{word}{stage}": stage for stage in (1, 2, 3) for word in ("", "s", "stage", "stage ", "stage_")}
_READ = ("loan", "period", "stage", RULE_STAGE, *MONTHS_SINCE)


@dataclass(frozen=True)
class Cures:
    probation: Probation
    months_since: Floats
    """For stage 2 and 3, (2, loans). NaN where no rule has given that stage."""

    @property
    def stages(self) -> Ints:
        """The stage that probation holds each loan in."""
        (since_2, since_3), own = self.months_since, self.probation
        in_2 = (since_2 < own.stage_2_months) | (since_3 < own.stage_3_months + own.stage_2_months)
        return np.where(since_3 < own.stage_3_months, 3, 1 + in_2)


def read_cures(
    version: Version, table: Table, probation: Probation, previous: pa.Table | None, warnings: list[str]
) -> Cures:
    months = np.full((2, len(table)), np.nan)
    if probation.on_tape:
        columns = (probation.months_since_stage_2_column, probation.months_since_stage_3_column)
        for place, column in enumerate(columns):
            if column:
                months[place] = _months(table, column)
                if (empty := np.isnan(months[place])).any():
                    warnings.append(
                        f"{quoted(column)} is empty in {table.mention(empty)}, "
                        f"taken as never in stage {place + 2}."
                    )
    elif previous is None:
        warnings.append("There is no previous run, so no loan starts on probation.")
    else:
        places = [place for place, name in enumerate(previous.column_names) if header_key(name) in _READ]
        months = _carried(version, table, Table(previous.select(places)), warnings)
    return Cures(probation, months)


def read_stages(table: Table, column: str) -> Ints:
    """1, 2 or 3, also written as "Stage 2" or "S2"; and 0 where the cell is empty."""
    found = cells.labels(table, column)
    values = [0 if own is None else _STAGES.get(own.casefold(), -1) for own in found.values]
    stages: Ints = np.array(values, np.int64)[found.codes]
    table.refuse(column, stages < 0, "is not a stage", "Write 1, 2 or 3.")
    return stages


def _months(table: Table, column: str) -> Floats:
    months = cells.numbers(table, column)
    table.refuse(column, months < 0, "is negative", "Give the months, or leave it empty for never.")
    return months


def _carried(version: Version, table: Table, previous: Table, warnings: list[str]) -> Floats:
    column = version.spec.columns.loan
    if column not in table:
        raise InputError(
            f"Probation follows loans by their id, and the tape has no column {quoted(column)}. "
            'Add it, or give "months_since_stage_2_column" and "months_since_stage_3_column".'
        )
    try:
        earlier, months = _distinct_ids(previous, "loan"), _months_today(version, previous, warnings)
    except InputError as error:
        raise InputError(f"In the previous run's loans: {error}") from None
    places = pc.index_in(_distinct_ids(table, column), earlier).fill_null(-1).to_numpy()
    if len(places) and (places < 0).all():
        warnings.append(
            "The previous run has none of these loans, so no probation carries on. "
            "Check that both write their ids alike, leading zeros included."
        )
    elif (new := places < 0).any():
        warnings.append(f"The previous run lacks {table.mention(new)}, which no probation holds.")
    return np.pad(months, ((0, 0), (0, 1)), constant_values=np.nan)[:, places]


def _distinct_ids(table: Table, column: str) -> pa.Array:
    if column not in table:
        raise InputError(f"There is no column {quoted(column)}. Give a provision's loans table.")
    codes, ids = cells.identifiers(table, column)
    remedy = "Probation follows loans by their id, so give each its own."
    table.refuse(column, np.bincount(codes)[codes] > 1, "is the id of several rows", remedy)
    return ids


def _months_today(version: Version, previous: Table, warnings: list[str]) -> Floats:
    if absent := [name for name in ("period", "stage") if name not in previous]:
        raise InputError(f"There is no column {listed(absent)}. Give a provision's loans table.")
    calendar, now = version.calendar, version.state.period
    elapsed = version.period - cells.periods(previous, "period", calendar)
    previous.refuse("period", elapsed < 0, f"is after this run's period, {now}", "Give an earlier run.")
    if (gap := int(elapsed.max(initial=0)) - 1) > 0:
        warnings.append(
            f"No run covers the {counted(gap, 'period')} between the previous run and {now}. "
            "Probation takes it that no rule was met then."
        )
    if (elapsed == 0).any():
        warnings.append(
            f"The previous run is of this same period, {now}, so this one replaces it, and its stages "
            "start no probation. To close a new period, advance the model with that period's outcomes first."
        )
    column = RULE_STAGE if RULE_STAGE in previous else "stage"
    stages = read_stages(previous, column)
    previous.refuse(column, stages == 0, "is empty", "Give every loan its stage.")
    months = np.full((2, len(previous)), np.nan)
    for place, name in enumerate(MONTHS_SINCE):
        if name in previous:
            months[place] = _months(previous, name)
        # What a run of this same period found is replaced by this one, and so starts no probation.
        months[place, (stages == place + 2) & (elapsed > 0)] = 0
    months += elapsed * calendar.months
    return months
