"""Knots chosen from the data: each must lower the deviance by more than chance would."""

from collections.abc import Sequence

import numpy as np
from scipy import special

from loantide.compiled import Floats, Ints
from loantide.errors import InputError, quoted
from loantide.families.knots.fit import Fitted, Outcomes, Trial
from loantide.families.knots.search import Knots, Search
from loantide.spec import Spec, Term, label_of
from loantide.tables import cells
from loantide.tables.panel import Panel
from loantide.terms.covariate import Reading
from loantide.terms.design import build_design
from loantide.terms.fitting import Paths, fit_term
from loantide.terms.numeric import NumericEncoder

LEAST_DEFAULTS = 20
"""In each straight piece."""
LEAST_THINNED_ROWS = 200_000
ROWS_PER_DEFAULT = 20
MOST_WHOLE_PLACES = 400
QUANTILE_PLACES = 100
SEARCH_PRICE = 3.0
ROUNDS = 5


def choose_knots(spec: Spec, panel: Panel, paths: Paths, warnings: list[str]) -> tuple[Term, ...]:
    """The spec's ``loan_terms``, with numbers in place of "auto". They are chosen in the spec's order."""
    terms = list(spec.loan_terms)
    places = [place for place, term in enumerate(terms) if term.knots == "auto"]
    if not places:
        return spec.loan_terms
    rows, outcomes = _thinned(spec, panel)
    straight = build_design(terms, panel, paths, [], {}).matrix.take(rows, axis=1)
    values = {place: _values(terms[place], panel, paths)[rows] for place in places}
    # A term that awaits its turn is given a loose shape, so that no other term takes up its bends.
    knots = {place: _quantiles(values[place], outcomes.defaults, 4) for place in places}
    for place in places:
        bends = [
            np.maximum(values[other] - knots[other][:, None], 0.0) / (values[other].std() or 1.0)
            for other in places
            if other != place
        ]
        knots[place] = _choose(values[place], np.vstack([straight, *bends]), outcomes, spec.window)
        _refuse_outliers(terms[place], values[place], knots[place])
        terms[place] = terms[place].model_copy(update={"knots": tuple(knots[place].tolist())})
        warnings.append(_notice(terms[place].name, terms[place].breaks))
    return tuple(terms)


def _refuse_outliers(term: Term, values: Floats, knots: Floats) -> None:
    """Beside a value so far out, a bend cannot be told from the line."""
    for knot in knots:
        if min(np.minimum(values, knot).std(), np.maximum(values, knot).std()) < 3e-5 * values.std():
            raise InputError(
                f"{quoted(term.name)} runs from {values.min():g} to {values.max():g}, too far from its usual "
                f"values for a knot at {knot:g} to be fitted. Correct or cap the extreme values."
            )


def _notice(name: str, knots: Sequence[float]) -> str:
    found = f"knots at {', '.join(str(label_of(knot)) for knot in knots)}" if knots else "a straight line"
    return (
        f"{quoted(name)} was given {found}, chosen from the outcomes. "
        "Standard errors and AIC do not count that choice."
    )


def _values(term: Term, panel: Panel, paths: Paths) -> Floats:
    encoder, covariate = fit_term(term, panel, paths, Reading())
    return NumericEncoder(encoder.term).values(covariate)


def _thinned(spec: Spec, panel: Panel) -> tuple[Ints, Outcomes]:
    """Of a large panel, the rows with a default and a fixed draw of the rest, weighted up."""
    column, hit = spec.columns.weight, panel.defaults > 0
    weights = cells.amounts(panel.table, column, "sampling weight") if column else np.ones(len(panel))
    wanted = max(LEAST_THINNED_ROWS, ROWS_PER_DEFAULT * int(np.count_nonzero(hit)))
    # A row that stands for many loans is the likelier to stay.
    chances = np.where(hit, 1.0, np.minimum(wanted * panel.counts / panel.counts.sum(), 1.0))
    if len(panel) <= wanted:
        chances[:] = 1.0
    rows = np.flatnonzero(np.random.default_rng(0).random(len(panel)) < chances)
    periods = np.unique(panel.periods[rows], return_inverse=True)[1]
    kept = chances[rows]
    return rows, Outcomes(panel.counts[rows] / kept, panel.defaults[rows], weights[rows] / kept, periods)


def _quantiles(values: Floats, amounts: Floats, count: int) -> Floats:
    """Up to ``count`` values that cut the amounts evenly."""
    order = np.flatnonzero(amounts)
    order = order[np.argsort(values[order])]
    cumulative = np.cumsum(amounts[order])
    cuts = np.arange(1, count + 1) / (count + 1) * cumulative[-1]
    return np.unique(values[order[np.searchsorted(cumulative, cuts)]])


def _grid(values: Floats, defaults: Floats) -> Floats:
    """The round values at which a knot may stand."""
    low, high, whole = values.min(), values.max(), (values == np.round(values)).all()
    grid = np.unique(values)
    if not whole or len(grid) > MOST_WHOLE_PLACES:
        grid = _quantiles(values, defaults, QUANTILE_PLACES)
        if len(grid) > 1:
            digits = -int(np.floor(np.log10(2 * np.median(np.diff(grid)))))
            grid = np.unique(np.round(grid, min(digits, 0) if whole else digits)) + 0.0
    inside: Floats = grid[(grid > low) & (grid < high)]
    return inside


def _choose(values: Floats, others: Floats, outcomes: Outcomes, window: int) -> Floats:
    grid = _grid(values, outcomes.defaults)
    # Under a twelve-month outcome, one default shows in a window's worth of rows.
    events = outcomes.defaults / outcomes.weights / window
    if not len(grid) or events.sum() < 2 * LEAST_DEFAULTS:
        return grid[:0]
    # A column that all of a period's loans share can be judged only if the periods' levels are held at 0.
    shared = bool((values == values[outcomes.starts][outcomes.periods]).all())
    centre, spread = np.median(grid), np.ptp(grid) or 1.0
    trial = Trial(
        outcomes, others, (values - centre) / spread, (grid - centre) / spread, 1e12 if shared else 1
    )
    support = np.cumsum(np.bincount(trial.bins, events, len(grid) + 1)) / LEAST_DEFAULTS

    loose = np.searchsorted(grid, _quantiles(values, outcomes.defaults, 4)).clip(max=len(grid) - 1)
    fitted = trial.fit(tuple(np.unique(loose).tolist()))
    noise = max(window * _sampling_noise(outcomes, fitted), _cycle_noise(trial, fitted) if shared else 1.0)
    # BIC's price for the slope, and more for having searched for the place.
    price = float(noise * (np.log(events.sum()) + SEARCH_PRICE))
    tried: dict[Knots, float] = {(): trial.fit((), fitted).deviance}
    for _ in range(ROUNDS):
        knots = Search(*trial.quadratic(fitted), support, price).best(fitted.knots)
        if knots in tried:
            break
        fitted = trial.fit(knots, fitted)
        tried[knots] = fitted.deviance + price * len(knots)
    return grid[list(min(tried, key=tried.__getitem__))]


def _sampling_noise(outcomes: Outcomes, fitted: Fitted) -> float:
    """How many times the weights inflate a chance fall in deviance."""
    chances = special.expit(fitted.logits)
    squares = outcomes.defaults * (1 - chances) ** 2 + (outcomes.counts - outcomes.defaults) * chances**2
    return float(outcomes.weights @ squares / squares.sum()) if squares.any() else 1.0


def _cycle_noise(trial: Trial, fitted: Fitted) -> float:
    """Likewise for the cycle: the long-run variance of the periods' errors, as of an autoregression."""
    information, residuals = map(trial.outcomes.by_period, trial.working(fitted))
    errors = residuals / np.sqrt(information + 1e-9)
    squares = errors @ errors + 1e-9
    persistence = np.clip(errors[1:] @ errors[:-1] / squares, 0.0, 0.95)
    variance = squares / max(len(errors) - len(fitted.knots) - 2, 1)
    return float(variance * (1 + persistence) / (1 - persistence))
