"""The loss kernel in which each default has its step. Like thinning, it costs per default.

In step k a loan leaves if a Poisson process with mean log(1 + o g[k]) has an event. Candidates come from
the group's alias table at the higher rate m g[k] times the group's largest share, and each is kept with the
ratio of the two. Steps are taken in order, so a loan's first event counts. This is exact.

Three questions are kept apart: whether a loan defaults (``_odds`` and its bound), whether it was still there
(``_leave``, and ``drop_prepaid`` for the other way out), and what that costs (``_lose``). The kernel can
also stop at the second, and list the defaults for ``defaults.Stakes`` to cost.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loantide.compiled import Flags, Floats, Ints, inlined, kernel
from loantide.factors.betas import Betas, add_betas, open_betas
from loantide.factors.draws import LEAST_SHAPE, PIECE, Stream, branch, poisson_pieces, skip, uniform
from loantide.simulation.kernels.listing import lengthened, note, open_list
from loantide.simulation.kernels.prepayments import Prepayable, drop_prepaid, open_multipliers
from loantide.simulation.kernels.sampler import KEEP_SCALE, Sampler, Singles

CROWDED = 0.5
"""Above this many candidates for each loan, a group's step is drawn one by one."""
_STREAMS, _PREPAID = 3, 5
"""The branches of the seed that this kernel draws from."""


class Severity(NamedTuple):
    """What a default costs, for the rows in the sampler's order."""

    exposures: Floats
    """Of the rows whose LGD is the model's. It is 0 for the others, whose loss the sampler holds."""
    odds: Singles
    """Of the mean LGD before any factor: (rows, steps), or (rows, 1) if constant."""
    precision: float
    """Infinite to take the mean."""


class Gone(NamedTuple):
    """The loans that have defaulted on one path, or would have but for prepayment."""

    marks: NDArray[np.uint64]
    """A bit for each row that has lost any, so that a new path need clear nothing else."""
    members: Floats


@kernel
def draw_steps(
    sampler: Sampler,
    severity: Severity,
    growths: Floats,
    lgd_growths: Floats,
    members: Ints,
    prepayable: Prepayable,
    prepayment_growths: Floats,
    seed: int,
    first_path: int,
    chosen: Flags,
    losses: Floats,
    defaults: Floats,
) -> Ints:
    """Fill ``losses`` and ``defaults``, which are (steps, paths), with each step's own.

    ``lgd_growths`` multiply the odds of the mean LGD, and are (tiles, steps, lanes).
    Unless ``chosen`` is empty, only those paths are drawn, and their defaults are listed in place of losses.
    """
    _, steps, last, lanes = growths.shape
    size, (starts, cells, weights, loans, _, _, most_shares) = len(sampler.counts), sampler.groups
    gone = Gone(np.zeros(size // 64 + 1, np.uint64), np.zeros(size if sampler.counted else 0))
    rows, ranks = np.empty(256, np.int64), np.empty(256)
    betas, queued, totals = open_betas(), 0, np.empty(losses.size)
    prepays, multipliers = len(prepayable.cells) > 0, open_multipliers(len(prepayable.members), steps)
    lines, noted, listing = open_list(), 0, len(chosen) > 0
    for path in range(losses.shape[1]):
        if listing and not chosen[path]:
            continue
        tile, lane = path // lanes, path % lanes
        own = branch(branch(seed, _STREAMS), first_path + path)
        severities, prepaid = branch(own, 0), branch(branch(seed, _PREPAID), first_path + path)
        gone.marks.fill(0)
        for step in range(steps):
            found, step_stream = 0, branch(own, 1 + step)
            for group in range(len(cells)):
                multiplier = growths[tile, step, last - 1, lane]
                for member in range(members.shape[1]):
                    multiplier *= growths[tile, step, members[cells[group], member], lane]
                share, stream = most_shares[group, step], skip(step_stream, group << 40)
                mean, first, end = weights[group] * multiplier * share, starts[group], starts[group + 1]
                if mean > CROWDED * loans[group]:
                    rows, ranks, found = _one_by_one(
                        sampler, stream, first, end, step, multiplier, gone, rows, ranks, found
                    )
                    continue
                candidates = _poisson(stream, mean)
                if candidates:
                    if found + candidates > len(rows):
                        rows, ranks = _grown(rows, ranks, found + candidates)
                    found = _thin(
                        sampler,
                        stream,
                        first,
                        end,
                        step,
                        multiplier,
                        share,
                        candidates,
                        gone,
                        rows,
                        ranks,
                        found,
                    )
            if prepays and found:
                found = drop_prepaid(
                    prepayable, prepayment_growths, multipliers, prepaid, path, step, rows, ranks, found
                )
            defaults[step, path] = found
            if listing:
                if noted + found > len(lines):
                    lines = lengthened(lines, noted + found)
                for index in range(found):
                    lgd_stream = branch(branch(severities, rows[index]), int(ranks[index]))
                    note(lines, noted + index, path, step, sampler.order[rows[index]], lgd_stream)
                noted += found
                continue
            place, growth = step * losses.shape[1] + path, lgd_growths[tile, step, lane]
            queued = _lose(
                sampler, severity, severities, step, growth, rows[:found], ranks, betas, queued, totals, place
            )
    if not listing:
        add_betas(betas, queued, totals)
        losses[:] = totals.reshape(losses.shape)
    return lines[:noted]


@inlined
def _poisson(stream: Stream, mean: float) -> int:
    """By inversion, so that the count rises with the mean."""
    pieces = int(mean / PIECE)
    rest, level, count = mean - pieces * PIECE, uniform(stream)[1], 0
    if level > 1 - rest:
        mass = math.exp(-rest)
        while level > mass > 0:
            level -= mass
            count += 1
            mass *= rest / count
    if pieces:
        count += poisson_pieces(branch(stream, 0), pieces)
    return count


@kernel
def _grown(rows: Ints, ranks: Floats, size: int) -> tuple[Ints, Floats]:
    return np.concatenate((rows, np.empty(size, np.int64))), np.concatenate((ranks, np.empty(size)))


@inlined
def _odds(sampler: Sampler, row: int, step: int, multiplier: float) -> float:
    share = sampler.shares[row, step if sampler.shares.shape[1] > 1 else 0]
    odds: float = np.float64(sampler.ceilings[row]) * share * multiplier
    return odds


@inlined
def _gone_from(gone: Gone, row: int) -> float:
    if not gone.marks[row >> 6] >> np.uint64(row & 63) & np.uint64(1):
        return 0.0
    return gone.members[row] if len(gone.members) else 1.0


@inlined
def _leave(gone: Gone, row: int, before: float) -> None:
    gone.marks[row >> 6] |= np.uint64(1) << np.uint64(row & 63)
    if len(gone.members):
        gone.members[row] = before + 1


@inlined
def _thin(
    sampler: Sampler,
    stream: Stream,
    first: int,
    end: int,
    step: int,
    multiplier: float,
    share: float,
    candidates: int,
    gone: Gone,
    rows: Ints,
    ranks: Floats,
    found: int,
) -> int:
    """Add the step's defaults to ``rows``, each with the number of its row that left before it."""
    start = found
    # The look-ups have a loop of their own, in which many overlap.
    for index in range(candidates):
        place = (first << 31) + int(uniform(skip(stream, 1 + 3 * index))[1] * ((end - first) * 2.0**31))
        slot = sampler.slots[place >> 31]
        rows[start + index] = place >> 31 if place & KEEP_SCALE < slot & KEEP_SCALE else slot >> 32
    for index in range(candidates):
        row = rows[start + index]
        odds = _odds(sampler, row, step, multiplier)
        level = uniform(skip(stream, 2 + 3 * index))[1] * sampler.ceilings[row] * multiplier * share
        if level >= odds * (1 - 0.5 * odds) and (level >= odds or level >= math.log1p(odds)):
            continue
        before = _gone_from(gone, row)
        if before and uniform(skip(stream, 3 + 3 * index))[1] * sampler.counts[row] < before:
            continue
        _leave(gone, row, before)
        rows[found], ranks[found] = row, before
        found += 1
    return found


@kernel
def _one_by_one(
    sampler: Sampler,
    stream: Stream,
    first: int,
    end: int,
    step: int,
    multiplier: float,
    gone: Gone,
    rows: Ints,
    ranks: Floats,
    found: int,
) -> tuple[Ints, Floats, int]:
    """As ``_thin``, walking through each row's members by the geometric gaps between their defaults."""
    for row in range(first, end):
        before = _gone_from(gone, row)
        left, own = sampler.counts[row] - before, branch(stream, row)
        hazard = math.log1p(_odds(sampler, row, step, multiplier))
        while left > 0:
            own, level = uniform(own)
            wait = -math.log(level)
            if wait >= hazard * left:
                break
            if found == len(rows):
                rows, ranks = _grown(rows, ranks, found)
            _leave(gone, row, before)
            rows[found], ranks[found] = row, before
            left, before, found = left - np.floor(wait / hazard) - 1, before + 1, found + 1
    return rows, ranks, found


@inlined
def _lose(
    sampler: Sampler,
    severity: Severity,
    stream: Stream,
    step: int,
    growth: float,
    rows: Ints,
    ranks: Floats,
    betas: Betas,
    queued: int,
    totals: Floats,
    place: int,
) -> int:
    """Add the cost of a step's defaults to its total, or queue it, and give the queue's new length.

    A loan's LGD has a stream of its own, whenever it defaults.
    """
    total, column, precision = 0.0, step if severity.odds.shape[1] > 1 else 0, severity.precision
    for row in rows:
        total += sampler.losses[row]
    totals[place] = total
    for index in range(len(rows) if len(severity.exposures) else 0):
        row = rows[index]
        odds, exposure = severity.odds[row, column] * growth, severity.exposures[row]
        mean = odds / (1 + odds)
        if precision == math.inf:
            totals[place] += mean * exposure
        elif exposure:
            betas.streams[queued] = branch(branch(stream, row), int(ranks[index]))
            betas.a[queued] = max(mean * precision, LEAST_SHAPE)
            betas.b[queued] = max((1 - mean) * precision, LEAST_SHAPE)
            betas.weights[queued], betas.places[queued] = exposure, place
            queued += 1
            if queued == len(betas.a):
                add_betas(betas, queued, totals)
                queued = 0
    return queued
