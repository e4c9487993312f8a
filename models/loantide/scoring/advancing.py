"""The kernels that take each loan along the condensed paths of ``strata``.

Loans stand on different rungs, so a loop over loans cannot be vectorised, and the compiler unrolls a short
loop over strata into scalars. So one loan's step is written out in vectors, for LLVM to fit to the machine.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from loantide.compiled import Floats, Ints, inlined, kernel
from loantide.factors.lanes import aligned_zeros

STRATA = 16

_TILE = 64
"""Loans that take a step together, so that their state and the step's table stay in the nearest cache."""
_SPAN = 4
"""Steps that a loan takes with its sums in registers."""
_NEVER = 2**62
_MOST_EXCESS = 1e60
"""Four of these can be multiplied."""
_LOWER, _UPPER, _FOOT, _SLOPE, _FLOOR, _CEILING = range(6)


class _Vectors:
    """Writes an intrinsic's code. Its first five arguments are (state, table, row, lower, upper)."""

    def __init__(self, context: Any, code: Any, signature: Any, values: Any) -> None:
        self._context, self.code, self._types, self.values = context, code, signature.args, values
        self.vector, self.index = ir.VectorType(ir.DoubleType(), STRATA), ir.IntType(32)
        self.ones = self.vector([1.0] * STRATA)

    def place(self, argument: int, row: int = 0, start: Any = None) -> Any:
        """A row of a contiguous array whose rows have ``STRATA`` entries, counted from ``start``."""
        kind, code = self._types[argument], self.code
        assert (kind.layout, kind.dtype) == ("C", types.float64)
        array = self._context.make_array(kind)(self._context, code, self.values[argument])
        first = code.gep(code.bitcast(array.data, self.vector.as_pointer()), [self.index(row)])
        return first if start is None else code.gep(first, [start])

    def load(self, place: Any) -> Any:
        return self.code.load(place, align=8)

    def pick(self, source: Any, lanes: Sequence[int]) -> Any:
        return self.code.shuffle_vector(source, source, ir.VectorType(self.index, len(lanes))(list(lanes)))

    def value(self, argument: int, step: int | None) -> Any:
        """An argument, or one step's entry if it is a tuple."""
        return self.values[argument] if step is None else self.code.extract_value(self.values[argument], step)

    def spread(self, argument: int, step: int | None = None) -> Any:
        first = self.code.insert_element(self.vector(None), self.value(argument, step), self.index(0))
        return self.pick(first, [0] * STRATA)

    def halves(self, source: Any) -> tuple[Any, Any]:
        lanes = range(source.type.count)
        return self.pick(source, lanes[: len(lanes) // 2]), self.pick(source, lanes[len(lanes) // 2 :])

    def times(self, one: Any, other: Any) -> Any:
        return self.code.fmul(one, other, flags=["contract"])

    def plus(self, one: Any, other: Any) -> Any:
        return self.code.fadd(one, other, flags=["contract"])

    def shocked_odds(self, step: int | None = None) -> Any:
        """h = lower × table[row] + upper × table[row + 1]"""
        below, above = (self.load(self.place(1, own, self.value(2, step))) for own in (0, 1))
        return self.plus(self.times(self.spread(3, step), below), self.times(self.spread(4, step), above))

    def grown(self, before: Any, odds: Any, stake: Any) -> Any:
        return self.plus(before, self.times(odds, self.plus(stake, before)))


@intrinsic  # type: ignore[untyped-decorator]
def _advance(
    _: Any, excess: Any, table: Any, row: Any, lower: Any, upper: Any, loan: Any, weights: Any
) -> Any:
    """E += h (1 + E) for E = excess[loan]. Returns the PD so far, Σ weights × E / (1 + E)."""

    def build(*arguments: Any) -> Any:
        own = _Vectors(*arguments)
        code, times, plus, most = own.code, own.times, own.plus, own.vector([_MOST_EXCESS] * STRATA)
        state = own.place(0, 0, own.values[5])
        after = own.grown(own.load(state), own.shocked_odds(), own.ones)
        after = code.select(code.fcmp_ordered("<", after, most), after, most)
        code.store(after, state, align=8)
        # Division is slow, so fractions are first added in pairs: a / b + c / d = (a d + c b) / (b d).
        tops, bottoms = times(own.load(own.place(6)), after), plus(own.ones, after)
        for _ in range(2):
            (a, c), (b, d) = own.halves(tops), own.halves(bottoms)
            tops, bottoms = plus(times(a, d), times(c, b)), times(b, d)
        total = code.fdiv(tops, bottoms)
        while total.type.count > 1:
            total = plus(*own.halves(total))
        return code.extract_element(total, own.index(0))

    return types.float64(excess, table, types.int64, lower, upper, types.int64, weights), build


@intrinsic  # type: ignore[untyped-decorator]
def _accrue(_: Any, sums: Any, table: Any, row: Any, lower: Any, upper: Any, first: Any, stake: Any) -> Any:
    """E += h (1 + E) and N += h (stake + N), for E = sums[first] and N = sums[first + 1].

    ``row``, ``lower``, ``upper`` and ``stake`` are tuples, with an entry for each step of a span.
    """

    def build(*arguments: Any) -> None:
        own = _Vectors(*arguments)
        places = [own.place(0, offset, own.values[5]) for offset in (0, 1)]
        excess, staked = map(own.load, places)
        for step in range(_SPAN):
            odds = own.shocked_odds(step)
            excess, staked = own.grown(excess, odds, own.ones), own.grown(staked, odds, own.spread(6, step))
        for state, place in zip((excess, staked), places, strict=True):
            own.code.store(state, place, align=8)

    return types.void(sums, table, row, lower, upper, types.int64, stake), build


@inlined
def _over_span(values: Any, loan: int) -> Any:
    return values[0, loan], values[1, loan], values[2, loan], values[3, loan]


@inlined
def _climb(rungs: Floats, odds: Floats, on_rung: Ints, tile: Floats) -> None:
    """Put each loan on its rung. ``tile`` keeps the rung's span between steps."""
    strays, top = 0, len(rungs) - 2
    for loan in range(len(odds)):
        strays += (odds[loan] < tile[_FLOOR, loan]) | (odds[loan] > tile[_CEILING, loan])
    # Odds move slowly, so a loan seldom leaves its rung.
    for loan in range(len(odds) if strays else 0):
        if odds[loan] < tile[_FLOOR, loan] or odds[loan] > tile[_CEILING, loan]:
            rung = 0
            for above in range(1, top + 1):
                rung += odds[loan] > rungs[above]
            on_rung[loan], tile[_FOOT, loan] = rung, rungs[rung]
            tile[_SLOPE, loan] = 1 / (rungs[rung + 1] - rungs[rung])
            tile[_FLOOR, loan] = rungs[rung] if rung else -np.inf
            tile[_CEILING, loan] = rungs[rung + 1] if rung < top else np.inf


@inlined
def _split(rungs: Floats, odds: Floats, on_rung: Ints, tile: Floats) -> None:
    """Share each loan's odds between its rung and the next."""
    _climb(rungs, odds, on_rung, tile)
    for loan in range(len(odds)):
        own = odds[loan]
        upper = own * min(max((own - tile[_FOOT, loan]) * tile[_SLOPE, loan], 0.0), 1.0)
        tile[_LOWER, loan], tile[_UPPER, loan] = own - upper, upper


@kernel
def cumulative_defaults(
    rungs: Floats, table: Floats, weights: Floats, odds: Floats, steps_left: Ints, out: Floats
) -> None:
    """Each loan's PD. ``odds`` is (steps, loans), or (1, loans) if constant.

    ``out`` is (steps, loans) for the PD up to each step, or (1, loans) for the last alone. The product
    Π (1 + o g) is carried less its leading 1, so that a tiny PD keeps its digits.
    """
    steps, moving, every_step = len(table), len(odds) > 1, len(out) > 1
    excess, pds = aligned_zeros(_TILE * STRATA).reshape(_TILE, STRATA), np.empty(_TILE)
    tile, on_rung = np.empty((6, _TILE)), np.empty(_TILE, np.int64)
    for first in range(0, odds.shape[1], _TILE):
        left = steps_left[first : first + _TILE]
        tile.fill(np.inf)
        excess.fill(0.0)
        pds.fill(0.0)
        for step in range(steps):
            if moving or not step:
                _split(rungs, odds[step, first : first + _TILE], on_rung, tile)
            for loan in range(len(left)):
                if step < left[loan]:
                    row, lower, upper = (
                        step * len(rungs) + on_rung[loan],
                        tile[_LOWER, loan],
                        tile[_UPPER, loan],
                    )
                    pds[loan] = _advance(excess, table, row, lower, upper, loan, weights)
            if every_step or step == steps - 1:
                found = out[step if every_step else 0, first : first + _TILE]
                for loan in range(len(left)):
                    found[loan] = min(pds[loan], 1.0)


@kernel
def staked_defaults(
    rungs: Floats,
    table: Floats,
    weights: Floats,
    odds: Floats,
    scales: Floats,
    steps_left: Ints,
    stakes: Floats,
    early: int,
) -> Floats:
    """The PD over the ``early`` steps and over all, then Σ marginal PD × stake over each: (4, loans).

    ``scales`` multiply each step's odds. On a path the figures are E / (1 + E) and N / (1 + E), so a step
    needs no division. Where a default is so sure that the sums overflow, they are not finite.
    """
    steps, loans = len(table), odds.shape[1]
    out, sums, start = np.empty((4, loans)), aligned_zeros(2 * loans * STRATA).reshape(2 * loans, STRATA), 0
    tile, on_rung, scaled = np.full((6, loans), np.inf), np.zeros(loans, np.int64), np.empty(loans)
    lower, upper, rows = (
        np.empty((_SPAN, loans)),
        np.empty((_SPAN, loans)),
        np.empty((_SPAN, loans), np.int64),
    )
    while start < steps:
        end = min(start + _SPAN, early if start < early else steps)
        for place in range(_SPAN):
            step = min(start + place, end - 1)
            now, scale, first_row = odds[min(step, len(odds) - 1)], scales[step], step * len(rungs)
            for loan in range(loans):
                scaled[loan] = now[loan] * scale
            _climb(rungs, scaled, on_rung, tile)
            # Past a maturity or the span's end, odds of 0 leave the sums as they are.
            reached = step if start + place < end else _NEVER
            below, above, feet, slopes = lower[place], upper[place], tile[_FOOT], tile[_SLOPE]
            for loan in range(loans):
                own = scaled[loan] if reached < steps_left[loan] else 0.0
                share = own * min(max((own - feet[loan]) * slopes[loan], 0.0), 1.0)
                below[loan], above[loan] = own - share, share
            for loan in range(loans):
                rows[place, loan] = first_row + on_rung[loan]
        last = end - 1
        one, two, three = min(start + 1, last), min(start + 2, last), min(start + 3, last)
        for loan in range(loans):
            if start < steps_left[loan]:
                costs = stakes[start, loan], stakes[one, loan], stakes[two, loan], stakes[three, loan]
                row = _over_span(rows, loan)
                _accrue(sums, table, row, _over_span(lower, loan), _over_span(upper, loan), 2 * loan, costs)
        for loan in range(loans if end in (early, steps) else 0):
            pd, loss = 0.0, 0.0
            for stratum in range(STRATA):
                survival = weights[stratum] / (1 + sums[2 * loan, stratum])
                pd += survival * sums[2 * loan, stratum]
                loss += survival * sums[2 * loan + 1, stratum]
            for span in range(0 if end <= early else 1, 2):
                out[span, loan], out[2 + span, loan] = pd, loss
        start = end
    return out
