"""The loss kernel, which costs per default rather than per loan.

On a path with multipliers g, loan i defaults if a Poisson process with mean Σ log(1 + o[i,k] g[k]) has an
event. With m[i] its largest odds, write each term as m[i] g[k] r[i,k]. Over a group of like loans,

    low[k] ≤ r[i,k] ≤ high[k],    from the shares o / m and from 1 − x/2 ≤ log(1 + x) / x ≤ 1.

So draw candidates in proportion to m from an alias table. Poisson(Σm Σ g low) of them are events for sure.
Poisson(Σm Σ g (high − low)) more are each given a step and a level, and are events if it is below r. This is
exact. Where odds are high, most candidates would hit a loan twice, and loans are drawn one by one instead.

A row may stand for several like loans. Those already gone are counted, and are its first members.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loantide.compiled import Floats, Ints, inlined, kernel
from loantide.factors.draws import Stream, branch, poisson, skip, uniform
from loantide.simulation.sampler import KEEP_SCALE, Sampler

BATCH = 512
"""Candidates drawn at a time. Short loops without branches let many table look-ups overlap."""
CROWDED = 0.5
"""Above this many candidates for each loan, a group is drawn one by one."""


class Tally(NamedTuple):
    """One path's defaults so far, and room for a batch of candidates."""

    marks: NDArray[np.uint64]
    """A bit for each row, so that they stay in the processor's first cache."""
    gone: Floats
    rows: NDArray[np.uint32]
    fractions: NDArray[np.int32]
    slots: Ints


@kernel
def draw_losses(
    sampler: Sampler, multipliers: Floats, seed: int, first_path: int, losses: Floats, defaults: Floats
) -> None:
    """Each path's loss and number of defaults. ``multipliers`` is (paths, cells, steps)."""
    paths, _, steps = multipliers.shape
    size, groups = len(sampler.counts), sampler.groups
    tally = Tally(
        np.zeros(size // 64 + 1, np.uint64),
        np.zeros(size if sampler.counted else 0),
        np.empty(BATCH, np.uint32),
        np.empty(BATCH, np.int32),
        np.empty(BATCH, np.int64),
    )
    lows, doubts = np.empty(steps), np.empty(steps)
    for path in range(paths):
        path_stream = branch(branch(seed, 1), first_path + path)
        losses[path] = defaults[path] = 0.0
        tally.marks[:] = 0
        tally.gone[:] = 0.0
        for group in range(len(groups.cells)):
            own, stream = multipliers[path, groups.cells[group]], branch(path_stream, group)
            sure = doubt = 0.0
            for step in range(steps):
                low = groups.least_shares[group, step] * max(
                    1 - 0.5 * groups.most_odds[group] * own[step], 0.0
                )
                sure += own[step] * low
                doubt += own[step] * (groups.most_shares[group, step] - low)
                lows[step], doubts[step] = low, doubt
            first, end, weight = groups.starts[group], groups.starts[group + 1], groups.weights[group]
            if weight * (sure + doubt) > CROWDED * groups.loans[group]:
                loss, count = _one_by_one(sampler, stream, first, end, own)
                losses[path] += loss
                defaults[path] += count
                continue
            for kind in range(2):
                candidates = poisson(branch(stream, kind), weight * (doubt if kind else sure))
                for done in range(0, candidates, BATCH):
                    batch, events = branch(stream, 2 + 2 * done + kind), min(candidates - done, BATCH)
                    _draw_rows(sampler, batch, first, end, events, tally)
                    if kind:
                        events = _thin(sampler, skip(batch, BATCH), group, own, lows, doubts, events, tally)
                    loss, count = _count(sampler, skip(batch, 3 * BATCH), events, tally)
                    losses[path] += loss
                    defaults[path] += count


@inlined
def _draw_rows(sampler: Sampler, stream: Stream, first: int, end: int, size: int, tally: Tally) -> None:
    """In three loops, since in one the choice becomes a branch that is often mispredicted."""
    rows, fractions, drawn, slots = tally.rows, tally.fractions, tally.slots, sampler.slots
    for index in range(size):
        place = uniform(skip(stream, index))[1] * (end - first)
        whole = np.int32(place)
        rows[index], fractions[index] = first + whole, np.int32((place - whole) * KEEP_SCALE)
    for index in range(size):
        drawn[index] = slots[rows[index]]
    for index in range(size):
        keep, alias = np.int32(drawn[index]), np.uint32(drawn[index] >> 32)
        row = rows[index]
        rows[index] = row if fractions[index] < keep else alias


@inlined
def _thin(
    sampler: Sampler,
    stream: Stream,
    group: int,
    own: Floats,
    lows: Floats,
    doubts: Floats,
    size: int,
    tally: Tally,
) -> int:
    """Keep the candidates that are events. ``doubts`` is cumulative over the steps."""
    kept, moving = 0, sampler.shares.shape[1] > 1
    for index in range(size):
        row, place = tally.rows[index], uniform(skip(stream, 2 * index))[1] * doubts[-1]
        step, span = 0, len(doubts)
        while span > 1:
            half = span >> 1
            step += half * (doubts[np.uint64(step + half - 1)] < place)
            span -= half
        low, high = lows[step], sampler.groups.most_shares[group, step]
        level = low + (high - low) * uniform(skip(stream, 2 * index + 1))[1]
        share, ceiling = sampler.shares[row, step * moving], sampler.ceilings[row] * own[step]
        event = level < share * (1 - 0.5 * ceiling)
        if event != (level < share):
            event = level * ceiling < math.log1p(share * ceiling)
        tally.rows[np.uint64(kept)] = row
        kept += event
    return kept


@inlined
def _count(sampler: Sampler, stream: Stream, events: int, tally: Tally) -> tuple[float, float]:
    """The loss and defaults of a batch of events. One that falls on a loan already gone is neither."""
    rows, marks, gone, losses = tally.rows, tally.marks, tally.gone, sampler.losses
    loss = count = 0.0
    if sampler.counted:
        for index in range(events):
            row = rows[index]
            fresh = np.float64(uniform(skip(stream, index))[1] * sampler.counts[row] >= gone[row])
            gone[row] += fresh
            loss += fresh * losses[row]
            count += fresh
        return loss, count
    count = float(events)
    for index in range(events):
        row = np.uint64(rows[index])
        word, bit = row >> np.uint64(6), np.uint64(1) << (row & np.uint64(63))
        if marks[word] & bit:
            count -= 1
        else:
            marks[word] |= bit
            loss += losses[row]
    return loss, count


@kernel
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
