"""Simulated losses, responses to a shock, and reverse stress."""

from collections.abc import Iterator, Sequence

from markupsafe import Markup

from loantide.charts import money, number, percent
from loantide.charts.formats import percent_tick
from loantide.charts.losses import response_chart
from loantide.reports.blocks import NOTHING, charts, facts, figure, heading, joined, note, notices, table
from loantide.reports.given import Given, read_result
from loantide.simulation.curves import ImpulseResponses
from loantide.simulation.results import Distribution, ScenarioLosses, SimulatedLosses
from loantide.simulation.reverse.stresser import BreakingPoint
from loantide.simulation.tails import Tail

MOST_CHARTS = 24
"""Of impulse responses. A model with many groups would otherwise take minutes to draw."""
_ERRORS = "Each ± is one Monte Carlo standard error."
_UNITS = {"sd": "sd", "logit": "in log-odds"}


def losses_view(losses: Given) -> Markup:
    own = read_result(SimulatedLosses, losses, "a simulation's losses")
    scenarios = own.scenarios
    worst = max(scenarios, key=lambda scenario: scenario.expected_loss)
    headline = {"Exposure": money(own.exposure), "Horizon": f"{own.horizon_months} months"}
    headline[f"Expected loss, {scenarios[0].name}"] = money(scenarios[0].expected_loss)
    headline[f"Expected loss, {worst.name}"] = money(worst.expected_loss)
    headline[f"{percent_tick(worst.tail[0].level)} VaR, {worst.name}"] = money(worst.tail[0].var)
    if own.weighted_expected_loss is not None:
        headline["Weighted expected loss"] = money(own.weighted_expected_loss)
    figures = [figure("Loss distribution by scenario", own.plot())]
    if len(worst.periods) > 1:
        figures.append(figure("Cumulative loss by period", own.plot("cumulative")))
    names = [scenario.name for scenario in scenarios]
    shorter = zip(*(scenario.horizons[:-1] for scenario in scenarios), strict=True)
    return joined(
        facts(headline),
        notices(own.warnings),
        charts(*figures),
        _loss_table(own.horizon_months, names, scenarios, own.exposure),
        *(_loss_table(each[0].horizon_months, names, each, own.exposure) for each in shorter),
        note(f"From the start of {own.period}, with {own.paths:,} paths and seed {own.seed}. {_ERRORS}"),
        table(
            "Expected loss in each period",
            ["Period", *names],
            (
                [steps[0].period, *(money(step.own.expected_loss) for step in steps)]
                for steps in zip(*(scenario.periods for scenario in scenarios), strict=True)
            ),
        ),
        *map(_segment_table, scenarios),
    )


def _with_error(amount: float, error: float) -> str:
    return f"{money(amount)} ± {percent(error / amount, 1)}" if amount and error else money(amount)


def _loss_table(months: int, names: Sequence[str], losses: Sequence[Distribution], exposure: float) -> Markup:
    rows = [
        ["Expected defaults", *(number(own.expected_defaults, 1) for own in losses)],
        ["Expected loss", *(_with_error(own.expected_loss, own.expected_loss_se) for own in losses)],
        [
            "Share of exposure",
            *(percent(own.expected_loss / exposure if exposure else None) for own in losses),
        ],
        ["Standard deviation", *(money(own.standard_deviation) for own in losses)],
    ]
    if losses[0].expected_prepayments is not None:
        rows.insert(1, ["Expected prepayments", *(number(own.expected_prepayments, 1) for own in losses)])
    for tails in zip(*(own.tail for own in losses), strict=True):
        rows += _tail_rows(tails)
    return table(f"Losses over {months} months", ["Figure", *names], rows)


def _tail_rows(tails: Sequence[Tail]) -> Iterator[list[str]]:
    level = percent_tick(tails[0].level)
    yield [f"{level} VaR", *(_with_error(own.var, own.var_se) for own in tails)]
    shortfalls = (_with_error(own.expected_shortfall, own.expected_shortfall_se) for own in tails)
    yield [f"{level} expected shortfall", *shortfalls]


def _segment_table(scenario: ScenarioLosses) -> Markup:
    if not scenario.segments:
        return NOTHING
    level = percent_tick(scenario.tail[0].level)
    return table(
        f"Segments under {scenario.name}",
        [
            ", ".join(scenario.segments[0].segment),
            *("Loans", "Exposure", "Expected loss", f"Own {level} VaR", f"Part of the {level} shortfall"),
        ],
        (
            [
                ", ".join("(empty)" if label is None else label for label in own.segment.values()),
                number(own.loans),
                *map(
                    money,
                    (own.exposure, own.expected_loss, own.tail[0].var, own.contributions[0].contribution),
                ),
            ]
            for own in sorted(scenario.segments, key=lambda own: -own.expected_loss)
        ),
    )


def responses_view(responses: Given) -> Markup:
    own = read_result(ImpulseResponses, responses, "a set of impulse responses")
    parts, room = [], MOST_CHARTS
    for response in own.responses:
        panels = list(response.panels(own.level).items())
        if drawn := panels[: max(room, 0)]:
            parts += [
                heading(f"A shock of {own.size:g} {_UNITS[own.unit]} to {response.factor}"),
                charts(*(figure(title, response_chart(own.months, [panel])) for title, panel in drawn)),
            ]
        room -= len(panels)
    return joined(
        note(
            f"Shocked less unshocked, from the start of {own.period}, with {own.paths:,} paths and seed "
            f"{own.seed}. Shading is the 95% Monte Carlo interval."
        ),
        notices(own.warnings),
        *parts,
        note(f"{-room:,} more charts are left out. Shock fewer factors to see them.")
        if room < 0
        else NOTHING,
    )


def reverse_stress_view(point: Given) -> Markup:
    own = read_result(BreakingPoint, point, "a reverse stress")
    name = {"expected_loss": "expected loss", "var": "VaR", "expected_shortfall": "expected shortfall"}[
        own.figure
    ]
    name = f"{percent_tick(own.level)} {name}" if own.level else name
    outcome, shock = {
        "found": ("Found", "the smallest shock that reaches the target"),
        "already_reached": ("Already reached", "the base, which reaches the target without a shock"),
        "out_of_reach": ("Out of reach", "the worst shock that was tried"),
    }[own.outcome]
    return joined(
        facts(
            {
                "Outcome": outcome,
                f"Target {name}": money(own.target),
                "Size of the shock": number(own.size, 2) + (f" ± {own.size_se:.2g}" if own.size_se else ""),
                "Without the shock": _with_error(own.base_loss, own.base_loss_se),
                "With it": _with_error(own.loss, own.loss_se),
            }
        ),
        notices(own.warnings),
        note(
            f"These are the figures of {shock}, over {own.horizon_months} months from the start of "
            f"{own.period}, with {own.paths:,} paths and seed {own.seed}. {_ERRORS}"
        ),
        table(
            "The scenario's shocks to factors",
            ["Factor", "Size", "Unit", "Step"],
            ([each.factor, f"{each.size:+.3f}", each.unit, str(each.step)] for each in own.scenario.shocks),
        ),
    )
