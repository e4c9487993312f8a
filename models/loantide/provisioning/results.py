"""A provision: its totals, and the loans that they are summed from."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import pyarrow as pa

from loantide.charts.losses import stage_chart
from loantide.compiled import Floats, Ints
from loantide.errors import InputError, listed, quoted
from loantide.exposures.segments import read_segments
from loantide.provisioning.request import Provisioning
from loantide.spec import Value
from loantide.tables.cells import Labels
from loantide.tables.table import Table
from loantide.tables.tabled import Tabled
from loantide.version import Version

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class ProvisionTotals(Value):
    loans: int
    """A grouped row counts once for each of its loans."""
    exposure: float
    model_ecl: float
    """Before overlays."""
    overlay: float
    ecl: float
    """The provision to book: `model_ecl` plus `overlay`."""
    coverage: float | None
    """`ecl` over `exposure`. Null where there is no exposure."""


class StageProvision(ProvisionTotals):
    stage: int
    reasons: dict[str, int]
    """The loans that are in the stage for each reason."""


class SegmentProvision(ProvisionTotals):
    segment: str | None
    """Null for the loans whose cell is empty."""


class ScenarioProvision(Value):
    name: str
    weight: float
    ecl: float
    """The model's figure in this scenario alone, with each loan in its booked stage."""


class OverlayProvision(Value):
    name: str
    reason: str
    loans: int
    """Those that it covers."""
    amount: float


class ProvisionSummary(ProvisionTotals):
    period: str
    """The first period ahead. The provision stands at its start."""
    decimals: int
    """Of the booked amounts."""
    unrounded_ecl: float
    """`model_ecl` before it was rounded."""
    stages: tuple[StageProvision, ...]
    scenarios: tuple[ScenarioProvision, ...]
    overlays: tuple[OverlayProvision, ...]
    segments: dict[str, tuple[SegmentProvision, ...]]
    """By column. One with very many segments is only in the segments table."""
    warnings: tuple[str, ...]

    def plot(self) -> "Figure":
        return stage_chart(
            [own.stage for own in self.stages],
            [own.model_ecl for own in self.stages],
            [own.overlay for own in self.stages],
            [own.coverage for own in self.stages],
        )


@dataclass(frozen=True)
class Ledger:
    """What each row adds to a total. ``model`` and ``overlay`` are in cents."""

    counts: Floats
    exposure: Floats
    model: Ints
    overlay: Ints
    scale: int

    def totals(self, codes: Ints, groups: int) -> pa.Table:
        """The fields of ``ProvisionTotals``, for each group of rows."""
        loans, exposure, model, overlay = (
            np.bincount(codes, own, groups) for own in (self.counts, self.exposure, self.model, self.overlay)
        )
        ecl = (model + overlay) / self.scale
        return pa.table(
            {
                "loans": loans.astype(np.int64),
                "exposure": exposure,
                "model_ecl": model / self.scale,
                "overlay": overlay / self.scale,
                "ecl": ecl,
                "coverage": pa.array(ecl / np.where(exposure > 0, exposure, 1), mask=exposure <= 0),
            }
        )

    def by(self, segments: Labels) -> pa.Table:
        totals = self.totals(segments.codes, len(segments.values))
        return totals.add_column(0, "segment", pa.array(segments.values, pa.string()))


def segments_of(table: Table, column: str) -> Labels:
    found = read_segments(table, [column])
    return Labels(found.codes, [label for (label,) in found.labels])


@dataclass(frozen=True, repr=False, eq=False)
class Provisions(Tabled[ProvisionSummary]):
    """A portfolio's provision. Its loans, stages and segments each sum to ``ecl``."""

    _version: Version
    _table: Table
    _request: Provisioning
    _ledger: Ledger

    @property
    def ecl(self) -> float:
        """The total to book, overlays included."""
        return self.summary.ecl

    def by(self, column: str) -> pd.DataFrame:
        """The totals by "stage", by "reason", or by any column of the tape."""
        if column == "stage":
            stages = [own.model_dump(exclude={"reasons"}) for own in self.summary.stages]
            return pd.DataFrame(stages).astype({"coverage": float}).set_index("stage")
        source = Table(self.tables["loans"].select(["reason"])) if column == "reason" else self._table
        if column not in source:
            choices = listed(["stage", "reason", *self._table.names], 30)
            raise InputError(f"There is no column {quoted(column)} to sum by. Choose from {choices}.")
        frame: pd.DataFrame = self._ledger.by(segments_of(source, column)).to_pandas()
        return frame.set_index("segment").rename_axis(column)

    def plot(self) -> "Figure":
        """The provision by stage, as a matplotlib figure."""
        return self.summary.plot()

    def __repr__(self) -> str:
        summary = self.summary
        rows = [["", "loans", "exposure", "model", "overlay", "ecl", "coverage"]]
        for name, own in [*((f"stage {own.stage}", own) for own in summary.stages), ("total", summary)]:
            money = (own.exposure, own.model_ecl, own.overlay, own.ecl)
            coverage = "" if own.coverage is None else f"{own.coverage:.2%}"
            rows.append([name, f"{own.loans:,}", *(f"{x:,.{summary.decimals}f}" for x in money), coverage])
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        lines = ("  ".join(map(str.rjust, row, widths)).rstrip() for row in rows)
        return "\n".join([f"Provisions at the start of {summary.period}", *lines])
