"""A portfolio arranged for the loss kernel: in groups of like loans, each with an alias table."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loantide.compiled import Floats, Ints, kernel
from loantide.tables.panel import stable_order

Singles = NDArray[np.float32]

KEEP_SCALE = 2**31 - 1

LOW_ODDS, STEADY_SHARE = (0.004, 0.03), 0.5
"""Loans with low and steady odds are grouped apart, since nearly all their candidates default."""
FEW_CANDIDATES = 200
"""A cell with fewer on a path gains less from a second group of low odds than that group costs."""
SHELF_ROWS = 2**17
"""No group crosses a multiple of this, so that the tables of a shelf of rows can stay in the cache."""


class Groups(NamedTuple):
    """For each group of rows."""

    starts: Ints
    """Group g has the rows from starts[g] to starts[g + 1]."""
    cells: Ints
    weights: Floats
    """Σ count · m"""
    loans: Floats
    most_odds: Floats
    least_shares: Floats
    """(groups, steps)"""
    most_shares: Floats


class Sampler(NamedTuple):
    ceilings: Singles
    """m, each row's largest odds."""
    shares: Singles
    """o / m, shaped (rows, steps), or (rows, 1) if constant."""
    counts: Floats
    losses: Floats
    """The loss if one of the row's loans defaults."""
    slots: Ints
    """The alias table: each row's alias in the upper half, and below it the chance of keeping the row."""
    groups: Groups
    shelves: Ints
    """Shelf s has the groups from shelves[s] to shelves[s + 1]."""
    counted: bool
    """Whether any row stands for other than one loan."""
    order: Ints
    """Each row's place in the portfolio."""


def build_sampler(
    ceilings: Singles, shares: Singles, counts: Floats, losses: Floats, cell_of: Ints, steps: int
) -> Sampler:
    # A cell has up to four tiers: two of low and steady odds, the middling or unsteady, and the high.
    small = np.bincount(cell_of, counts * ceilings) * steps < FEW_CANDIDATES
    tiers = np.maximum(np.searchsorted(LOW_ODDS, ceilings), small[cell_of])
    if shares.min() < STEADY_SHARE:
        tiers[(shares < STEADY_SHARE).any(axis=1)] = 2
    keys = 4 * cell_of + np.where(ceilings * steps > 1, 3, tiers)
    order = np.arange(len(keys))
    if (keys[1:] < keys[:-1]).any():
        order = stable_order(keys, int(keys.max()) + 1).astype(np.int64)
        keys, ceilings, shares = keys[order], ceilings[order], shares.take(order, axis=0)
        counts, losses = counts[order], losses[order]
    edges = np.arange(0, len(keys), SHELF_ROWS)
    firsts = np.union1d(np.flatnonzero(np.diff(keys, prepend=-1)), edges)
    shelves = np.append(np.searchsorted(firsts, edges), len(firsts))
    starts, weights = np.append(firsts, len(keys)), counts * ceilings
    least, most = (
        np.broadcast_to(extreme.reduceat(shares, firsts), (len(firsts), steps)).astype(np.float64, order="C")
        for extreme in (np.minimum, np.maximum)
    )
    totals, loans = np.add.reduceat(weights, firsts), np.add.reduceat(counts, firsts)
    slots = np.arange(len(counts)) << 32
    for first, end, total in zip(firsts, starts[1:], totals, strict=True):
        if total > 0:
            _fill_alias(weights[first:end] * ((end - first) / total), int(first), slots[first:end])
    most_odds = np.maximum.reduceat(ceilings, firsts).astype(np.float64)
    groups = Groups(starts, keys[firsts] // 4, totals, loans, most_odds, least, most)
    return Sampler(ceilings, shares, counts, losses, slots, groups, shelves, bool((counts != 1).any()), order)


@kernel
def _fill_alias(weights: Floats, first: int, slots: Ints) -> None:
    """Vose's method, for weights with mean 1. Each slot starts as its own alias."""
    small, large = list(np.flatnonzero(weights < 1)), list(np.flatnonzero(weights >= 1))
    while small and large:
        short, tall = small.pop(), large[-1]
        slots[short] = (first + tall) << 32 | int(max(weights[short], 0.0) * KEEP_SCALE)
        weights[tall] -= 1 - weights[short]
        if weights[tall] < 1:
            small.append(large.pop())
