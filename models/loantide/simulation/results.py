"""Loss distributions, each figure with its Monte Carlo standard error."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Literal, Self, get_args

import numpy as np
import pandas as pd
import pyarrow as pa
from pydantic import PrivateAttr

from loantide.charts.losses import loss_chart, period_loss_chart
from loantide.compiled import Floats
from loantide.errors import InputError, listed, quoted
from loantide.simulation.sheets import tables_of
from loantide.simulation.tails import Tail, in_order, mean_of, spread_of, tail_of
from loantide.spec import Value, optional

if TYPE_CHECKING:
    from matplotlib.figure import Figure

HISTOGRAM_BINS = 60
LossChart = Literal["distributions", "periods", "cumulative"]


class Histogram(Value):
    edges: tuple[float, ...]
    probabilities: tuple[float, ...]


class Distribution(Value):
    expected_loss: float
    expected_loss_se: float
    standard_deviation: float
    expected_defaults: float
    expected_defaults_se: float
    expected_prepayments: float | None = optional()
    """Where the model or the request has prepayment."""
    expected_prepayments_se: float | None = optional()
    tail: tuple[Tail, ...]
    histogram: Histogram


class _Named(Value):
    name: str


class _Dated(Value):
    horizon_months: int


class HorizonLosses(Distribution, _Dated):
    """Of all that is lost up to the horizon."""


class LossFigures(Value):
    expected_loss: float
    expected_loss_se: float
    tail: tuple[Tail, ...]


class PeriodLosses(Value):
    period: str
    """For a model that steps by years, the step's last period."""
    months: int
    """From the start of the horizon to the period's end."""
    own: LossFigures
    """Of the defaults in this period alone."""
    cumulative: LossFigures


class ShortfallContribution(Value):
    level: float
    contribution: float
    """The segment's mean loss on the whole portfolio's worst paths. They sum to its expected shortfall."""
    contribution_se: float


class _Segment(Value):
    segment: dict[str, str | None]
    """By column, the value that its loans share. Null stands for an empty cell."""
    loans: float
    exposure: float


class SegmentLosses(LossFigures, _Segment):
    """The `tail` is that of the segment by itself."""

    contributions: tuple[ShortfallContribution, ...]
    expected_loss_by_period: tuple[float, ...] = optional(())
    """With `by_period`, one for each of the scenario's `periods`."""


class ScenarioLosses(Distribution, _Named):
    """The figures are those of the longest horizon."""

    horizons: tuple[HorizonLosses, ...] = optional(())
    """One for each of `horizons_months`, the shortest first."""
    periods: tuple[PeriodLosses, ...] = optional(())
    segments: tuple[SegmentLosses, ...] = optional(())
    paths: int | None = optional()
    """With `precision`, the paths drawn for this scenario."""
    precision_reached: bool | None = optional()


class SimulatedLosses(Value):
    period: str
    horizon_months: int
    paths: int
    """The most that any scenario drew."""
    seed: int
    exposure: float
    scenarios: tuple[ScenarioLosses, ...]
    weighted_expected_loss: float | None = optional()
    """Where the scenarios have weights, the weighted mean of their expected losses."""
    weighted_expected_loss_se: float | None = optional()
    warnings: tuple[str, ...] = ()

    def plot(self, chart: LossChart = "distributions") -> "Figure":
        """The scenarios on one matplotlib figure. "periods" and "cumulative" need ``by_period``."""
        first = self.scenarios[0]
        if chart not in get_args(LossChart):
            raise InputError(
                f"Losses have no chart {quoted(chart)}. Choose from {listed(get_args(LossChart))}."
            )
        if chart == "distributions":
            shapes = [
                (own.name, own.histogram.edges, own.histogram.probabilities, own.tail[0].var)
                for own in self.scenarios
            ]
            return loss_chart(shapes, first.tail[0].level, self.horizon_months)
        if not first.periods:
            raise InputError('These losses have no periods to draw. Simulate with "by_period".')
        curves = []
        for scenario in self.scenarios:
            steps = [step.own if chart == "periods" else step.cumulative for step in scenario.periods]
            curves.append(
                (scenario.name, [own.expected_loss for own in steps], [own.tail[0].var for own in steps])
            )
        unit = "Loss in the period" if chart == "periods" else "Cumulative loss"
        return period_loss_chart([own.months for own in first.periods], curves, first.tail[0].level, unit)


class Losses(SimulatedLosses):
    """The result of a simulation. The same model, portfolio, request and ``seed`` repeat it exactly."""

    _contributions: pa.Table | None = PrivateAttr(None)

    def _with_contributions(self, table: pa.Table) -> Self:
        """The rows travel beside the figures, since they are too many for JSON."""
        copy = self.model_copy()
        copy._contributions = table
        return copy

    @property
    def tables(self) -> dict[str, pa.Table]:
        """Those of `periods`, `segments`, `segment_periods` and `contributions` that were asked for."""
        tables = tables_of(self.scenarios)
        return tables if self._contributions is None else tables | {"contributions": self._contributions}

    def __getitem__(self, name: str) -> ScenarioLosses:
        return {scenario.name: scenario for scenario in self.scenarios}[name]

    def to_frame(self, table: str | None = None) -> pd.DataFrame:
        """One of the ``tables``, or else a row for each scenario and level, and each of several horizons."""
        if table is not None:
            if table not in (tables := self.tables):
                raise InputError(
                    f"These losses have no table {quoted(table)}. They have {listed(tables) or 'none'}. "
                    'Ask for one with "by_period", "segments" or "contributions".'
                )
            frame: pd.DataFrame = tables[table].to_pandas()
            return frame
        return pd.DataFrame(
            {
                "scenario": scenario.name,
                **own.model_dump(exclude={"name", "tail", "histogram", "horizons", "periods", "segments"}),
                **dict(tail),
            }
            for scenario in self.scenarios
            for own in scenario.horizons or (scenario,)
            for tail in own.tail
        )


def summarise(
    losses: Floats,
    defaults: Floats,
    levels: Sequence[float],
    prepayments: Floats | None = None,
    weights: Floats | None = None,
) -> Distribution:
    ranked, ranked_weights = in_order(losses, weights)
    # Sums of the same losses in another order differ in their last digits, which is no range to bin.
    top = max(ranked[-1], ranked[0] * (1 + 1e-6) + 1e-9)
    sizes, edges = np.histogram(ranked, HISTOGRAM_BINS, (ranked[0], top), weights=ranked_weights)
    (loss, loss_se), (count, count_se) = mean_of(ranked, ranked_weights), mean_of(defaults, weights)
    prepaid, prepaid_se = (None, None) if prepayments is None else mean_of(prepayments, weights)
    return Distribution(
        expected_loss=loss,
        expected_loss_se=loss_se,
        standard_deviation=spread_of(ranked, ranked_weights),
        expected_defaults=count,
        expected_defaults_se=count_se,
        expected_prepayments=prepaid,
        expected_prepayments_se=prepaid_se,
        tail=tuple(tail_of(ranked, level, ranked_weights) for level in levels),
        histogram=Histogram(edges=edges.tolist(), probabilities=(sizes / sizes.sum()).tolist()),
    )


def figures_of(losses: Floats, weights: Floats | None, levels: Sequence[float]) -> LossFigures:
    ranked, ranked_weights = in_order(losses, weights)
    mean, error = mean_of(ranked, ranked_weights)
    tail = tuple(tail_of(ranked, level, ranked_weights) for level in levels)
    return LossFigures(expected_loss=mean, expected_loss_se=error, tail=tail)
