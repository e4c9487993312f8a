"""The growing list in which a kernel notes defaults: a line each, of the path, step, row and LGD's stream."""

import numpy as np

from loantide.compiled import Ints, inlined, kernel
from loantide.factors.draws import Stream


@inlined
def open_list() -> Ints:
    return np.empty((1024, 4), np.int64)


@kernel
def lengthened(lines: Ints, size: int) -> Ints:
    """With room for ``size`` lines, and as many again."""
    longer = np.empty((2 * size, 4), np.int64)
    for line in range(len(lines)):
        for field in range(4):
            longer[line, field] = lines[line, field]
    return longer


@inlined
def note(lines: Ints, line: int, path: int, step: int, row: int, stream: Stream) -> None:
    lines[line, 0], lines[line, 1], lines[line, 2], lines[line, 3] = path, step, row, np.int64(stream)
