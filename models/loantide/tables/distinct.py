"""Hashes of ids, which show quickly that no id of a large column is repeated.

Arrow's table of millions of ids outgrows the processor's cache. Sorting their hashes does not.
"""

import math

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from loantide.compiled import Ints, kernel
from loantide.tables.table import is_text

LEAST_HASHED_ROWS = 100_000

_SAMPLE_ROWS = 2**14
_FNV_START, _FNV_PRIME = np.uint64(0xCBF29CE484222325), np.uint64(0x100000001B3)


def surely_distinct(column: pa.ChunkedArray) -> bool:
    """For a column without nulls. False says nothing: it may be small, or two ids may share a hash."""
    if len(column) < LEAST_HASHED_ROWS or not (is_text(column.type) or pa.types.is_integer(column.type)):
        return False
    # A history repeats most of its ids, which a sample shows at little cost.
    return _keys_differ(_sample(column)) and _keys_differ(column)


def _sample(column: pa.ChunkedArray) -> pa.ChunkedArray:
    """Chunk by chunk, as Arrow would first join them all."""
    random, share = np.random.default_rng(0), _SAMPLE_ROWS / len(column)
    rows = (random.choice(len(own), math.ceil(share * len(own)), replace=False) for own in column.chunks)
    return pa.chunked_array(map(pa.Array.take, column.chunks, rows))


def _keys_differ(column: pa.ChunkedArray) -> bool:
    keys = text_hashes(column) if is_text(column.type) else np.array(column.to_numpy())
    keys.sort()
    return bool((keys[1:] != keys[:-1]).all())


def text_hashes(column: pa.ChunkedArray) -> NDArray[np.uint64]:
    """One for each row of a text column without nulls."""
    hashes, done = np.empty(len(column), np.uint64), 0
    width = np.int64 if pa.types.is_large_string(column.type) else np.int32
    for chunk in filter(len, column.chunks):
        _, offsets, text = chunk.buffers()
        starts = np.frombuffer(offsets, width, chunk.offset + len(chunk) + 1)[chunk.offset :].astype(np.int64)
        letters = np.frombuffer(text or b"", np.uint8)
        letters.flags.writeable = False  # So that the kernel is compiled once.
        _fill_hashes(letters, starts, hashes[done : done + len(chunk)])
        done += len(chunk)
    return hashes


@kernel
def _fill_hashes(letters: NDArray[np.uint8], starts: Ints, hashes: NDArray[np.uint64]) -> None:
    """FNV-1a, of 64 bits."""
    for row in range(len(hashes)):
        own = _FNV_START
        for place in range(starts[row], starts[row + 1]):
            own = (own ^ np.uint64(letters[np.uint64(place)])) * _FNV_PRIME
        hashes[row] = own
