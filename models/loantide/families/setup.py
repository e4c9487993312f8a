"""What every logit family's estimator starts from, and what it gives back."""

from dataclasses import dataclass, field, replace
from datetime import date
from functools import cached_property
from typing import Any

import numpy as np

from loantide.compiled import Floats, Ints
from loantide.errors import InputError, counted
from loantide.estimation import identification
from loantide.estimation.covariance import loan_gradients
from loantide.estimation.likelihood import Sample
from loantide.estimation.parameters import Recursion
from loantide.factors.recursion import Chains
from loantide.families.groups import refuse_twins
from loantide.families.knots.choice import choose_knots
from loantide.families.layout import Layout, lay_out
from loantide.periods import Calendar
from loantide.spec import Spec
from loantide.tables import cells
from loantide.tables.panel import Panel
from loantide.terms.design import Design, build_design
from loantide.terms.fitting import series_paths
from loantide.threads import Progress
from loantide.version import Estimate, KnownState, MacroValues, Version

LEAST_FACTOR_PERIODS = 6
ENOUGH_PERIODS = 12


@dataclass
class Passes:
    """Counts passes over the data. Their number is not known in advance, so progress only approaches 1."""

    progress: Progress
    count: int = 0

    def __call__(self) -> None:
        self.count += 1
        self.progress(1 - 0.9 * 0.93**self.count)


@dataclass(frozen=True)
class Occasion:
    """What a calibration has besides its rows."""

    calendar: Calendar
    calibration_date: date
    macro: dict[str, MacroValues]
    warnings: list[str]
    passes: Passes


@dataclass(frozen=True)
class History(Occasion):
    panel: Panel
    """The rows that may be used, with each period's own outcome."""
    start: Version | None = field(default=None, kw_only=True)
    """An earlier fit of the spec, from which the search may start."""

    def layout(self, spec: Spec, panel: Panel, warnings: list[str]) -> Layout:
        start = KnownState(period=self.calendar.label(int(panel.periods[0])))
        paths = series_paths(spec, self.macro, self.calendar)
        return lay_out(spec, panel, start, int(panel.periods[-1]), paths, warnings)


@dataclass(frozen=True)
class Setup:
    history: History
    spec: Spec
    """With its terms fitted."""
    layout: Layout
    """The rows of the likelihood, with the outcome that it models."""
    design: Design
    chains: Chains
    sample: Sample
    """Its defaults differ from the layout's where a level has none."""

    @cached_property
    def loans(self) -> Ints | None:
        """Each row's loan, if a loan's rows are dependent: where they overlap or were sampled."""
        columns, table = self.spec.columns, self.layout.panel.table
        if self.spec.window == 1 and columns.weight is None:
            return None
        return cells.identifiers(table, columns.loan)[0] if columns.loan in table else np.arange(len(table))

    def loan_gradients(self, recursion: Recursion, parameters: Floats) -> Floats | None:
        """Rows whose cross product is the gradient's variance, if a loan's rows are dependent."""
        if self.loans is None:
            return None
        return loan_gradients(self.sample.likelihood(recursion), parameters, self.loans)


@dataclass(frozen=True)
class Estimated:
    coefficients: Floats
    """Of the design's standardised columns."""
    estimates: dict[str, Estimate]
    """One for each parameter that was fitted, on the data's own scale."""
    log_likelihood: float
    converged: bool
    effective_parameters: float | None = None
    parameters: dict[str, Any] = field(default_factory=dict)
    """The family's own fields of ``Parameters``."""
    covariances: tuple[Floats, ...] = ()
    """Plain and clustered, of the standardised coefficients and then each factor's a and b."""


def prepare(history: History, spec: Spec) -> Setup:
    warnings, paths = history.warnings, series_paths(spec, history.macro, history.calendar)
    layout = history.layout(spec, _closed_cohorts(history, spec), warnings)
    panel = layout.panel
    check_sample(panel, spec, layout.periods - bool(layout.lagged), warnings)
    refuse_twins(spec.factors, layout.cells)
    terms = choose_knots(spec, panel, paths, warnings)
    design = build_design(terms, panel, paths, warnings, layout.lagged)
    fitted = {encoder.term.name: encoder.term for encoder in design.encoders}
    spec = spec.model_copy(update={"terms": tuple(fitted.get(term.name, term) for term in spec.terms)})
    chains = Chains(spec, (), layout.cells)
    outcomes = identification.soften_outcomes(design, panel.counts, panel.defaults, warnings)
    sample = Sample(design.matrix, panel.counts, outcomes, layout.segments(chains))
    return Setup(history, spec, layout, design, chains, sample)


def _closed_cohorts(history: History, spec: Spec) -> Panel:
    """Under a twelve-month outcome, the rows whose year has ended, each with its default in that year."""
    panel, window = history.panel, spec.window
    if panel.waits is None or window == 1:
        return panel
    closed = panel.periods <= panel.periods[-1] - window + 1
    if not closed.any():
        raise InputError(
            'No loan has been observed for a year. Use a longer history, or no "outcome_months".'
        )
    history.warnings.append(
        f"Left {panel.table.mention(~closed)} of the last {window - 1} periods out of the fit, "
        "since their year is still open."
    )
    return replace(panel, defaults=panel.counts * (panel.waits < window)).take(np.flatnonzero(closed))


def check_sample(panel: Panel, spec: Spec, span: int, warnings: list[str]) -> None:
    defaults = panel.defaults.sum()
    if not len(panel):
        raise InputError('No rows are left to fit on. Check the terms that have "missing": "drop" or a lag.')
    if defaults in (0, panel.counts.sum()):
        raise InputError(
            f"{'Every' if defaults else 'No'} row is a default, so there is nothing to fit. "
            f'Check the column "{spec.columns.default}", or use a longer history.'
        )
    periods = np.count_nonzero(panel.periods[1:] != panel.periods[:-1]) + 1
    least = 2
    if spec.family == "gas":
        lags = max(max(factor.order) for factor in spec.factors)
        least = LEAST_FACTOR_PERIODS - 2 + spec.window * (lags + 1)
    if periods < least:
        advice = ', or the "static" family' if periods > 1 else ""
        raise InputError(
            f'The history has {counted(int(periods), "period")}, and this "{spec.family}" model '
            f"needs at least {least}. Use a longer history{advice}."
        )
    if periods < ENOUGH_PERIODS + 4 * (spec.window - 1):
        warnings.append(
            f"With only {periods} periods, the cycle and the clustered standard errors are unreliable."
        )
    if periods < span:
        warnings.append(
            f"{span - periods} of the history's {span} periods have no rows to fit on. "
            "Unless they were dropped, check the spec's frequency."
        )
