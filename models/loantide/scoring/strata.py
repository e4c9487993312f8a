"""Many factor paths, condensed to a few that give the same PDs.

A loan with odds o[k] survives H steps with chance E[Π 1 / (1 + o[k] g[k])], over the multipliers g of
many quasi-random paths. Take a loan whose odds are constant. At each step, sort the paths by its
cumulative hazard and cut them into strata; the ratios of a stratum's mean survival from step to step
define one path that gives this loan's PD exactly, at every horizon. That is done for a ladder of odds, and
a real loan interpolates between the rungs at each step. So its PD depends neither on its batch nor on the
horizon asked for, and costs 16 paths rather than thousands.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import special

from loantide.compiled import Floats, Ints, kernel
from loantide.factors.draws import fill_uniforms
from loantide.factors.elementary import log
from loantide.factors.lanes import aligned_zeros
from loantide.scoring.advancing import STRATA
from loantide.scoring.sobol import BITS, MOST_DIMENSIONS, sobol_blocks
from loantide.terms.exponential import exp
from loantide.threads import run_blocks

REFERENCE_PATHS = 2**BITS
LADDER = 1e-4 * 2.5 ** np.arange(16)
"""The rungs, as odds at the first step's mean multiplier."""

# Strata narrow towards the bad end, where multipliers spread out.
_EDGES = np.concatenate([[0.0], special.ndtr(np.linspace(-1.6, 3.1, STRATA - 1)), [1.0]])
_BLOCK_PATHS = 1024
_BUCKETS = 4096


class Strata(NamedTuple):
    rungs: Floats
    multipliers: Floats
    """(steps, rungs, strata)"""
    weights: Floats


def reference_uniforms(steps: int, draws: int) -> Iterator[Floats]:
    """Blocks of Sobol points, (paths, steps, draws), under a fixed digital shift. Early steps come first."""
    size = steps * draws
    dimensions = min(size, MOST_DIMENSIONS)
    shift = np.empty((1, 1, dimensions))
    fill_uniforms(0, 0, shift)
    digits = (shift[0] * REFERENCE_PATHS).astype(np.int64)
    for number, points in enumerate(sobol_blocks(dimensions, _BLOCK_PATHS)):
        block = np.empty((_BLOCK_PATHS, steps, draws))
        if dimensions < size:
            fill_uniforms(1, number * _BLOCK_PATHS, block)
        block.reshape(_BLOCK_PATHS, size)[:, :dimensions] = ((points ^ digits) + 0.5) / REFERENCE_PATHS
        yield block


def condense(multipliers: Floats) -> Strata:
    """``multipliers`` is (paths, steps), each path equally likely."""
    by_step = np.ascontiguousarray(multipliers.T)
    if (by_step == by_step[:, :1]).all():
        same = np.broadcast_to(by_step[:, :1, None], (len(by_step), 2, STRATA))
        return Strata(LADDER[:2].copy(), same.copy(), np.full(STRATA, 1 / STRATA))
    rungs = LADDER / by_step[0].mean()
    edges = np.round(_EDGES * len(multipliers)).astype(np.int64)
    sizes = np.diff(edges)

    def at_rung(odds: float) -> Floats:
        hazards = _hazards(odds, by_step, edges)
        condensed: Floats = np.expm1(np.maximum(np.diff(hazards, axis=0), 0.0)) / odds
        return condensed

    table = aligned_zeros(len(by_step) * len(rungs) * STRATA).reshape(-1, len(rungs), STRATA)
    np.stack(run_blocks(at_rung, rungs.tolist()), axis=1, out=table)
    return Strata(rungs, table, sizes / len(multipliers))


@kernel
def _hazards(odds: float, multipliers: Floats, edges: Ints) -> Floats:
    """Before the first step and after each, the cumulative hazard that gives each stratum's mean survival."""
    cumulative, out = np.zeros(multipliers.shape[1]), np.zeros((len(multipliers) + 1, len(edges) - 1))
    for step in range(len(multipliers)):
        for path in range(len(cumulative)):
            cumulative[path] += log(1 + odds * multipliers[step, path])
        ranked = _ranked(cumulative.view(np.int64), edges[:-1]).view(np.float64)
        for stratum in range(len(edges) - 1):
            own, survival = ranked[edges[stratum] : edges[stratum + 1]], 0.0
            least = own[0]
            for path in range(len(own)):
                survival += exp(max(least - own[path], -700.0))
            out[step + 1, stratum] = least - np.log(survival / len(own))
    return out


@kernel
def _ranked(bits: Ints, ranks: Ints) -> Ints:
    """Non-negative floats partitioned at the ``ranks``.

    A counting sort on the leading bits, which rise with a float, leaves only each rank's bucket to sort.
    """
    least, most, shift = bits[0], bits[0], 0
    for index in range(len(bits)):
        least, most = min(least, bits[index]), max(most, bits[index])
    while (most - least) >> shift >= _BUCKETS:
        shift += 1
    starts, ranked = np.zeros(_BUCKETS + 1, np.int64), np.empty(len(bits), np.int64)
    for index in range(len(bits)):
        starts[np.uint64((bits[index] - least) >> shift)] += 1
    for bucket in range(_BUCKETS):
        starts[bucket + 1] += starts[bucket]
    for index in range(len(bits)):
        place = np.uint64((bits[index] - least) >> shift)
        starts[place] -= 1
        ranked[np.uint64(starts[place])] = bits[index]
    for rank in ranks:
        bucket = (ranked[rank] - least) >> shift
        _sort(ranked[starts[bucket] : starts[bucket + 1]])
    return ranked


@kernel
def _sort(values: Ints) -> None:
    """Shell's sort, which suits a few dozen values and compiles far sooner than numba's own."""
    gap = len(values)
    while gap > 1:
        gap = max(gap * 5 // 16, 1)
        for index in range(gap, len(values)):
            own, place = values[index], index
            while place >= gap and values[place - gap] > own:
                values[place] = values[place - gap]
                place -= gap
            values[place] = own
