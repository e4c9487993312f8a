"""Why a provision moved between two runs, to the cent."""

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from loantide.charts.losses import waterfall_chart
from loantide.compiled import Floats, Ints
from loantide.errors import InputError, listed, quoted
from loantide.progress import share_of
from loantide.provisioning.bridge import Inputs, bridge
from loantide.provisioning.expected_loss import ExpectedLoss
from loantide.provisioning.provisioner import staged_losses
from loantide.provisioning.request import Provisioning
from loantide.provisioning.results import Provisions
from loantide.provisioning.rounding import MOST_CENTS, whole_cents
from loantide.provisioning.staging import weighted
from loantide.spec import Value
from loantide.tables import cells
from loantide.tables.table import Table
from loantide.tables.tabled import Tabled
from loantide.threads import Progress, ignore_progress
from loantide.version import Version

if TYPE_CHECKING:
    from matplotlib.figure import Figure

STAGES = (1, 2, 3)


class MovementLines(Value):
    """`opening` and the lines after it sum to `closing`."""

    opening: float
    new_loans: float
    """The model's closing figure for the loans that only the closing tape has."""
    exits: float
    """Less its opening figure for those that only the opening tape has."""
    transfers_to_stage_1: float
    """Opening figures that move with their loans. Each of these three lines sums to 0 over the stages."""
    transfers_to_stage_2: float
    transfers_to_stage_3: float
    stage_transfers: float
    """Measuring those loans in their new stage, with all else as at the opening."""
    ageing_and_exposure: float
    """The later date, and the loans' own columns on the closing tape."""
    macro: float
    """Macro series and columns, the scenarios and their weights."""
    assumptions: float
    """The request's LGD, collateral, exposure profile, discounting and the like."""
    model_version: float
    factor: float
    overlays: float
    rounding: float
    """What booking each loan in whole cents leaves: a few cents a loan at most."""
    closing: float


class MovementSummary(MovementLines):
    opening_period: str
    closing_period: str
    decimals: int
    loans: dict[str, int]
    """How many rows are `new`, `exited`, `stayed`, and among those `transferred`."""
    stages: dict[str, MovementLines]
    """By stage: `1`, `2` and `3`."""
    warnings: tuple[str, ...]

    def plot(self) -> "Figure":
        changes = {line_name(line): getattr(self, line) for line in LINES[1:-1] if getattr(self, line)}
        opening, closing = f"Opening, {self.opening_period}", f"Closing, {self.closing_period}"
        return waterfall_chart((opening, self.opening), changes, (closing, self.closing))


def line_name(line: str) -> str:
    return line.replace("_", " ").capitalize()


LINES = tuple(MovementLines.model_fields)
_TRANSFERS = {stage: f"transfers_to_stage_{stage}" for stage in STAGES}


class Movement(Tabled[MovementSummary]):
    """The change between two provisions. Its tables are loans and stages."""

    @cached_property
    def stages(self) -> pd.DataFrame:
        """Each line by stage, as IFRS 7 reconciles a loss allowance."""
        frame: pd.DataFrame = self.tables["stages"].to_pandas()
        return frame.set_index("line")

    def plot(self) -> "Figure":
        """The lines that are not 0 as a waterfall, on a matplotlib figure."""
        return self.summary.plot()

    def __repr__(self) -> str:
        own = self.summary
        lines = self.stages.rename_axis(None).to_string(float_format=f"{{:,.{own.decimals}f}}".format)
        return f"Movement from {own.opening_period} to {own.closing_period}\n{lines}"


@dataclass(frozen=True)
class Booked:
    """A provision as it is stored: what it was run on, its loans table, and its summary's ``decimals``."""

    version: Version
    table: Table
    request: Provisioning
    loans: pa.Table
    decimals: int

    @classmethod
    def of(cls, run: Provisions) -> Self:
        return cls(run._version, run._table, run._request, run.tables["loans"], run.summary.decimals)


class _Side:
    """One run's rows, with money in the movement's cents."""

    def __init__(self, run: Booked, name: str, decimals: int) -> None:
        self.inputs, loans = Inputs(run.version, run.table, run.request), Table(run.loans)
        try:
            self.ids = _distinct_ids(run.table, run.version.spec.columns.loan)
            if absent := [own for own in ("loan", "stage", *_MONEY) if own not in loans]:
                raise InputError(f"Its loans table has no column {listed(absent)}. Give a provision's own.")
            if not self.ids.equals(cells.identifiers(loans, "loan")[1]) or len(loans) != len(run.table):
                raise InputError("Its loans table does not have its tape's rows. Give the run's own.")
            self.stages = cells.counts(loans, "stage", "stage").astype(np.int64)
            loans.refuse("stage", ~np.isin(self.stages, STAGES), "is not a stage", "Write 1, 2 or 3.")
            self.unrounded, model, total = (cells.amounts(loans, own, "provision") for own in _MONEY)
        except InputError as error:
            raise InputError(f"In the {name} run: {error}", error.faults) from None
        if max(model.sum(), total.sum()) * 10**decimals >= MOST_CENTS:
            raise InputError(
                f"The {name} provision cannot be summed exactly to the other's {decimals} decimals. "
                'Run both with the same "decimals".'
            )
        self.model, self.total = (np.rint(own * 10**decimals).astype(np.int64) for own in (model, total))


_MONEY = ("unrounded_ecl", "model_ecl", "ecl")


def _distinct_ids(table: Table, column: str) -> pa.Array:
    if column not in table:
        raise InputError(
            f"A movement follows loans by their id, and the tape has no column {quoted(column)}."
        )
    codes, ids = cells.identifiers(table, column)
    remedy = "A movement follows loans by their id, so give each its own."
    table.refuse(column, np.bincount(codes)[codes] > 1, "is the id of several rows", remedy)
    return ids


class Reconciler:
    """Building one checks that the two runs can be compared."""

    def __init__(self, before: Provisions | Booked, after: Provisions | Booked) -> None:
        first, last = (own if isinstance(own, Booked) else Booked.of(own) for own in (before, after))
        self._periods = first.version.state.period, last.version.state.period
        if first.version.calendar != last.version.calendar:
            raise InputError(
                f"The runs count periods differently: {listed(self._periods)}. Give two that agree."
            )
        if first.version.period > last.version.period:
            raise InputError(f"The opening run's {self._periods[0]} is after the closing one's. Swap them.")
        self._decimals = max(first.decimals, last.decimals)
        old = self._old = _Side(first, "opening", self._decimals)
        new = self._new = _Side(last, "closing", self._decimals)
        earlier: Ints = pc.index_in(new.ids, old.ids).fill_null(-1).to_numpy().astype(np.int64)
        self._stayed = np.flatnonzero(earlier >= 0)
        self._earlier = earlier[self._stayed]
        self._exited = np.setdiff1d(np.arange(len(old.ids)), self._earlier, assume_unique=True)
        self._moved = np.flatnonzero(old.stages[self._earlier] != new.stages[self._stayed])
        self.warnings: list[str] = []
        self._steps = bridge(old.inputs, new.inputs, earlier, self.warnings) if len(self._stayed) else {}
        if not self._steps:
            self.warnings.append("No loan is on both tapes. Check that they write their ids alike.")
        if len(self._moved) and first.request.staging != last.request.staging:
            self.warnings.append("The staging policy changed, so some transfers may be due to that.")

    def run(self, progress: Progress = ignore_progress) -> Movement:
        old, new, said = self._old, self._new, list(self.warnings)
        stayed, rows = self._stayed, len(new.ids) + len(self._exited)
        # Each of the movement's rows has a place in the opening run, where -1 picks an appended 0.
        places = np.concatenate([np.full(len(new.ids), -1), self._exited])
        places[stayed] = self._earlier
        was, model_was, opening = (np.append(own, 0)[places] for own in (old.stages, old.model, old.total))
        now, model, closing = (
            np.pad(own, (0, len(self._exited))) for own in (new.stages, new.model, new.total)
        )
        cents = {name: np.zeros(rows, np.int64) for name in LINES if name not in _TRANSFERS.values()}
        for name, change in self._remeasured(progress, said).items():
            cents[name][stayed] = whole_cents(change * 10**self._decimals)
        cents["opening"], cents["overlays"] = opening, (closing - model) - (opening - model_was)
        cents["new_loans"], cents["exits"] = model * (was == 0), -model_was * (now == 0)
        cents["rounding"] = closing - np.sum(list(cents.values()), axis=0)
        cents["closing"] = closing

        by_stage = {name: _by_stage(own, now) for name, own in cents.items()}
        by_stage["opening"], by_stage["exits"] = _by_stage(opening, was), _by_stage(cents["exits"], was)
        by_stage["overlays"] = _by_stage(closing - model, now) - _by_stage(opening - model_was, was)
        for stage, name in _TRANSFERS.items():
            moving = model_was * (now == stage)
            by_stage[name] = _by_stage(moving, now) - _by_stage(moving, was)
        loans = {
            "loan": pa.concat_arrays([new.ids, old.ids.take(self._exited)]),
            "opening_stage": pa.array(was, mask=was == 0),
            "closing_stage": pa.array(now, mask=now == 0),
            **{name: own / 10**self._decimals for name, own in cents.items()},
        }
        progress(1.0)
        return self._summed(np.array([by_stage[name] for name in LINES]), pa.table(loans), said)

    def _remeasured(self, progress: Progress, warnings: list[str]) -> dict[str, Floats]:
        """By cause, the unrounded change of each loan that stayed."""
        old, new, moved, parts = self._old, self._new, self._moved, max(len(self._steps), 1)
        stages, opening = new.stages[self._stayed], old.unrounded[self._earlier]
        level = opening.copy()
        if len(moved):
            level[moved] = _measured(
                old.inputs, self._earlier[moved], stages[moved], share_of(progress, 0, parts)
            )
        changes, failed = {"stage_transfers": level - opening}, {}
        for done, (name, inputs) in enumerate(self._steps.items(), 1):
            told, last = share_of(progress, done, parts), done == parts
            try:
                reached = (
                    new.unrounded[self._stayed] if last else _measured(inputs, self._stayed, stages, told)
                )
            except InputError as error:
                # The opening model or assumptions cannot read what the closing ones were brought in for.
                if name == "model_version" or not {"assumptions", "model_version"} & {
                    *list(self._steps)[done:]
                }:
                    raise InputError(f'In measuring "{name}": {error}', error.faults) from None
                failed[name] = error
                continue
            warnings += [
                f'"{own}" is part of "{name}", because it cannot be measured alone: {error}'
                for own, error in failed.items()
            ]
            changes[name], level, failed = reached - level, reached, {}
        return changes

    def _summed(self, by_stage: Ints, loans: pa.Table, warnings: list[str]) -> Movement:
        """``by_stage`` is (lines, stages)."""
        scale, stayed = 10**self._decimals, len(self._stayed)
        total, stages = by_stage.sum(axis=1) / scale, dict(zip(STAGES, by_stage.T / scale, strict=True))
        summary = MovementSummary(
            **dict(zip(LINES, total, strict=True)),
            opening_period=self._periods[0],
            closing_period=self._periods[1],
            decimals=self._decimals,
            loans={
                "new": len(self._new.ids) - stayed,
                "exited": len(self._exited),
                "stayed": stayed,
                "transferred": len(self._moved),
            },
            stages={
                str(stage): MovementLines(**dict(zip(LINES, own, strict=True)))
                for stage, own in stages.items()
            },
            warnings=tuple(warnings),
        )
        lines = {"line": LINES, **{f"stage_{stage}": own for stage, own in stages.items()}, "total": total}
        return Movement(summary, {"loans": loans, "stages": pa.table(lines)})


def _measured(inputs: Inputs, rows: Ints, stages: Ints, progress: Progress) -> Floats:
    losses = ExpectedLoss(inputs.version, inputs.table.take(rows), inputs.assumptions).run(progress)
    return weighted(np.array(inputs.assumptions.weights), staged_losses(losses, stages))


def _by_stage(cents: Ints, stages: Ints) -> Ints:
    return np.array([cents.sum(where=stages == stage) for stage in STAGES])
