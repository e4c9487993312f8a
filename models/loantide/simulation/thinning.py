"""The loss kernel, which costs per default rather than per loan.

On a path with multiplier g, loan i defaults in step k with intensity log(1 + o[i,k] g) ≤ m[i] g, where
m[i] is its largest odds. So draw Poisson(g Σ m) candidates from an alias table on m, accept each with the
ratio of the two sides, and skip loans that have already gone. This is exact. Where odds are high, most
candidates would be wasted, and loans are drawn one by one instead.

A row may stand for several like loans. Those already gone are counted, and are its first members.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loantide.compiled import Floats, Ints, inlined, kernel
from loantide.factors.draws import Stream, branch, poisson, uniform

HIGH_ODDS = 0.25

SLOT = np.dtype([("keep", np.float32), ("alias", np.uint32)])


class Sampler(NamedTuple):
    """A portfolio ready to be drawn from. Rows are sorted by cell, those with high odds last in each."""

    ceilings: NDArray[np.float32]
    """m"""
    shares: NDArray[np.float32]
    """o / m, shaped (rows, steps), or (rows, 1) if constant."""
    counts: Floats
    losses: Floats
    """The loss if one of the row's loans defaults."""
    bounds: Ints
    """For each cell: its first row, its first row with high odds, and its end."""
    totals: Floats
    """For each cell, over its rows with low odds: Σ count · m, and Σ count."""
    slots: NDArray[np.void]
    grouped: bool


def build_sampler(
    ceilings: NDArray[np.float32],
    shares: NDArray[np.float32],
    counts: Floats,
    losses: Floats,
    cell_of: Ints,
    cells: int,
) -> Sampler:
    keys = 2 * cell_of + (ceilings > HIGH_ODDS)
    if (keys[1:] < keys[:-1]).any():
        order = np.argsort(keys, kind="stable")
        keys, ceilings, shares = keys[order], ceilings[order], shares[order]
        counts, losses = counts[order], losses[order]
    edges = np.searchsorted(keys, np.arange(2 * cells + 1))
    bounds = np.column_stack([edges[:-1:2], edges[1::2], edges[2::2]])
    slots, totals = np.zeros(len(counts), SLOT), np.zeros((cells, 2))
    for cell, (first, high, _) in enumerate(bounds):
        weights = counts[first:high] * ceilings[first:high]
        totals[cell] = weights.sum(), counts[first:high].sum()
        if totals[cell, 0] > 0:
            _fill_alias(weights * (len(weights) / totals[cell, 0]), first, slots[first:high])
    return Sampler(ceilings, shares, counts, losses, bounds, totals, slots, bool((counts != 1).any()))


@kernel
def _fill_alias(weights: Floats, first: int, slots: NDArray[np.void]) -> None:
    """Vose's method, for weights with mean 1."""
    small, large = list(np.flatnonzero(weights < 1)), list(np.flatnonzero(weights >= 1))
    for row in range(len(weights)):
        slots[row]["keep"], slots[row]["alias"] = 1.0, first + row
    while small and large:
        short, tall = small.pop(), large[-1]
        slots[short]["keep"], slots[short]["alias"] = weights[short], first + tall
        weights[tall] -= 1 - weights[short]
        if weights[tall] < 1:
            small.append(large.pop())


@kernel
def draw_losses(
    sampler: Sampler, multipliers: Floats, seed: int, first_path: int, losses: Floats, defaults: Floats
) -> None:
    """Each path's loss and number of defaults. ``multipliers`` is (paths, steps, cells)."""
    paths, steps, cells = multipliers.shape
    rows = len(sampler.counts)
    # Single loans are marked in bytes, which stay in the processor's cache; groups need a count.
    marked = np.zeros(rows, np.uint8)
    gone = np.zeros(rows if sampler.grouped else 0)
    touched = np.empty(rows + 1, np.uint32)
    for path in range(paths):
        path_stream = branch(branch(seed, 1), first_path + path)
        hits = 0
        for step in range(steps):
            column = step if sampler.shares.shape[1] > 1 else 0
            for cell in range(cells):
                stream = branch(path_stream, step * cells + cell)
                multiplier = multipliers[path, step, cell]
                first, high, end = sampler.bounds[cell, 0], sampler.bounds[cell, 1], sampler.bounds[cell, 2]
                intensity = multiplier * sampler.totals[cell, 0]
                if intensity < HIGH_ODDS * sampler.totals[cell, 1]:
                    hits = _thin(
                        sampler,
                        stream,
                        first,
                        high,
                        column,
                        multiplier,
                        intensity,
                        marked,
                        gone,
                        touched,
                        hits,
                    )
                    first = high
                if first < end:
                    hits = _one_by_one(
                        sampler, stream, first, end, column, multiplier, marked, gone, touched, hits
                    )
        loss = count = 0.0
        for hit in range(hits):
            row, members = touched[hit], 1.0
            if sampler.grouped:
                members, gone[row] = gone[row], 0.0
            loss += members * sampler.losses[row]
            count += members
            marked[row] = 0
        losses[path], defaults[path] = loss, count


@inlined
def _thin(
    sampler: Sampler,
    stream: Stream,
    first: int,
    end: int,
    column: int,
    multiplier: float,
    intensity: float,
    marked: NDArray[np.uint8],
    gone: Floats,
    touched: NDArray[np.uint32],
    hits: int,
) -> int:
    slots, shares, ceilings = sampler.slots, sampler.shares, sampler.ceilings
    candidates = poisson(branch(stream, 0), intensity)[1]
    for _ in range(candidates):
        stream, place = uniform(stream)
        stream, level = uniform(stream)
        place *= end - first
        whole = np.int64(place)
        slot = np.uint32(first + whole)
        alias = slots[slot]["alias"]
        row = slot if place - whole < slots[slot]["keep"] else alias
        share = shares[row, column]
        # 1 − x/2 ≤ log(1 + x) / x ≤ 1, so the logarithm is rarely needed.
        ceiling = ceilings[row] * multiplier
        accept = level < share * (1 - 0.5 * ceiling)
        if accept != (level < share):
            accept = level * ceiling < math.log1p(share * ceiling)
        if sampler.grouped:
            stream, member = uniform(stream)
            accept &= member * sampler.counts[row] >= gone[row]
            gone[row] += accept
        touched[hits] = row
        hits += accept & (marked[row] == 0)
        marked[row] |= accept
    return hits


@kernel
def _one_by_one(
    sampler: Sampler,
    stream: Stream,
    first: int,
    end: int,
    column: int,
    multiplier: float,
    marked: NDArray[np.uint8],
    gone: Floats,
    touched: NDArray[np.uint32],
    hits: int,
) -> int:
    stream = branch(stream, 1)
    for row in range(first, end):
        odds = np.float64(sampler.ceilings[row]) * sampler.shares[row, column] * multiplier
        stream, level = uniform(stream)
        if not sampler.grouped:
            accept = level * (1 + odds) < odds
        else:
            # Walk through the surviving members, by the geometric gaps between their defaults.
            hazard, left, before = math.log1p(odds), sampler.counts[row] - gone[row], gone[row]
            while -math.log(level) < hazard * left:
                left -= np.floor(-math.log(level) / hazard) + 1
                gone[row] += 1
                stream, level = uniform(stream)
            accept = gone[row] > before
        touched[hits] = row
        hits += accept & (marked[row] == 0)
        marked[row] |= accept
    return hits
