"""A version: its coefficients, its factors, and what it expected."""

from typing import TYPE_CHECKING, Literal, get_args

import numpy as np
from markupsafe import Markup

from loantide.charts import number
from loantide.charts.formats import TIMES
from loantide.charts.models import coefficient_chart, factor_chart
from loantide.charts.outcomes import actual_chart
from loantide.comparison.difference import estimates_of
from loantide.errors import InputError, listed, quoted
from loantide.reports.blocks import NOTHING, charts, empty, facts, figure, joined, notices, table
from loantide.reports.given import Given, read_result
from loantide.simulation.fan import FactorForecast, factor_fan
from loantide.spec.values import label_of
from loantide.summary import estimate_cells
from loantide.version import Estimate, Version

if TYPE_CHECKING:
    from matplotlib.figure import Figure

VersionChart = Literal["factors", "defaults", "coefficients"]
MOST_FACTORS = 6
MOST_COEFFICIENTS = 30
FAN_MONTHS = 36


def plot_version(
    version: Version, chart: VersionChart = "factors", *, horizon_months: int = FAN_MONTHS
) -> "Figure":
    """``horizon_months`` is the length of the factors' fan."""
    if chart not in get_args(VersionChart):
        raise InputError(
            f"A model has no chart {quoted(chart)}. Choose from {listed(get_args(VersionChart))}."
        )
    if chart == "coefficients":
        return _coefficient_chart(version, estimates_of(version))
    if chart == "defaults":
        return _default_chart(version)
    if not (names := _factor_names(version)):
        raise InputError('The model has no factor to draw. Choose "defaults" or "coefficients".')
    return _factor_chart(version, names[:MOST_FACTORS], factor_fan(version, horizon_months))


def version_view(version: Given) -> Markup:
    """How it was fitted, and its estimates."""
    own = read_result(Version, version, "a model")
    headline = {
        "Family": f"{own.spec.family}, {own.spec.frequency}",
        "Calibrated on": str(own.calibration_date),
    }
    if own.history:
        headline["Periods fitted"] = f"{own.history[0].period} to {own.history[-1].period}"
    if (fit := own.fit) and fit.rows:
        headline |= {"Loan-periods": number(fit.rows), "Defaults": number(fit.defaults)}
    if fit and fit.log_likelihood is not None:
        headline["Log-likelihood"] = number(fit.log_likelihood, 1)
    if own.parameters.drift:
        headline["Drift in a year, log-odds"] = number(own.parameters.drift, 3)
    said = [*fit.warnings, *["The fit did not converge."] * (not fit.converged)] if fit else []
    estimates = estimates_of(own)
    figures = [_coefficient_figure(own, estimates, "default")]
    if other := own.prepayment_version:
        prefix = "prepayment."
        theirs = {
            name.removeprefix(prefix): each for name, each in estimates.items() if name.startswith(prefix)
        }
        figures.append(_coefficient_figure(other, theirs, "prepayment"))
    return joined(
        facts(headline),
        notices(said),
        charts(*figures),
        table(
            "Estimates",
            ["Parameter", "Estimate", "Standard error", "Clustered", "z"],
            ([name, *estimate_cells(each)] for name, each in estimates.items()),
        ),
    )


def factor_view(version: Given) -> Markup:
    """The factors' paths with their fan, and actual against expected defaults."""
    own = read_result(Version, version, "a model")
    names, fan, said = _factor_names(own), None, []
    try:
        fan = factor_fan(own, FAN_MONTHS) if names else None
    except InputError as error:
        said.append(f"There is no forecast to draw. {error}")
    if len(names) > MOST_FACTORS:
        said.append(f"These are the {MOST_FACTORS} of {len(names):,} factors that stand farthest from 0.")
    remark = "The fan shows where the baseline's simulated paths go." if fan else ""
    figures = [
        figure(f"Factor path and forecast: {name}", _factor_chart(own, [name], fan), remark)
        for name in names[:MOST_FACTORS]
    ]
    if seen := any(record.loans for record in own.past):
        remark = "Each period is expected from its start."
        if own.history:
            remark += f" The parameters were fitted on the periods to {own.history[-1].period}."
        figures.append(figure("Actual against expected", _default_chart(own), remark))
    return joined(
        charts(*figures),
        notices(said),
        NOTHING if names else empty("This model has no factor, so there is no cycle to draw."),
        NOTHING if seen else empty("No loans have been observed yet. Post a period to compare with."),
    )


def _factor_names(version: Version) -> list[str]:
    """If there are too many to draw, those farthest from 0 come first."""
    now = version.state.every_factor
    return list(now) if len(now) <= MOST_FACTORS else sorted(now, key=lambda name: -abs(now[name]))


def _factor_chart(version: Version, names: list[str], fan: FactorForecast | None) -> "Figure":
    calendar, states = version.calendar, [*version.past, version.state]
    known = {calendar.parse(state.period): state.every_factor for state in states}
    steps = [calendar.parse(period) for period in fan.periods] if fan else [version.period]
    past, ahead = range(min(known), version.period + 1), range(steps[0], steps[-1] + 1)
    paths = {name: [known.get(period, {}).get(name) for period in past] for name in names}
    # A model that steps by years has a quantile for only the first period of each.
    fans = {
        name: [np.interp(ahead, steps, row) for row in rows]
        for name, rows in (fan.factors if fan else {}).items()
        if name in paths
    }
    periods = [calendar.label(period) for period in range(past.start, ahead.stop)]
    return factor_chart(
        periods, paths, fans, "Factor" if version.spec.measurements else "Factor, in log-odds"
    )


def _default_chart(version: Version) -> "Figure":
    past = version.past
    if not any(own.loans for own in past):
        raise InputError("The model has seen no loans, so it has no defaults to draw. Advance it first.")
    return actual_chart(
        [own.period for own in past],
        [own.defaults / own.loans if own.loans else None for own in past],
        [own.expected_defaults / own.loans if own.loans else None for own in past],
        "Period",
        "Default rate in the period",
    )


def _coefficient_names(version: Version) -> list[str]:
    return [name for name in version.parameters.coefficients if name != "intercept"]


def _coefficient_figure(version: Version, estimates: dict[str, Estimate], outcome: str) -> Markup:
    if not (count := len(_coefficient_names(version))):
        return NOTHING
    remark = (
        f"Where {TIMES} says so, a slope is multiplied by its range in the calibration, up to any knot. "
        "Lines are 95% intervals, from clustered standard errors where the fit has them."
    )
    if count > MOST_COEFFICIENTS:
        remark += f" These are the first {MOST_COEFFICIENTS} of {count:,}."
    return figure(f"Effects on {outcome}", _coefficient_chart(version, estimates), remark)


def _coefficient_chart(version: Version, estimates: dict[str, Estimate]) -> "Figure":
    if not (names := _coefficient_names(version)[:MOST_COEFFICIENTS]):
        raise InputError('The model has no terms to draw. Choose "factors" or "defaults".')
    spans = _spans(version)
    labels, values, errors = [], [], []
    for name in names:
        span, own = spans.get(name, 1.0), estimates.get(name)
        error = own and (own.clustered_standard_error or own.standard_error)
        labels.append(name if span == 1 else f"{name} {TIMES}{span:,g}")
        values.append(span * version.parameters.coefficients[name])
        errors.append(span * error if error else None)
    return coefficient_chart(labels, values, errors, "Log hazard" if version.spec.baseline else "Log-odds")


def _spans(version: Version) -> dict[str, float]:
    """The range over which each slope acts, which puts a score beside a category on one axis.

    A change of slope at a knot takes the first slope's range, so that the two can still be added.
    """
    spans: dict[str, float] = {}
    for term in version.spec.terms:
        if term.range and not term.categorical:
            low, high = term.range
            names = [term.name, *(f"{term.name}[>{label_of(knot)}]" for knot in term.breaks)]
            spans |= dict.fromkeys(names, min([high, *term.breaks]) - low)
    return {name: float(f"{span:.2g}") for name, span in spans.items() if span > 0}
