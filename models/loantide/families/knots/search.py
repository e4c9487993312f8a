"""The search for knots, on a quadratic approximation of the log-likelihood.

Knots are places in a rising grid. With information A and target b, a set S of them lowers the deviance by
b[S]' A[S, S]⁻¹ b[S], so thousands of sets can be weighed without a pass over the rows.
"""

from contextlib import suppress
from dataclasses import dataclass
from itertools import product

import numpy as np

from loantide.compiled import Flags, Floats, Ints

MOST_KNOTS = 10
_TENT_SIDES = (1, 2, 3, 5, 8, 13)

Knots = tuple[int, ...]


@dataclass(frozen=True)
class Search:
    information: Floats
    target: Floats
    floors: Floats
    """Less information than this in a knot is rounding error."""
    support: Floats
    """The defaults up to each place, and last their total, in units of the least that a piece may hold."""
    price: float
    """The fall in deviance that a knot must bring."""

    def best(self, start: Knots) -> Knots:
        """Grow past what pays and then prune, since the knots of a peak are worth little one by one."""
        found = [self._grown(()), self._grown(start)]
        for knots in found[:]:
            while knots:
                fewer = (knots[:at] + knots[at + 1 :] for at in range(len(knots)))
                knots = self._settled(max(fewer, key=self._worth))
                found.append(knots)
        return max([(), *found], key=self._worth)

    def allows(self, knots: Knots) -> bool:
        return bool(self._spaced(np.array([knots], np.int64))[0])

    def _spaced(self, sets: Ints) -> Flags:
        pieces = np.diff(self.support[np.sort(sets, axis=1)], axis=1, prepend=0, append=self.support[-1])
        return np.asarray((pieces >= 1 - 1e-9).all(axis=1))

    def _worth(self, knots: Knots) -> float:
        own = list(knots)
        solved = np.linalg.solve(self._block(own), self.target[own])
        return float(self.target[own] @ solved) - self.price * len(own)

    def _block(self, own: list[int]) -> Floats:
        block: Floats = self.information[np.ix_(own, own)] + np.diag(self.floors[own])
        return block

    def _grown(self, knots: Knots) -> Knots:
        knots, misses = self._settled(knots if self.allows(knots) else ()), 0
        while misses < 2:
            options = (self._added(knots, size) for size in (1, 2, 3) if len(knots) + size <= MOST_KNOTS)
            more = max(filter(None, options), key=self._worth, default=None)
            if more is None:
                break
            more = self._settled(more)
            misses += self._worth(more) < self._worth(knots)
            knots = more
        return knots

    def _settled(self, knots: Knots) -> Knots:
        """Move each knot in turn to its best place, until none moves."""
        for _ in range(10):
            before = knots
            for at in range(len(knots)):
                knots = self._added(knots[:at] + knots[at + 1 :], 1) or knots
            if knots == before:
                break
        return knots

    def _added(self, knots: Knots, size: int) -> Knots | None:
        """With the best bend, step or peak added: one, two or three knots. None if there is no room."""
        own, places = list(knots), np.arange(len(self.target))
        if size == 1:
            sets = places[:, None]
        else:
            sides = np.cumsum([(0, *gaps) for gaps in product(_TENT_SIDES, repeat=size - 1)], axis=1)
            sets = (places[:, None, None] + sides).reshape(-1, size)
            sets = sets[sets[:, -1] < len(places)]
        sets = sets[self._spaced(np.hstack([np.tile(np.array(own, np.int64), (len(sets), 1)), sets]))]
        if not len(sets):
            return None
        with suppress(np.linalg.LinAlgError):
            shared = self.information[own]
            solved = np.linalg.solve(self._block(own), shared)
            target = (self.target - self.target[own] @ solved)[sets]
            blocks = self.information[sets[:, :, None], sets[:, None, :]]
            blocks -= np.einsum("kni,knj->nij", shared[:, sets], solved[:, sets])
            blocks += self.floors[sets][:, :, None] * np.eye(size)
            gains = (target * np.linalg.solve(blocks, target[:, :, None])[:, :, 0]).sum(axis=1)
            return tuple(sorted([*own, *sets[np.argmax(gains)].tolist()]))
        return None
