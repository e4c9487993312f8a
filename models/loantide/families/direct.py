"""The direct twelve-month outcome, in which p is a year's PD and f[t+12] = a s[t] + b f[t].

Each period's loans are a cohort, which stays open for a year and counts its members' defaults as they come.
Only then does its score move the factor. A forecast steps by years, along its first period's chain.
"""

import math
from collections.abc import Sequence

import numpy as np
from scipy import special

from loantide.compiled import Floats
from loantide.errors import InputError
from loantide.factors.law import FactorLaw
from loantide.factors.recursion import SCALINGS, Cell, Chains, scaled_score
from loantide.families.book import Book
from loantide.families.logit import Filtered, Logit, refuse_runaway
from loantide.families.rows import Rows
from loantide.measurements.bernoulli import DEFAULTS, EXPECTED, INFORMATION, LOANS
from loantide.scenario import CovariateShock
from loantide.tables import cells
from loantide.version import Cohort, KnownState, Lags, State, Version

Members = dict[str, float]
"""A cohort's loans, with their weights."""


class Direct(Logit):
    def __init__(self, version: Version) -> None:
        super().__init__(version)
        self._window = version.spec.window
        self._depth = max((max(own.order) for own in version.spec.factors), default=1)

    def odds(self, book: Book, rows: slice, periods: int, shocks: Sequence[CovariateShock] = ()) -> Floats:
        """A part of a year, before the horizon's end or a maturity, has that share of the year's hazard."""
        window, years = self._window, self.steps(periods)
        reach = (years - 1) * window + 1
        by_period = [shock.stretched(years, window, reach) for shock in shocks]
        odds = np.ascontiguousarray(
            self.predictor.odds_ahead(book.covariates, rows, reach, by_period)[::window]
        )
        left = periods if book.steps_left is None else np.minimum(book.steps_left[rows], periods)
        shares = np.clip(left / window - np.arange(years)[:, None], 0, 1)
        if (shares == 1).all():
            return odds
        level = math.exp(min(max(sum(self.version.state.factors.values()), -60), 60))
        return np.where(shares == 1, odds, np.expm1(shares * np.log1p(odds * level)) / level)

    def law(self, cells: Sequence[Cell]) -> FactorLaw:
        version, known = self.version, self.version.state.known
        years, rest = divmod(version.period - version.calendar.parse(known.period), self._window)
        factor, cohorts = self._ahead(rest)
        earlier = cohorts[-self._window :: -self._window]
        lags = Lags(factors=tuple(own.factor for own in earlier), scores=tuple(map(self._score, earlier)))
        origin = KnownState(
            period=known.period,
            factors=dict.fromkeys(known.factors, factor),
            lags=dict.fromkeys(known.factors, lags),
            pool=known.pool,
        )
        return FactorLaw(version, cells, origin, years)

    def expected_factors(self, periods: int) -> dict[str, float]:
        return dict.fromkeys(self.version.state.factors, self._ahead(periods)[0])

    def _ahead(self, periods: int) -> tuple[float, list[Cohort]]:
        """The factor and cohorts that many periods on, if the rest of every year goes as expected."""
        known = self.version.state.known
        factor, cohorts = sum(known.factors.values()), list(known.cohorts)
        for age in range(1, min(len(cohorts), self._window - 1) + 1):
            cohorts[-age] = _with_more(
                cohorts[-age], cohorts[-age].expected_defaults * (1 - age / self._window)
            )
        for _ in range(periods):
            cohorts.append(Cohort(factor=factor))
            factor = self._following(cohorts)
        return factor, cohorts

    def _score(self, cohort: Cohort) -> float:
        scaling, residual = (
            SCALINGS.index(self.version.spec.scaling),
            cohort.defaults - cohort.expected_defaults,
        )
        return scaled_score(scaling, residual, cohort.information, cohort.loans)[0]

    def _following(self, cohorts: list[Cohort]) -> float:
        """The factor after the last cohort's period. It is held until a first cohort has closed."""
        closed = cohorts[-self._window :: -self._window]
        if not closed:
            return cohorts[-1].factor
        return sum(
            sum(a * self._score(cohort) for a, cohort in zip(own.a, closed, strict=False))
            + sum(b * cohort.factor for b, cohort in zip(own.b, closed, strict=False))
            for own in self.version.dynamics.values()
        )

    def filter(self, rows: Rows) -> Filtered:
        version, layout, panel, window = self.version, rows.layout, rows.layout.panel, self._window
        state = version.state.known
        bounds = np.searchsorted(panel.periods, np.arange(layout.first, layout.last + 2))
        spans = [slice(*bounds[at : at + 2]) for at in range(layout.periods)]
        members, arrivals = self._arrivals(rows, spans)
        factor, cohorts = sum(state.factors.values()), list(state.cohorts)
        starts, seen, closed = [(factor, state.cohorts)], np.zeros((layout.periods, 6)), []
        for at, span in enumerate(spans):
            counts, chances = panel.counts[span], special.expit(rows.logits[span] + factor)
            seen[at, [LOANS, DEFAULTS]] = counts.sum(), panel.defaults[span].sum()
            seen[at, EXPECTED] = counts @ (1 - (1 - chances) ** (1 / window))
            expected, information = float(counts @ chances), float(counts @ (chances * (1 - chances)))
            cohorts.append(
                Cohort(factor=factor, loans=counts.sum(), expected_defaults=expected, information=information)
            )
            for age in range(min(window, len(cohorts))):
                cohorts[-1 - age] = _with_more(cohorts[-1 - age], arrivals[at, age])
            closed += cohorts[-window : 1 - window]
            factor, cohorts = self._following(cohorts), cohorts[-window * self._depth :]
            refuse_runaway(factor)
            starts.append((factor, tuple(cohorts) if state.factors else ()))

        segments = layout.segments(Chains(version.spec, state.factors))
        offsets = np.array([own for own, _ in starts], float)[segments.periods]
        pools = self.pools(rows, segments, np.exp(rows.logits), offsets)
        states = [
            State(
                period=version.calendar.label(layout.first + at),
                factors=dict.fromkeys(state.factors, own),
                pool=pools[at],
                cohorts=kept,
            )
            for at, (own, kept) in enumerate(starts)
        ]
        entries = self._entries(rows, spans, members)
        records = (
            rows.record(states[at], layout.first + at, seen[at], entries=entries[at])
            for at in range(len(spans))
        )
        totals = np.zeros((len(closed), 6))
        for row, own in zip(totals, closed, strict=True):
            row[[DEFAULTS, EXPECTED, INFORMATION]] = own.defaults, own.expected_defaults, own.information
        return Filtered(tuple(records), states[-1], totals)

    def _arrivals(self, rows: Rows, spans: list[slice]) -> tuple[Members, Floats]:
        """The pool's last known members, and each new period's defaults by the age of the cohort they hit."""
        layout, panel, window = rows.layout, rows.layout.panel, self._window
        arrivals = np.zeros((len(spans) + window, window))
        for at, span in enumerate(spans if panel.waits is not None else ()):
            waits = np.minimum(np.asarray(panel.waits)[span], window)
            arrivals[at + np.arange(window), np.arange(window)] = np.bincount(
                waits, panel.counts[span], window + 1
            )[:-1]

        past, open_cohorts = self.version.past, min(len(self.version.state.known.cohorts), window - 1)
        if open_cohorts and (len(past) < open_cohorts or past[-open_cohorts].entries is None):
            raise InputError(
                f"The version does not list the loans of the year before {self.version.state.known.period}, "
                "so their defaults cannot be counted. Calibrate up to there, or import it with its history."
            )
        members: Members = {}
        for back, record in zip(range(len(past), 0, -1), past, strict=True):
            members |= record.entries or {}
            for at in range(min(window - back, len(spans))):
                defaulted = panel.defaulted.get(layout.first + at, ())
                arrivals[at, at + back] = sum(members.get(loan, 0.0) for loan in defaulted)
        return members, arrivals

    def _entries(self, rows: Rows, spans: list[slice], members: Members) -> list[Members | None]:
        """How the pool's members change in each period. A calibration lists only its open cohorts'."""
        panel, version = rows.layout.panel, self.version
        if not version.spec.factors:
            return [None] * len(spans)
        listed_from = 0 if version.past else max(len(spans) - self._window + 1, 0)
        entries: list[Members | None] = [None] * listed_from
        for span in spans[listed_from:]:
            table = panel.table.take(np.arange(span.start, span.stop))
            codes, ids = cells.identifiers(table, version.spec.columns.loan) if len(table) else ([], None)
            present = (
                dict(zip(ids.take(codes).to_pylist(), panel.counts[span].tolist(), strict=True))
                if ids
                else {}
            )
            changes = {loan: 0.0 for loan, weight in members.items() if weight and loan not in present}
            changes |= {loan: weight for loan, weight in present.items() if members.get(loan) != weight}
            entries.append(dict(sorted(changes.items())))
            members = present
        return entries


def _with_more(cohort: Cohort, defaults: float) -> Cohort:
    return cohort.model_copy(update={"defaults": cohort.defaults + float(defaults)})
