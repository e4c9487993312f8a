"""The vector code that draws candidates, against the generator's plain form."""

import numba
import numpy as np

from loantide.factors.draws import skip
from loantide.simulation.kernels.candidates import (
    CHUNK,
    LAG,
    draw_chunk,
    draw_slot,
    enqueue,
    find_rows,
    open_queue,
)


@numba.njit
def both_ways(stream, first, size, slots, levels):
    for at in range(0, slots.shape[1], CHUNK):
        draw_chunk(skip(stream, at), first, size, slots[0], levels[0], at)
    for at in range(slots.shape[1]):
        slots[1, at], levels[1, at] = draw_slot(skip(stream, at), first, size)


def test_a_chunk_holds_the_draws_that_are_made_one_at_a_time():
    slots, levels = np.empty((2, 100 * CHUNK), np.uint32), np.empty((2, 100 * CHUNK), np.int32)
    for size in (1, 3, 100_000, 2**30):
        both_ways(np.uint64(size), 7, size, slots, levels)
        assert (slots[0] == slots[1]).all()
        assert (levels[0] == levels[1]).all()
        assert 7 <= slots.min() <= slots.max() < 7 + size


@numba.njit
def queued_in_parts(table, parts):
    queue, size = open_queue(parts.sum()), 0
    queue.entries[:] = -1
    for more in parts:
        enqueue(table, skip(np.uint64(3), size), 0, len(table), queue, size, more)
        size += more
    find_rows(table, queue, size, LAG)
    return queue.slots[:size], queue.levels[:size], queue.rows[:size]


def test_each_candidate_gets_its_row_however_the_queue_was_filled():
    random = np.random.default_rng(1)
    aliases, keeps = random.integers(1000, size=1000), random.integers(2**31, size=1000)
    for _ in range(500):
        parts = random.integers(random.choice([3, 12, 90]), size=random.integers(1, 30))
        slots, levels, rows = queued_in_parts(aliases << 32 | keeps, parts)
        assert np.array_equal(rows, np.where(levels < keeps[slots], slots, aliases[slots]))
