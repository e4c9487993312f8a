"""Results as tables for people."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from loantide.charts import money
from loantide.errors import counted
from loantide.scoring.scorer import Scores
from loantide.summary import estimate_cells
from loantide.tables.survey import TableReading
from loantide.version import Version
from loantide_service.cli.terminal import say, show_table

MOST_ROWS = 24
MOST_FACTORS = 4
"""More would not fit on a line."""


def percent(share: float) -> str:
    return f"{100 * share:.3f}%"


def show_reading(rows: int, reading: TableReading) -> None:
    say(f"{counted(rows, 'row')}, {counted(len(reading.columns), 'column')}")
    if form := reading.file:
        facts = form.model_dump(exclude={"skipped"}, exclude_defaults=True)
        say(", ".join(f"{name.replace('_', ' ')}: {value}" for name, value in facts.items()))
        for line in form.skipped:
            say(f"Skipped line {line.line}: {line.reason}", "dim")
    columns = (
        [
            own.name,
            own.type,
            f"decimal {own.decimal}" if own.decimal else (own.date_order or "").replace("_", " "),
            f"{own.missing or 0:,}",
        ]
        for own in reading.columns
    )
    show_table(["Column", "Type", "Written with", "Missing"], columns, left=(0, 1, 2))


def show_estimates(version: Version, *, stderr: bool = True) -> None:
    fit = version.fit
    if fit is None:
        return
    say(
        f"{version.spec.family} model, {version.history[0].period} to {version.history[-1].period}: "
        f"{fit.rows:,} rows, {fit.defaults:,} defaults",
        stderr=stderr,
    )
    say(f"Log-likelihood {fit.log_likelihood:,.3f}, AIC {fit.aic:,.1f}, BIC {fit.bic:,.1f}", stderr=stderr)
    if not fit.converged:
        say("NOT CONVERGED", "bold red", stderr=stderr)
    rows = ([name, *estimate_cells(own)] for name, own in fit.estimates.items())
    show_table(["Parameter", "Estimate", "Std. error", "Clustered", "z (clustered)"], rows, stderr=stderr)


def state_line(period: str, factors: Mapping[str, float]) -> str:
    values = ", ".join(f"{name} at {value:+.3f}" for name, value in factors.items())
    return f"The coming period is {period}" + (f", with {values}." if values else ".")


def show_periods(items: Sequence[Mapping[str, Any]]) -> None:
    """Items of a factor path."""
    if len(items) > MOST_ROWS:
        say(f"The last {MOST_ROWS} of {len(items)} periods:")
    names = list(items[-1]["factors"]) if len(items[-1]["factors"]) <= MOST_FACTORS else []
    rows = (
        [
            item["period"],
            *(f"{item['factors'].get(name, 0):+.3f}" for name in names),
            f"{item['loans']:,}",
            f"{item['defaults']:,}",
            f"{item['expected_defaults']:,.1f}",
        ]
        for item in items[-MOST_ROWS:]
    )
    show_table(["Period", *names, "Loans", "Defaults", "Expected"], rows)


def show_score_summary(scores: Scores, period: str, horizon_months: int) -> None:
    say(f"{horizon_months}-month PD from {period}")
    if len(scores.pd):
        figures = [scores.pd.mean(), *np.quantile(scores.pd, [0.5, 0.9, 0.99, 1])]
        row = [f"{len(scores.pd):,}", *map(percent, figures)]
        show_table(["Rows", "Mean", "Median", "90th", "99th", "Highest"], [row], left=())
    else:
        say("The table has no loans.")


def show_first_scores(scores: Scores) -> None:
    """A term structure and drivers have too many columns to fit, so with them each loan gets a column."""
    first = scores.to_arrow().slice(0, MOST_ROWS)
    names = first.column_names[1:]
    if len(names) > 2:
        first = first.slice(0, 4)
    rows = [
        [row["loan"], *(f"{row[n]:+.3f}" if n.startswith("drivers") else percent(row[n]) for n in names)]
        for row in first.to_pylist()
    ]
    headers = first.column_names
    if len(names) > 2:
        headers, *rows = map(list, zip(headers, *rows, strict=True))
    say()
    show_table([str(header) for header in headers], rows)
    if len(first) < len(scores.pd):
        say(f"The first {len(first)} of {len(scores.pd):,} rows. For all, give --out or pipe them.", "dim")


def show_losses(losses: Mapping[str, Any], *, stderr: bool = True) -> None:
    """A simulation's result as JSON gives it, with a column for each scenario."""
    scenarios = losses["scenarios"]
    say(
        f"Loss over {losses['horizon_months']} months from {losses['period']} on an exposure of "
        f"{money(losses['exposure'])}: {losses['paths']:,} paths, seed {losses['seed']}",
        stderr=stderr,
    )
    rows = [
        ["Expected defaults", *(f"{own['expected_defaults']:,.1f}" for own in scenarios)],
        ["Expected loss", *(_with_error(own, "expected_loss") for own in scenarios)],
        ["Standard deviation", *(money(own["standard_deviation"]) for own in scenarios)],
    ]
    if scenarios[0].get("expected_prepayments") is not None:
        rows.insert(
            1, ["Expected prepayments", *(f"{own['expected_prepayments']:,.1f}" for own in scenarios)]
        )
    for tails in zip(*(own["tail"] for own in scenarios), strict=True):
        level = f"{100 * tails[0]['level']:.10g}%"
        rows.append([f"VaR {level}", *(_with_error(tail, "var") for tail in tails)])
        rows.append([f"Shortfall {level}", *(_with_error(tail, "expected_shortfall") for tail in tails)])
    for horizons in list(zip(*(own.get("horizons", ()) for own in scenarios), strict=True))[:-1]:
        span, level = counted(horizons[0]["horizon_months"], "month"), horizons[0]["tail"][0]["level"]
        rows.append([f"Expected loss, {span}", *(_with_error(own, "expected_loss") for own in horizons)])
        rows.append(
            [f"VaR {100 * level:.10g}%, {span}", *(_with_error(own["tail"][0], "var") for own in horizons)]
        )
    show_table(["", *(own["name"] for own in scenarios)], rows, stderr=stderr)
    say("± is one Monte Carlo standard error.", "dim", stderr=stderr)


def _with_error(figures: Mapping[str, float], name: str) -> str:
    value, error = figures[name], figures[f"{name}_se"]
    return f"{money(value)} ±{error / value:.1%}" if value else money(value)
