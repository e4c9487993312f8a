"""Prepayment in a loan book, at a cost per default rather than per prepayment.

Given the factors, the step in which a loan would default and the step in which it would prepay are
independent, and default wins a tie. So defaults are drawn as if no loan prepaid, and one in step k stands
with the chance 1 / Π (1 + q[j] h[j]) over the steps j before k, where q h are the odds of prepayment.
The losses and the defaults then have exactly the law of a book with both ways out.

Only the mean number of prepayments is wanted. So each path works out what a random sample of rows expects,
given its factors, and scales that up. This is unbiased, and the standard error takes in the sampling.
"""

from typing import NamedTuple

import numpy as np

from loantide.compiled import Floats, Ints, inlined, kernel
from loantide.factors.draws import Stream, branch, skip, uniform
from loantide.simulation.kernels.sampler import Sampler, Singles

LEAST_SAMPLE, ROWS_PER_SAMPLED = 16, 1000
_STREAMS = 4
"""The branch of the seed that the samples come from."""


class Prepayable(NamedTuple):
    """For the rows in the sampler's order. Empty without prepayment."""

    odds: Singles
    """Before any factor: (rows, steps), or (rows, 1) if constant."""
    cells: Ints
    members: Ints
    """Each cell's chains."""
    reach: Floats
    """The running total of the weights by which rows are sampled."""


class Multipliers(NamedTuple):
    """What multiplies each cell's odds by step, worked out when a path first needs it."""

    values: Floats
    paths: Ints
    """The path that each cell's values are of."""


NO_PREPAYMENT = Prepayable(
    np.empty((0, 1), np.float32), np.empty(0, np.int64), np.empty((0, 0), np.int64), np.empty(0)
)


def build_prepayable(sampler: Sampler, odds: Singles, cell_of: Ints, members: Ints, steps: int) -> Prepayable:
    odds = odds.take(sampler.order, axis=0)
    total = odds.mean(axis=1, dtype=np.float64) * steps
    # Near each loan's chance, but never far below the mean, since a factor may raise any loan's.
    chances = total / (1 + total)
    weights = sampler.counts * (chances + 0.25 * chances.mean() + 1e-100)
    return Prepayable(odds, cell_of[sampler.order].astype(np.int64), members, np.cumsum(weights))


def sample_size(rows: int) -> int:
    """The rows that a path samples. A small book is taken whole."""
    return min(rows, max(LEAST_SAMPLE, rows // ROWS_PER_SAMPLED))


@inlined
def open_multipliers(cells: int, steps: int) -> Multipliers:
    return Multipliers(np.empty((cells, steps)), np.full(cells, -1))


@inlined
def _fill(known: Multipliers, growths: Floats, members: Ints, cell: int, path: int) -> None:
    _, steps, last, lanes = growths.shape
    fresh = known.paths[cell] != path
    known.paths[cell] = path
    for step in range(steps if fresh else 0):
        multiplier = growths[path // lanes, step, last - 1, path % lanes]
        for member in range(members.shape[1]):
            multiplier *= growths[path // lanes, step, members[cell, member], path % lanes]
        known.values[cell, step] = multiplier


@kernel
def drop_prepaid(
    prepayable: Prepayable,
    growths: Floats,
    known: Multipliers,
    stream: Stream,
    path: int,
    step: int,
    rows: Ints,
    ranks: Floats,
    found: int,
) -> int:
    """Keep those of a step's defaults whose loan had not prepaid, and give their number.

    A loan has one draw whenever it defaults, so that scenarios agree on it as far as they can.
    """
    odds, cells, members, _ = prepayable
    values, kept, moving, grouped = known.values, 0, odds.shape[1] > 1, len(members) > 1
    for index in range(found if grouped else 1):
        _fill(known, growths, members, cells[rows[index]], path)
    for index in range(found):
        row, rank = np.uint64(rows[index]), ranks[index]
        cell, product = np.uint64(cells[row] if grouped else 0), 1.0
        for earlier in range(step):
            product *= 1 + odds[row, np.uint64(earlier * moving)] * values[cell, earlier]
        level = uniform(skip(stream, int(rank) * len(cells) + rows[index]))[1]
        rows[kept], ranks[kept] = row, rank
        kept += level * product < 1
    return kept


@kernel
def expect_prepayments(
    sampler: Sampler,
    growths: Floats,
    members: Ints,
    prepayable: Prepayable,
    prepayment_growths: Floats,
    size: int,
    seed: int,
    first_path: int,
    prepayments: Floats,
) -> None:
    """Fill ``prepayments``, (steps, paths), from ``size`` rows a path: one from each equal part of weight."""
    (steps, paths), (odds, cells, chains, reach) = prepayments.shape, prepayable
    defaulting, prepaying = open_multipliers(len(members), steps), open_multipliers(len(chains), steps)
    shares, part, totals = sampler.shares, reach[-1] / size, np.empty(steps)
    moving, other_moving = shares.shape[1] > 1, odds.shape[1] > 1
    for path in range(paths):
        stream = branch(branch(seed, _STREAMS), first_path + path)
        totals.fill(0.0)
        for index in range(size if part > 0 else 0):
            row, loans = index, sampler.counts[index]
            if size < len(reach):
                place = min((index + uniform(skip(stream, index))[1]) * part, reach[-1])
                row = _first_from(reach, place)
                loans = sampler.counts[row] * part / (reach[row] - (reach[row - 1] if row else 0.0))
            cell, other = sampler.groups.cells[_first_from(sampler.groups.starts, row + 1) - 1], cells[row]
            if defaulting.paths[cell] != path:
                _fill(defaulting, growths, members, cell, path)
            if prepaying.paths[other] != path:
                _fill(prepaying, prepayment_growths, chains, other, path)
            ceiling = np.float64(sampler.ceilings[row])
            for step in range(steps):
                default = ceiling * shares[row, step * moving] * defaulting.values[cell, step]
                prepay = odds[row, step * other_moving] * prepaying.values[other, step]
                loans /= (1 + default) * (1 + prepay)
                totals[step] += loans * prepay
        for step in range(steps):
            prepayments[step, path] = totals[step]


@inlined
def _first_from(rising: Floats | Ints, value: float) -> int:
    """The first place that holds ``value`` or more."""
    place, span = 0, len(rising)
    while span > 1:
        half = span >> 1
        place += half * (rising[np.uint64(place + half - 1)] < value)
        span -= half
    return place
