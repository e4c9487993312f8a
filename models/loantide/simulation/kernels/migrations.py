"""How a rated book's firms move between classes, and which of them default.

Firms of one class are alike until they default. So how many move between each two classes is drawn first,
for a tile of paths at once. Which firms they are is drawn after, and only if the book's rows differ.
A firm past its maturity goes on moving, which keeps the two apart, but its default is not counted.
So does one that has prepaid, which is asked only of the firms that default.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from loantide.compiled import Flags, Floats, Ints, kernel
from loantide.factors.draws import Stream, branch, skip, uniform
from loantide.factors.lanes import LANES, Streams, new_rows, tile_width
from loantide.factors.moves import MOVE_ROWS, draw_moves, fill_signal, fill_tails, growth
from loantide.simulation.kernels.listing import lengthened, note, open_list

Rows = NDArray[np.int32]

_STREAM = 2
"""Under a seed, stream 0 is the factors' and 1 the loans'."""
COUNTS, PICKS, LGDS = range(3)
TRIES = 1024
"""The draws set aside for each LGD."""


class Firms(NamedTuple):
    loadings: Floats
    cutoff_odds: Floats
    lgd_loadings: Floats
    precision: float
    sizes: Ints
    """The firms in each class at the start."""
    rows: Rows
    """Each firm's row, class after class. Empty if all rows are alike but for class and count."""
    stays: float
    """The chance of not prepaying in a step."""
    exposures: Floats
    lgds: Floats
    lgd_odds: Floats
    steps_left: Floats


@kernel
def open_streams(seed: int, first_path: int, streams: Streams) -> None:
    for use in range(len(streams)):
        for lane in range(LANES):
            streams[use, lane] = branch(branch(branch(seed, _STREAM), first_path + lane), use)


@kernel
def count_moves(firms: Firms, factors: Floats, streams: Streams, moves: Floats, growths: Floats) -> None:
    """Fill ``moves``, (steps, from, to, lanes), and ``growths``, which multiply the odds of the mean LGD."""
    classes, lanes = len(firms.sizes), tile_width(moves)
    work, tails = new_rows(MOVE_ROWS), new_rows(classes + 2)
    sizes, levels, signal = new_rows(classes), new_rows(classes), np.empty(LANES)
    for start in range(classes):
        sizes[start] = firms.sizes[start]
    for step in range(len(moves)):
        for start in range(classes):
            for draw in range(classes):
                for lane in range(lanes):
                    levels[draw, lane] = uniform(
                        skip(streams[lane], (step * classes + start) * classes + draw)
                    )[1]
            fill_signal(firms.loadings[start], factors[step], signal)
            fill_tails(firms.cutoff_odds[start], signal, tails)
            draw_moves(start, sizes[start], tails, levels, work, moves[step, start])
        sizes.fill(0.0)
        for start in range(classes):
            for end in range(classes):
                for lane in range(lanes):
                    sizes[end, lane] += moves[step, start, end, lane]
        fill_signal(firms.lgd_loadings, factors[step], signal)
        for lane in range(lanes):
            growths[step, lane] = growth(signal[lane])


@kernel
def pick_firms(
    firms: Firms,
    moves: Floats,
    lane: int,
    stream: Stream,
    members: Rows,
    leaving: Rows,
    fallen: Rows,
    ends: Ints,
) -> None:
    """Follow one path's moves. The rows that default in step k are ``fallen[ends[k] : ends[k + 1]]``."""
    classes, sizes, rows, first = len(firms.sizes), firms.sizes.copy(), firms.rows, 0
    for start in range(classes):
        for index in range(sizes[start]):
            members[start, index] = rows[np.uint64(first + index)]
        first += sizes[start]
    for step in range(len(moves)):
        left, gone = 0, ends[step]
        for start in range(classes):
            draws, size = skip(stream, (step * classes + start) << 25), sizes[start]
            for _ in range(size - int(moves[step, start, start, lane])):
                draws, level = uniform(draws)
                place = np.uint64(level * size)
                size -= 1
                leaving[np.uint64(left)] = members[start, place]
                members[start, place] = members[start, np.uint64(size)]
                left += 1
            sizes[start] = size
        # Firms arrive only once all have left, so that none moves twice in a step.
        left = 0
        for start in range(classes):
            for _ in range(int(moves[step, start, classes, lane])):
                fallen[np.uint64(gone)] = leaving[np.uint64(left)]
                gone, left = gone + 1, left + 1
            for end in range(classes):
                count = 0 if end == start else int(moves[step, start, end, lane])
                for index in range(count):
                    members[end, np.uint64(sizes[end] + index)] = leaving[np.uint64(left + index)]
                sizes[end], left = sizes[end] + count, left + count
        ends[step + 1] = gone


@kernel
def drop_prepaid(firms: Firms, stream: Stream, fallen: Rows, ends: Ints, lost: Floats, path: int) -> None:
    """Note a path's defaults in ``lost``, and keep those of firms that had not prepaid."""
    start, kept, staying, draws = 0, 0, 1.0, branch(stream, 0)
    for step in range(len(lost)):
        for index in range(start, ends[step + 1]):
            row = fallen[index]
            left = firms.steps_left[row]
            if step < left:
                lost[step, path] += 1
                if left < len(lost):
                    lost[int(left), path] -= 1
            fallen[kept] = row
            kept += uniform(skip(draws, index))[1] < staying
        start, staying = ends[step + 1], staying * firms.stays
        ends[step + 1] = kept


@kernel
def list_fallen(
    firms: Firms, factors: Floats, seed: int, first_path: int, chosen: Flags, defaults: Floats, lost: Floats
) -> Ints:
    """List the defaults on the ``chosen`` paths, and count them in ``defaults``, which is (steps, paths)."""
    steps, classes, named = len(defaults), len(firms.sizes), len(firms.rows)
    moves, growths = np.empty((steps, classes, classes + 1, LANES)), new_rows(steps)
    members, leaving = np.empty((classes, named), np.int32), np.empty(named, np.int32)
    fallen, ends = np.empty(named, np.int32), np.zeros(steps + 1, np.int64)
    streams, lines, noted, counted = np.empty((3, LANES), np.uint64), open_list(), 0, -1
    for path in range(len(chosen)):
        if not chosen[path]:
            continue
        tile, lane = path // LANES, path % LANES
        if tile != counted:
            open_streams(seed, first_path + tile * LANES, streams)
            count_moves(firms, factors[tile], streams[COUNTS], moves, growths)
            counted = tile
        pick_firms(firms, moves, lane, streams[PICKS, lane], members, leaving, fallen, ends)
        if firms.stays < 1:
            drop_prepaid(firms, streams[PICKS, lane], fallen, ends, lost, path)
        if noted + ends[steps] > len(lines):
            lines = lengthened(lines, noted + ends[steps])
        for step in range(steps):
            stream, before = branch(streams[LGDS, lane], step), noted
            for index in range(ends[step + 1] - ends[step]):
                row = fallen[ends[step] + index]
                if step < firms.steps_left[row]:
                    note(lines, noted, path, step, row, skip(stream, index * TRIES))
                    noted += 1
            defaults[step, path] = noted - before
    return lines[:noted]
