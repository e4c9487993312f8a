"""The logit on which knots are judged: every term, the knots on trial, and a level for each period."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from loantide.compiled import Floats, Ints
from loantide.families.knots.search import Knots
from loantide.threads import slices

_RIDGE = 1e-10
"""For each default. Collinear and separating terms get through here, for the fit proper to name."""
_BLOCK_ROWS = 16_384


@dataclass(frozen=True)
class Outcomes:
    counts: Floats
    defaults: Floats
    weights: Floats
    """Sampling weights, which the counts and defaults already include."""
    periods: Ints
    """Rising from 0, with none skipped."""

    @cached_property
    def starts(self) -> Ints:
        return np.flatnonzero(np.diff(self.periods, prepend=-1))

    def by_period(self, values: Floats) -> Floats:
        return np.add.reduceat(values, self.starts, axis=-1)


@dataclass(frozen=True)
class Fitted:
    knots: Knots
    slopes: Floats
    """Of the other columns, and then of the knots."""
    levels: Floats
    logits: Floats
    deviance: float


@dataclass(frozen=True)
class Trial:
    outcomes: Outcomes
    others: Floats
    """The columns that stay, the intercept first: (columns, rows)."""
    values: Floats
    grid: Floats
    precision: float
    """Of the normal prior on a period's level, which keeps it finite in a period without defaults."""

    @cached_property
    def _ridge(self) -> float:
        return _RIDGE * float(self.outcomes.defaults.sum())

    def hinges(self, knots: Knots) -> Floats:
        return np.maximum(self.values - self.grid[list(knots), None], 0.0)

    def fit(self, knots: Knots, start: Fitted | None = None) -> Fitted:
        """Newton's method, from the nearest that these knots come to the log-odds of ``start``."""
        outcomes, columns = self.outcomes, np.vstack([self.others, self.hinges(knots)])

        def at(slopes: Floats, levels: Floats) -> Fitted:
            logits = slopes @ columns + levels[outcomes.periods]
            loss = outcomes.counts @ np.logaddexp(0, logits) - outcomes.defaults @ logits
            return Fitted(knots, slopes, levels, logits, float(2 * loss + self.precision * levels @ levels))

        slopes = np.zeros(len(columns))
        slopes[0] = special.logit(outcomes.defaults.sum() / outcomes.counts.sum())
        fitted = at(slopes, np.zeros(len(outcomes.starts)))
        if start is not None:
            weights = self.working(start)[0]
            wanted = columns @ (weights * (start.logits - start.levels[outcomes.periods]))
            near = at(np.linalg.solve(self._sums(columns, weights)[0], wanted), start.levels)
            fitted = near if near.deviance < fitted.deviance else fitted
        for _ in range(30):
            weights, residuals = self.working(fitted)
            gram, cross = self._sums(columns, weights)
            sizes, pulls = self._of_levels(fitted, weights, residuals)
            gradient = columns @ residuals - cross @ (pulls / sizes)
            step = np.linalg.solve(gram - (cross / sizes) @ cross.T, gradient)
            if step @ gradient + pulls @ (pulls / sizes) < 0.02:
                break
            shift = (pulls - step @ cross) / sizes
            tried = (at(fitted.slopes + step / 2**n, fitted.levels + shift / 2**n) for n in range(20))
            if (better := next((own for own in tried if own.deviance < fitted.deviance), None)) is None:
                break
            fitted = better
        return fitted

    def working(self, fitted: Fitted) -> tuple[Floats, Floats]:
        """Each row's information and residual."""
        chances = special.expit(fitted.logits)
        expected = self.outcomes.counts * chances
        return expected * (1 - chances), self.outcomes.defaults - expected

    def _sums(self, columns: Floats, weights: Floats) -> tuple[Floats, Floats]:
        """The columns' information, among themselves and with each period's level."""
        gram = self._ridge * np.eye(len(columns))
        for rows in slices(len(weights), _BLOCK_ROWS):
            gram += (columns[:, rows] * weights[rows]) @ columns[:, rows].T
        gram[np.diag_indices_from(gram)] *= 1 + 1e-12  # Beside a wild value, the ridge alone rounds away.
        return gram, np.array([self.outcomes.by_period(column * weights) for column in columns])

    def _of_levels(self, fitted: Fitted, weights: Floats, residuals: Floats) -> tuple[Floats, Floats]:
        """The information and gradient of each period's level."""
        sizes, pulls = self.outcomes.by_period(weights), self.outcomes.by_period(residuals)
        return sizes + self.precision, pulls - self.precision * fitted.levels

    @cached_property
    def bins(self) -> Ints:
        """How many places of the grid lie below each row's value."""
        return np.searchsorted(self.grid, self.values)

    def quadratic(self, fitted: Fitted) -> tuple[Floats, Floats, Floats]:
        """A ``Search``'s information, target and floors near a fit, with all else free to adjust."""
        grid, values, periods = self.grid, self.values, len(fitted.levels)
        weights, residuals = self.working(fitted)

        def above(amounts: Floats, bins: Ints = self.bins, groups: int = 1) -> Floats:
            sums = np.bincount(bins, amounts, groups * (len(grid) + 1)).astype(float).reshape(groups, -1)
            return np.cumsum(sums[:, :0:-1], axis=1)[:, ::-1]

        def with_hinges(amounts: Floats, bins: Ints = self.bins, groups: int = 1) -> Floats:
            return above(amounts * values, bins, groups) - grid * above(amounts, bins, groups)

        # Two hinges overlap on the rows above the higher knot.
        upper = np.triu(with_hinges(weights * values) - grid[:, None] * with_hinges(weights))
        among = upper + np.triu(upper, 1).T
        mixed = np.vstack([with_hinges(weights * column) for column in self.others])
        gram, cross = self._sums(self.others, weights)
        by_period = with_hinges(weights, self.outcomes.periods * (len(grid) + 1) + self.bins, periods)
        cross = np.vstack([cross, by_period.T])
        sizes, pulls = self._of_levels(fitted, weights, residuals)
        whole = np.block([[gram, mixed], [mixed.T, among]]) - (cross / sizes) @ cross.T
        gradient = np.append(self.others @ residuals, with_hinges(residuals)) - cross @ (pulls / sizes)

        kept = len(gram)
        solved = np.linalg.solve(whole[:kept, :kept], whole[:kept, kept:])
        information = whole[kept:, kept:] - whole[kept:, :kept] @ solved
        target = gradient[kept:] - gradient[:kept] @ solved
        target += information[:, list(fitted.knots)] @ fitted.slopes[kept:]
        return information, target, 1e-12 * np.abs(np.diag(among)) + self._ridge
