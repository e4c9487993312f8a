"""Cumulative curves: each loan's chance of having left by each step."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from loantide.compiled import Floats, Ints
from loantide.families.book import Book
from loantide.families.joint.family import MixedMeasurement
from loantide.families.logit import Logit
from loantide.scenario import CovariateShock
from loantide.scoring.advancing import cumulative_defaults
from loantide.scoring.joint import JointOutlook
from loantide.scoring.outlook import Outlook
from loantide.scoring.strata import Strata

Curve = Callable[[slice], Floats]
"""For some of a book's rows: (periods, loans), or (1, loans) for the horizon's end alone."""


class ExitCurves:
    """One way of leaving, as if it were the only one. Its paths are kept for the next batch."""

    def __init__(self, family: Logit) -> None:
        self._family, self._outlook = family, Outlook(family)
        self.joint = JointOutlook(family) if isinstance(family, MixedMeasurement) else None

    def point_in_time(self, book: Book, periods: int, every_period: bool) -> Curve:
        joint, classes, steps = self.joint, book.classes, self._family.steps(periods)
        if joint and classes is not None:
            return joint.rated_curve(book, classes, steps, every_period)
        if every_period and steps < periods:
            ends = [self.point_in_time(book, end, False) for end in range(1, periods + 1)]
            return lambda rows: np.concatenate([own(rows) for own in ends])
        strata = self._outlook.point_in_time(book.cells, steps)
        return curve_over(strata, self._family, book, periods, every_period, ())

    def through_the_cycle(
        self, book: Book, periods: int, every_period: bool, shocks: Sequence[CovariateShock] = ()
    ) -> list[tuple[float, Curve, Sequence[CovariateShock]]]:
        """For each part of the cycle: its share, its curve, and its macro values, or else the ``shocks``."""
        steps, outlook = self._family.steps(periods), self._outlook
        if self.joint and book.classes is not None:
            return [(1.0, self.joint.rated_curve(book, book.classes, steps, every_period, cycle=True), ())]
        parts: list[tuple[float, Curve, Sequence[CovariateShock]]] = []
        for index, part in enumerate(outlook.cycle):
            strata, base = outlook.through_the_cycle(index, book.cells, steps), part.base or shocks
            parts.append(
                (part.share, curve_over(strata, self._family, book, periods, every_period, base), base)
            )
        return parts


def curve_over(
    strata: Sequence[Strata],
    family: Logit,
    book: Book,
    periods: int,
    every_step: bool,
    shocks: Sequence[CovariateShock],
) -> Curve:
    """``strata`` are those of the book's cells. The curve is by step."""
    steps, steps_left = family.steps(periods), None
    if family.version.spec.window == 1 and book.steps_left is not None:
        # The kernel stops at each maturity, which saves a pass over the odds.
        book, steps_left = replace(book, steps_left=None), book.steps_left

    def in_cell(cell: int, odds: Floats, left: Ints) -> Floats:
        block = np.empty((steps if every_step else 1, odds.shape[1]))
        rungs, multipliers, weights = strata[cell]
        cumulative_defaults(rungs, multipliers, weights, odds, left, block)
        return block

    def curve(rows: slice) -> Floats:
        odds = family.odds(book, rows, periods, shocks)
        left = np.full(odds.shape[1], steps) if steps_left is None else steps_left[rows]
        if book.cell_of is None:
            return in_cell(0, odds, left)
        out = np.empty((steps if every_step else 1, odds.shape[1]))
        for cell in np.unique(book.cell_of[rows]):
            own = np.flatnonzero(book.cell_of[rows] == cell)
            out[:, own] = in_cell(cell, odds.take(own, axis=1), left[own])
        return out

    return curve


def compete(default: Floats, prepayment: Floats) -> tuple[Floats, Floats, Floats]:
    """Cumulative default, prepayment and survival, from each exit's curve alone.

    The two follow independent paths, and within a period default comes first.
    """
    defaults, prepayments = (np.diff(own, axis=0, prepend=0.0) for own in (default, prepayment))
    return (
        (defaults * (1 - prepayment + prepayments)).cumsum(axis=0),
        (prepayments * (1 - default)).cumsum(axis=0),
        (1 - default) * (1 - prepayment),
    )
