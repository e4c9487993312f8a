"""Drawing rows from an alias table, several at a time.

The compiler leaves this loop in scalars, as most processors cannot turn a vector of 64-bit integers into
floats. So it is written out in vectors, for LLVM to fit to the machine.
"""

from typing import Any, NamedTuple, cast

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from loantide.compiled import Function, Ints, inlined, kernel
from loantide.factors.draws import Stream, skip, uniform

Shorts = NDArray[np.int32]
Rows = NDArray[np.uint32]

CHUNK = 8
"""Candidates are made in whole chunks, which is quicker than stopping at the exact number."""
LAG = 32
"""The table is read this many candidates behind the draws, so that waiting for memory overlaps with them."""

_GAMMA, _ROUNDS = 0x9E3779B97F4A7C15, ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))
"""SplitMix64, as in ``factors.draws``."""
_BITS_OF_ONE = 0x3FF << 52


class Queue(NamedTuple):
    """Candidates as ``draw_slot`` gives them, then their entries in the alias table, and their rows."""

    slots: Rows
    levels: Shorts
    entries: Ints
    rows: Rows


def borrowing(function: Function) -> Function:
    """A kernel that makes no arrays, and so need not count references to those that it is given.

    For a sampler's many arrays, counting takes longer than a small book's path, and passing them nearly as
    long. So LLVM also inlines it.
    """
    compiled = kernel(function)
    cast(Any, compiled).targetoptions.update(_nrt=False, forceinline=True)
    return compiled


@inlined
def draw_slot(stream: Stream, first: int, size: int) -> tuple[int, int]:
    """One of ``size`` slots from the ``first``, and a level of 31 bits that chooses its row or its alias."""
    place = int(uniform(stream)[1] * (size * 2.0**31))
    return first + (place >> 31), place & (2**31 - 1)


@intrinsic  # type: ignore[untyped-decorator]
def draw_chunk(_: Any, stream: Any, first: Any, size: Any, slots: Any, levels: Any, at: Any) -> Any:
    """``draw_slot`` for the stream's next ``CHUNK`` draws, into ``slots`` and ``levels`` from ``at``."""

    def build(context: Any, code: Any, signature: Any, values: Any) -> None:
        longs, shorts, floats = (
            ir.VectorType(own, CHUNK) for own in (ir.IntType(64), ir.IntType(32), ir.DoubleType())
        )

        def spread(value: Any, kind: Any) -> Any:
            return code.shuffle_vector(
                code.insert_element(kind(None), value, shorts.element(0)), kind(None), shorts(None)
            )

        def folded(bits: Any, shift: int) -> Any:
            return code.xor(bits, code.lshr(bits, longs([shift] * CHUNK)))

        bits = code.add(spread(values[0], longs), longs([_GAMMA * (own + 1) % 2**64 for own in range(CHUNK)]))
        for shift, multiplier in _ROUNDS:
            bits = code.mul(folded(bits, shift), longs([multiplier] * CHUNK))
        # As the fraction of a float from 1 to 2, the upper 52 bits need no conversion.
        bits = code.or_(code.lshr(folded(bits, 31), longs([12] * CHUNK)), longs([_BITS_OF_ONE] * CHUNK))
        draws = code.fsub(code.bitcast(bits, floats), floats([1 - 2.0**-53] * CHUNK))
        places = code.fmul(draws, spread(values[2], floats))
        whole = code.fptosi(places, shorts)
        parts = code.fmul(code.fsub(places, code.sitofp(whole, floats)), floats([2.0**31] * CHUNK))
        found = code.add(whole, spread(values[1], shorts)), code.fptosi(parts, shorts)
        for kind, value, own in zip(signature.args[3:5], values[3:5], found, strict=True):
            assert (kind.layout, kind.dtype.bitwidth) == ("C", 32)
            start = code.gep(context.make_array(kind)(context, code, value).data, [values[5]])
            code.store(own, code.bitcast(start, shorts.as_pointer()), align=4)

    return types.void(types.uint64, types.int32, types.float64, slots, levels, types.int64), build


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(_: Any, array: Any, place: Any) -> Any:
    """Start to bring an item of a contiguous array into the cache, and do not wait for it."""

    def build(context: Any, code: Any, signature: Any, values: Any) -> None:
        item = code.gep(context.make_array(array)(context, code, values[0]).data, [values[1]])
        short, address = ir.IntType(32), code.bitcast(item, cgutils.voidptr_t)
        kind = ir.FunctionType(ir.VoidType(), [address.type, short, short, short])
        to_read, to_keep, as_data = short(0), short(3), short(1)
        hint = cgutils.get_or_insert_function(code.module, kind, "llvm.prefetch.p0")
        code.call(hint, [address, to_read, to_keep, as_data])

    return types.void(array, types.int64), build


@inlined
def open_queue(size: int) -> Queue:
    room = size + CHUNK
    slots, rows = np.empty(room, np.uint32), np.empty(room, np.uint32)
    return Queue(slots, np.empty(room, np.int32), np.empty(room, np.int64), rows)


@inlined
def enqueue(table: Ints, stream: Stream, first: int, size: int, queue: Queue, queued: int, more: int) -> None:
    """Draw ``more`` candidates, and meanwhile read the table for all but the queue's last ``LAG``."""
    slots, levels, entries, _ = queue
    for chunk in range(0, more, CHUNK):
        draw_chunk(skip(stream, chunk), first, size, slots, levels, queued + chunk)
        behind = max(queued + chunk - LAG, 0)
        for index in range(CHUNK):
            entries[np.uint64(behind + index)] = table[slots[np.uint64(behind + index)]]


@inlined
def find_rows(table: Ints, queue: Queue, size: int, unread: int) -> None:
    """In two loops, since in one the choice becomes a branch that is often mispredicted."""
    slots, levels, entries, rows = queue
    for index in range(max(size - unread, 0), size):
        entries[index] = table[slots[index]]
    for index in range(size):
        keep, alias, own = np.int32(entries[index]), np.uint32(entries[index] >> 32), slots[index]
        rows[index] = own if levels[index] < keep else alias
