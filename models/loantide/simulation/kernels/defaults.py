"""A block's defaults, listed one by one, and what each of them costs.

The kernels that only sum losses are quickest, but they need each loan's loss to be the same in every step,
and they forget whose it was. For anything more they list the defaults, from the same random numbers.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from loantide.compiled import Floats, Ints
from loantide.exposures.holdings import Holdings
from loantide.factors.betas import draw_betas
from loantide.factors.lanes import Streams
from loantide.families.joint.law import JointPaths
from loantide.futures.exits import Future
from loantide.simulation.kernels.sampler import Singles
from loantide.threads import run_blocks, slices

ByStep = NDArray[np.floating[Any]]
"""(rows, steps) in single precision, to halve the largest arrays of a run, or (rows, 1) if constant."""

NO_SPREAD = 1e14
"""A precision under which a beta is its mean, to seven digits."""


class Defaults(NamedTuple):
    """Path after path. A row that stands for several loans may come several times."""

    paths: Ints
    """Counted from the block's first."""
    steps: Ints
    rows: Ints
    streams: Streams
    """Of each one's LGD."""

    @classmethod
    def of(cls, lines: Ints) -> "Defaults":
        """From a kernel's list."""
        paths, steps, rows, streams = np.ascontiguousarray(lines.T)
        return cls(paths, steps, rows, streams.view(np.uint64))


@dataclass(frozen=True)
class LgdModel:
    odds: Singles
    """Of each row's mean LGD before any factor: (rows, steps), or (rows, 1) if constant."""
    precision: float
    """Infinite to take the mean."""
    loadings: Floats | None
    """None if the LGD is held still."""


def lgd_growths(loadings: Floats | None, future: Future) -> Floats:
    """What multiplies the odds of the mean LGD: (tiles, steps, lanes)."""
    paths = future.default
    if loadings is None:
        return np.ones(paths.growths[:, :, 0].shape)
    assert isinstance(paths, JointPaths)
    growths: Floats = np.exp(np.clip(np.einsum("tsfl,f->tsl", paths.factors, loadings), -60, 60))
    return growths


@dataclass(frozen=True)
class Stakes:
    """What each row stands to lose in each step."""

    steps: int
    exposures: ByStep
    lgds: ByStep
    """NaN where the model's is used."""
    model: LgdModel | None
    spread: float
    """Of the other LGDs, as a share of the most that a fraction with their mean can have."""
    shock: Callable[[Floats], Floats] | None
    """Moves mean LGDs that are shaped (steps, loans)."""

    def losses(self, defaults: Defaults, future: Future) -> Floats:
        """An LGD is drawn about its shocked mean. A mean of 0, 1 or more leaves a beta no room and stands."""
        lgds, model = _of(self.lgds, defaults), self.model
        precisions = np.full(len(lgds), 1 / max(self.spread**2, 1e-100) - 1)
        if model:
            odds, modelled = _of(model.odds, defaults), np.isnan(lgds)
            if model.loadings is not None:
                growths = lgd_growths(model.loadings, future)
                tiles, lanes = np.divmod(defaults.paths, growths.shape[2])
                odds *= growths[tiles, defaults.steps, lanes]
            lgds = np.where(modelled, odds / (1 + odds), lgds)
            precisions[modelled] = model.precision
        if self.shock and len(lgds):
            lgds = self._shocked(self.shock, lgds, defaults.steps)
        if model or self.spread:
            random = np.flatnonzero((precisions < NO_SPREAD) & (lgds > 0) & (lgds < 1))
            lgds[random] = draw_betas(defaults.streams[random], lgds[random], precisions[random])
        return lgds * _of(self.exposures, defaults)

    def _shocked(self, shock: Callable[[Floats], Floats], lgds: Floats, steps: Ints) -> Floats:
        """Each step's defaults are laid side by side, since a shock may differ by step."""
        order, sizes = np.argsort(steps.astype(np.int16), kind="stable"), np.bincount(steps)
        places = np.empty(len(steps), np.int64)
        places[order] = np.arange(len(steps)) - np.repeat(sizes.cumsum() - sizes, sizes)
        laid = np.zeros((self.steps, sizes.max()))
        laid[steps, places] = lgds
        return shock(laid)[steps, places]


def _of(values: ByStep, defaults: Defaults) -> Floats:
    width = values.shape[1]
    places = defaults.rows * width + defaults.steps if width > 1 else defaults.rows
    return values.ravel().take(places).astype(np.float64, copy=False)


def holdings_by_step(holdings: Holdings, periods: int, window: int) -> tuple[ByStep, ByStep]:
    """The exposures and the LGDs. A step of several periods has the mean of those before maturity."""
    portfolio = holdings.portfolio
    if holdings.is_level:
        return portfolio.exposures[:, None], portfolio.lgds[:, None]
    left, starts = portfolio.book.steps_left, np.arange(0, periods, window)
    exposures = np.empty((len(portfolio.book), len(starts)), np.float32)
    lgds = np.empty_like(exposures) if portfolio.cover else portfolio.lgds[:, None]

    def work(rows: slice) -> None:
        own = holdings.exposures(rows, periods)
        own = np.broadcast_to(own, (periods, own.shape[1]))
        own_lgds = holdings.lgds(rows, own)
        if window > 1:
            running = np.arange(periods)[:, None] < (periods if left is None else left[rows])
            sums, lost = (np.add.reduceat(part * running, starts) for part in (own, own * own_lgds))
            own = sums / np.maximum(np.add.reduceat(running, starts, dtype=np.float64), 1)
            own_lgds = lost / np.maximum(sums, 1e-300)
        exposures[rows] = own.T
        if portfolio.cover:
            lgds[rows] = own_lgds.T

    run_blocks(work, slices(len(exposures), max(200_000 // periods, 256)))
    return exposures, lgds
