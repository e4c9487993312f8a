"""Draws for many paths at once, in loops that compile to SIMD instructions.

Paths come in *tiles* of ``LANES``, which lie along an array's last axis. A short tile is padded, so every
path runs through the same instructions and its result does not depend on its neighbours.
"""

import numpy as np
from numpy.typing import NDArray

from loantide.compiled import Floats, inlined, kernel
from loantide.factors.draws import EXACT_UP_TO, PIECE, defaults_quantile, poisson_pieces, skip, uniform
from loantide.factors.elementary import log
from loantide.terms.exponential import exp

Streams = NDArray[np.uint64]

LANES = 64
LEVEL, MEAN, VARIANCE, COUNT, _MASS, _ODDS, _TRIALS, _LEFT = range(8)
"""The rows of a workspace, which is (``WORK_ROWS`` or more, ``LANES``)."""
WORK_ROWS = 8

_ATANH_SERIES = tuple(1 / power for power in range(13, 0, -2))
_MOST_CHANCE = 0.25
"""Up to here ``_ATANH_SERIES`` gives log(1 - chance) to 13 digits."""
_MOST_SEARCHED, _STRIDE = 250.0, 2


@inlined
def tile_width(rows: Floats) -> int:
    """Once it knows the width, the compiler sees that rows do not overlap, and vectorises without checks."""
    if rows.shape[-1] != LANES:
        raise ValueError("An array is not a tile wide.")
    return LANES


@kernel
def aligned_zeros(size: int) -> Floats:
    """They start on a cache line, so that no SIMD load spans two."""
    room = np.zeros(size + 8)
    start = (8 - np.int64(room.ctypes.data) // 8 % 8) % 8
    return room[start : start + size]


@kernel
def new_rows(count: int) -> Floats:
    return aligned_zeros(count * LANES).reshape(count, LANES)


@kernel
def draw_poissons(streams: Streams, start: int, work: Floats) -> None:
    """From ``MEAN`` to ``COUNT``, with the streams' draws from ``start``. Exact, and rising with the mean."""
    lanes, large = tile_width(work), False
    for lane in range(lanes):
        pieces = np.floor(work[MEAN, lane] / PIECE)
        rest = work[MEAN, lane] - pieces * PIECE
        work[_LEFT, lane] = uniform(skip(streams[lane], start))[1]
        work[_MASS, lane], work[_ODDS, lane], work[_TRIALS, lane] = exp(-rest), rest, 1.0
        large |= pieces > 0
    _search(work, 0.0)
    for lane in range(lanes if large else 0):
        work[COUNT, lane] += poisson_pieces(skip(streams[lane], start + 1), int(work[MEAN, lane] / PIECE))


@kernel
def draw_defaults(loans: float, work: Floats) -> None:
    """From ``LEVEL``, ``MEAN`` and ``VARIANCE`` to ``COUNT``, as ``defaults_quantile`` gives it."""
    lanes, unusual = tile_width(work), False
    for lane in range(lanes):
        mean = work[MEAN, lane]
        chance = max(1 - work[VARIANCE, lane] / mean, mean * (1 / loans))
        usual = (mean > 1e-100) & (mean <= EXACT_UP_TO) & (chance < _MOST_CHANCE)
        trials = np.ceil(mean / chance - 1e-6)
        z, series = mean / (2 * trials - mean), 0.0
        for coefficient in _ATANH_SERIES:
            series = series * (z * z) + coefficient
        mass = exp(-2 * trials * z * series if usual else 0.0)
        work[_LEFT, lane], work[_MASS, lane] = work[LEVEL, lane], mass
        work[_ODDS, lane], work[_TRIALS, lane] = (mean / (trials - mean), trials) if usual else (0.0, 0.0)
        unusual |= not usual
    _search(work, 1.0)
    for lane in range(lanes if unusual else 0):
        if not work[_TRIALS, lane]:
            work[COUNT, lane] = defaults_quantile(
                work[LEVEL, lane], work[MEAN, lane], work[VARIANCE, lane], loans
            )


@kernel
def draw_binomials(trials: Floats, chances: Floats, work: Floats) -> None:
    """From ``LEVEL`` to ``COUNT``, by inversion. Exact up to a mean of 250, and Cornish-Fisher above."""
    lanes, large = tile_width(work), 0
    for lane in range(lanes):
        size, chance, level = trials[lane], chances[lane], work[LEVEL, lane]
        rarer = min(chance, 1 - chance)
        usual = size * rarer <= _MOST_SEARCHED
        work[_LEFT, lane] = 1 - level if chance > 0.5 else level
        work[_MASS, lane] = size * log(1 - rarer) if usual else 0.0
        work[_ODDS, lane], work[_TRIALS, lane] = rarer / (1 - rarer), size
        large += (not usual) | (chance > 0.5)
    for lane in range(lanes):
        work[_MASS, lane] = exp(work[_MASS, lane])
    _search(work, 1.0)
    for lane in range(lanes if large else 0):
        size, chance = trials[lane], chances[lane]
        if size * min(chance, 1 - chance) > _MOST_SEARCHED:
            mean = size * chance
            work[COUNT, lane] = defaults_quantile(work[LEVEL, lane], mean, mean * (1 - chance), size)
        elif chance > 0.5:
            work[COUNT, lane] = size - work[COUNT, lane]


@inlined
def _search(work: Floats, used: float) -> None:
    """Count up until the masses pass the level. Each count uses up ``used`` of the trials."""
    for lane in range(LANES):
        work[COUNT, lane] = 0.0
    count, going = 0.0, 1
    while going:
        going = 0
        for lane in range(LANES):
            left, mass, found = work[_LEFT, lane], work[_MASS, lane], work[COUNT, lane]
            # Several counts to a pass, so that they stay in registers.
            for ahead in range(_STRIDE):
                trials = work[_TRIALS, lane] - used * (count + ahead)
                passes = (left > mass) & (mass > 0) & (trials > 0)
                found, left = found + (1.0 if passes else 0.0), left - mass
                mass = mass * (work[_ODDS, lane] * trials * (1 / (count + ahead + 1))) if passes else 0.0
            work[_LEFT, lane], work[_MASS, lane], work[COUNT, lane] = left, mass, found
            going += passes
        count += _STRIDE
