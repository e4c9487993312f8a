"""The loss kernel, which costs per default rather than per loan.

On a path with multipliers g, loan i defaults if a Poisson process with mean Σ log(1 + o[i,k] g[k]) has an
event. With m[i] its largest odds, write each term as m[i] g[k] r[i,k]. Over a group of like loans,

    low[k] ≤ r[i,k] ≤ high[k],    from the shares o / m and from 1 − x/2 ≤ log(1 + x) / x ≤ 1.

So draw candidates in proportion to m from an alias table. Poisson(Σm Σ g low) of them are events for sure.
Poisson(Σm Σ g (high − low)) more are each given a step and a level, and are events if it is below r. This is
exact. Where odds are high, most candidates would hit a loan twice, and loans are drawn one by one instead.

A row may stand for several like loans. Those already gone are counted, and are its first members.

Groups may be many and small. So their counts are drawn for a tile of paths at once, and a path's candidates
share one queue whatever their group. A large book is drawn shelf by shelf, each for all of the block's paths.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loantide.compiled import Floats, Ints, inlined, kernel
from loantide.factors.draws import Stream, branch, skip, uniform
from loantide.factors.lanes import COUNT, MEAN, WORK_ROWS, Streams, draw_poissons, tile_width
from loantide.simulation.kernels.candidates import (
    LAG,
    Queue,
    Rows,
    borrowing,
    draw_slot,
    enqueue,
    find_rows,
    open_queue,
    prefetch,
)
from loantide.simulation.kernels.sampler import Groups, Sampler

BATCH = 512
"""Candidates worked on at a time. Short loops without branches let many table look-ups overlap."""
CROWDED = 0.5
"""Above this many candidates for each loan, a group is drawn one by one."""

_MARKS = 255
_PART = 2**40
"""A group's stream has a part this long for each use."""
_SURE_COUNT, _DOUBTFUL_COUNT, _SURE, _DOUBTFUL = (part * _PART for part in range(4))


class Tally(NamedTuple):
    """One path's defaults so far."""

    marks: NDArray[np.uint8]
    """A row that has lost a loan bears the path's mark. So they are wiped only when the marks run out."""
    gone: Floats
    """The loans that a marked row has lost."""
    totals: Floats
    """The loss, the defaults, and the events counted."""


@kernel
def draw_losses(
    sampler: Sampler,
    growths: Floats,
    members: Ints,
    seed: int,
    first_path: int,
    losses: Floats,
    defaults: Floats,
) -> None:
    """Each path's loss and number of defaults, under ``Paths.growths``. ``members`` is (cells, chains)."""
    size = len(sampler.counts)
    tally = Tally(np.empty(size, np.uint8), np.empty(size if sampler.counted else 0), np.empty(3))
    losses[:] = defaults[:] = 0.0
    for shelf in range(len(sampler.shelves) - 1):
        _add_shelf(sampler, shelf, growths, members, seed, first_path, tally, losses, defaults)


@kernel
def _add_shelf(
    sampler: Sampler,
    shelf: int,
    growths: Floats,
    members: Ints,
    seed: int,
    first_path: int,
    tally: Tally,
    losses: Floats,
    defaults: Floats,
) -> None:
    _, steps, last, lanes = growths.shape
    starts, cells, _, _, most_odds, least_shares, most_shares = sampler.groups
    begin, stop = sampler.shelves[shelf], sampler.shelves[shelf + 1]
    certain, doubtful = open_queue(BATCH), open_queue(BATCH)
    at_steps, levels, multipliers = np.empty(BATCH, np.int64), np.empty(BATCH), np.empty(BATCH)
    own, lows, doubts = np.empty(steps), np.empty(steps), np.empty(steps)
    streams, counts = np.empty((len(cells) + 1, lanes), np.uint64), np.empty((len(cells), 2, lanes), np.int64)
    for path in range(len(losses)):
        tile, lane = path // lanes, path % lanes
        if lane == 0:
            _draw_counts(
                sampler.groups, begin, stop, growths[tile], members, seed, first_path + path, streams, counts
            )
        mark, ranks = np.uint8(path % _MARKS + 1), branch(streams[-1, lane], _PART + shelf)
        if mark == 1:
            tally.marks[starts[begin] : starts[stop]] = 0
        tally.totals.fill(0.0)
        queued = waiting = 0
        for group in range(begin, stop):
            stream, first, end = streams[group, lane], starts[group], starts[group + 1]
            sure, unsure, done = counts[group, 0, lane], counts[group, 1, lane], 0
            while done < sure:
                more = min(sure - done, BATCH - queued)
                enqueue(sampler.slots, skip(stream, _SURE + done), first, end - first, certain, queued, more)
                queued, done = queued + more, done + more
                if queued == BATCH:
                    _settle(sampler, ranks, certain, queued, mark, tally)
                    queued = 0
            if unsure == 0:
                continue
            doubt = 0.0
            for step in range(steps):
                multiplier = growths[tile, step, last - 1, lane]
                for member in range(members.shape[1]):
                    multiplier *= growths[tile, step, np.uint64(members[cells[group], member]), lane]
                low = _low(least_shares[group, step], most_odds[group], multiplier)
                doubt += multiplier * (most_shares[group, step] - low)
                own[step], lows[step], doubts[step] = multiplier, low, doubt
            if unsure < 0:
                loss, count = _one_by_one(sampler, stream, first, end, own)
                tally.totals[0] += loss
                tally.totals[1] += count
            for index in range(unsure):
                draws = skip(stream, _DOUBTFUL + 3 * index)
                place, step, span = uniform(skip(draws, 1))[1] * doubt, 0, steps
                while span > 1:
                    half = span >> 1
                    step += half * (doubts[np.uint64(step + half - 1)] < place)
                    span -= half
                width = most_shares[group, step] - lows[step]
                doubtful.slots[waiting], doubtful.levels[waiting] = draw_slot(draws, first, end - first)
                levels[waiting] = lows[step] + width * uniform(skip(draws, 2))[1]
                at_steps[waiting], multipliers[waiting] = step, own[step]
                waiting += 1
                if waiting == BATCH:
                    _ask_for_shares(sampler, doubtful, at_steps, waiting)
                    _thin(sampler, ranks, doubtful, at_steps, levels, multipliers, waiting, mark, tally)
                    waiting = 0
        if waiting:
            _ask_for_shares(sampler, doubtful, at_steps, waiting)
        _settle(sampler, ranks, certain, queued, mark, tally)
        if waiting:
            _thin(sampler, ranks, doubtful, at_steps, levels, multipliers, waiting, mark, tally)
        losses[path] += tally.totals[0]
        defaults[path] += tally.totals[1]


@inlined
def _low(least_share: float, most_odds: float, multiplier: float) -> float:
    return least_share * max(1 - 0.5 * most_odds * multiplier, 0.0)


@kernel
def _draw_counts(
    groups: Groups,
    begin: int,
    stop: int,
    growths: Floats,
    members: Ints,
    seed: int,
    first_path: int,
    streams: Streams,
    counts: Ints,
) -> None:
    """Each group's stream, and its numbers of sure and of doubtful candidates: 0 and −1 if it is crowded.

    The last of the ``streams`` are the paths' own.
    """
    _, cells, weights, loans, most_odds, least_shares, most_shares = groups
    (steps, width, _), lanes, last = growths.shape, tile_width(growths), len(cells)
    work, means, own = np.empty((WORK_ROWS, lanes)), np.empty((2, lanes)), np.empty((steps, lanes))
    own_streams = np.empty(lanes, np.uint64)
    for lane in range(lanes):
        streams[last, lane] = branch(branch(seed, 1), first_path + lane)
    for group in range(begin, stop):
        for step in range(steps if group == begin or cells[group] != cells[group - 1] else 0):
            for lane in range(lanes):
                own[step, lane] = growths[step, width - 1, lane]
            for member in range(members.shape[1]):
                chain = members[cells[group], member]
                for lane in range(lanes):
                    own[step, lane] *= growths[step, chain, lane]
        for lane in range(lanes):
            own_streams[lane] = streams[group, lane] = branch(streams[last, lane], group)
            means[0, lane] = means[1, lane] = 0.0
        weight, odds, limit = weights[group], most_odds[group], CROWDED * loans[group]
        for step in range(steps):
            least, most = least_shares[group, step], most_shares[group, step]
            for lane in range(lanes):
                low = _low(least, odds, own[step, lane])
                means[0, lane] += weight * own[step, lane] * low
                means[1, lane] += weight * own[step, lane] * max(most - low, 0.0)
        for kind in range(2):
            for lane in range(lanes):
                work[MEAN, lane] = means[kind, lane] if means[0, lane] + means[1, lane] <= limit else 0.0
            draw_poissons(own_streams, _DOUBTFUL_COUNT if kind else _SURE_COUNT, work)
            for lane in range(lanes):
                crowded = means[0, lane] + means[1, lane] > limit
                counts[group, kind, lane] = np.int64(work[COUNT, lane]) - kind * crowded


@borrowing
def _settle(sampler: Sampler, stream: Stream, queue: Queue, size: int, mark: np.uint8, tally: Tally) -> None:
    """Count candidates that are events for sure."""
    find_rows(sampler.slots, queue, size, LAG)
    _count(sampler, stream, queue.rows, size, mark, tally)


@borrowing
def _ask_for_shares(sampler: Sampler, queue: Queue, steps: Ints, size: int) -> None:
    """Find doubtful candidates' rows. Their odds are seldom in the cache, and can come during other work."""
    find_rows(sampler.slots, queue, size, size)
    width = sampler.shares.shape[1]
    for index in range(size):
        prefetch(sampler.shares, queue.rows[index] * width + steps[index] * (width > 1))
        prefetch(sampler.ceilings, queue.rows[index])


@borrowing
def _thin(
    sampler: Sampler,
    stream: Stream,
    queue: Queue,
    steps: Ints,
    levels: Floats,
    multipliers: Floats,
    size: int,
    mark: np.uint8,
    tally: Tally,
) -> None:
    """Count the doubtful candidates whose level is below their own rate."""
    kept, moving = 0, sampler.shares.shape[1] > 1
    for index in range(size):
        row, level = queue.rows[index], levels[index]
        share, ceiling = (
            sampler.shares[row, steps[index] * moving],
            sampler.ceilings[row] * multipliers[index],
        )
        event = level < share * (1 - 0.5 * ceiling)
        if event != (level < share):
            event = level * ceiling < math.log1p(share * ceiling)
        queue.rows[np.uint64(kept)] = row
        kept += event
    _count(sampler, stream, queue.rows, kept, mark, tally)


@inlined
def _count(sampler: Sampler, stream: Stream, rows: Rows, events: int, mark: np.uint8, tally: Tally) -> None:
    """Add a batch of events to the totals. One that falls on a loan already gone adds nothing."""
    (marks, gone, totals), losses = tally, sampler.losses
    loss = count = 0.0
    if sampler.counted:
        counts, stream = sampler.counts, skip(stream, int(totals[2]))
        for index in range(events):
            row = rows[index]
            before = gone[row] if marks[row] == mark else 0.0
            fresh = np.float64(uniform(skip(stream, index))[1] * counts[row] >= before)
            marks[row], gone[row] = mark, before + fresh
            loss += fresh * losses[row]
            count += fresh
    else:
        count = float(events)
        for index in range(events):
            row = rows[index]
            if marks[row] == mark:
                count -= 1
            else:
                marks[row] = mark
                loss += losses[row]
    totals[0] += loss
    totals[1] += count
    totals[2] += events


@borrowing
def _one_by_one(sampler: Sampler, stream: Stream, first: int, end: int, own: Floats) -> tuple[float, float]:
    moving, loss, count = sampler.shares.shape[1] > 1, 0.0, 0.0
    for row in range(first, end):
        # Π (1 + o g) is carried less its leading 1, so that a tiny chance keeps its digits.
        excess, ceiling = 0.0, np.float64(sampler.ceilings[row])
        for step in range(len(own)):
            odds = ceiling * sampler.shares[row, step * moving] * own[step]
            excess = min(excess + odds * (1 + excess), 1e100)
        own_stream, level = uniform(branch(stream, row))
        gone = 1.0 * (level * (1 + excess) < excess)
        if sampler.counted:
            # Walk through the members, by the geometric gaps between their defaults.
            gone, hazard, left = 0.0, math.log1p(excess), sampler.counts[row]
            while -math.log(level) < hazard * left:
                left -= np.floor(-math.log(level) / hazard) + 1
                gone += 1
                own_stream, level = uniform(own_stream)
        loss += gone * sampler.losses[row]
        count += gone
    return loss, count
