"""The same rows, taken from one column after another."""

from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
import pyarrow as pa

from loantide.compiled import Floats, Ints, kernel

LEAST_SCATTERED_ROWS = 100_000

Column = TypeVar("Column", bound=Any)


class Picker:
    """Takes the rows at ``positions`` from NumPy or Arrow columns of ``length`` rows.

    A history sorted by loan is put in period order. Fetching its numbers in that order misses the processor's
    cache, so it is three times quicker to read them as they lie and send each to its place.
    """

    def __init__(self, positions: Ints, length: int) -> None:
        self._positions, self._length = positions, length

    def __call__(self, column: Column) -> Column:
        numbers = None if self._places is None else _numbers(column)
        if numbers is None or self._places is None or len(numbers) != self._length:
            return cast(Column, column.take(self._positions))
        # Arrow's allocator keeps its pages, where NumPy's would ask the system for new ones each time.
        out = np.frombuffer(pa.allocate_buffer(8 * (len(self._positions) + 1)), numbers.dtype)
        bits = numbers.view(np.float64)
        bits.flags.writeable = False  # As Arrow's are, so that the kernel is compiled once.
        _scatter(bits, self._places, out.view(np.float64))
        return cast(Column, out[:-1] if isinstance(column, np.ndarray) else pa.chunked_array([out[:-1]]))

    @cached_property
    def _places(self) -> Ints | None:
        """Where each row goes: past the end if it is left out. None if few are taken, or one twice."""
        taken = len(self._positions)
        if taken < max(LEAST_SCATTERED_ROWS, self._length // 2):
            return None
        places = np.full(self._length, taken)
        places[self._positions] = np.arange(taken)
        return places if np.count_nonzero(places < taken) == taken else None


def _numbers(column: Any) -> np.ndarray | None:
    """The column, if it is a plain run of 8-byte numbers."""
    if isinstance(column, pa.ChunkedArray) and column.type in (pa.float64(), pa.int64()):
        column = None if column.null_count else column.to_numpy()
    plain = isinstance(column, np.ndarray) and column.ndim == 1 and column.dtype in (np.float64, np.int64)
    return np.ascontiguousarray(column) if plain else None


@kernel
def _scatter(values: Floats, places: Ints, out: Floats) -> None:
    for row in range(len(values)):
        out[np.uint64(places[row])] = values[row]
