"""One book's curves, worked out in blocks of loans."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from loantide.compiled import Floats
from loantide.families.book import Book
from loantide.scoring.curves import Curve, ExitCurves, compete
from loantide.scoring.forecast import Forecast
from loantide.scoring.severity import given_default
from loantide.shards import Recipe, Sharded
from loantide.threads import Progress, each_block, ignore_progress, slices

BLOCK_CELLS = 200_000
"""Loans times steps worked on at a time."""
CELLS_A_SECOND = 2e7
SHARD_LOANS = 100_000
"""A shard of short curves has no more than this, so that a large book spreads over a cluster."""

Work = Callable[[slice], list[Floats]]
"""For some rows, each figure as (periods, loans) or (1, loans)."""


@dataclass
class Batch:
    """Each ``recipe`` builds this same batch."""

    default: ExitCurves
    prepayment: ExitCurves | None
    book: Book
    periods: int
    forecast: Forecast | None

    def point_in_time(self, every_period: bool, recipe: Recipe, progress: Progress) -> dict[str, Floats]:
        """The PD and whatever else the model gives, each (periods, loans) or for the horizon's end alone."""
        periods = self.periods if every_period else 1
        heights = {"pd": periods}
        if self.book.prepayment is not None:
            heights |= {"prepayment": periods, "survival": periods}
        if self.book.lgd_covariates is not None:
            heights["lgd"] = 1
        return self._figures(heights, partial(Batch._now, every_period=every_period), recipe, progress)

    def through_the_cycle(self, recipe: Recipe) -> Floats:
        return self._figures({"ttc": 1}, Batch._over_the_cycle, recipe, ignore_progress)["ttc"][0, :]

    def _figures(
        self, heights: dict[str, int], prepare: Callable[["Batch"], Work], recipe: Recipe, progress: Progress
    ) -> dict[str, Floats]:
        loans, size = len(self.book), max(BLOCK_CELLS // self.periods, 256)
        if 0 < loans <= size:  # A one-loan score is too quick to pay for a job.
            figures = prepare(self)(slice(0, loans))
            progress(1.0)
            return dict(zip(heights, figures, strict=True))
        job = Sharded(
            label=f"scores {heights} {self.periods}",
            blocks=slices(loans, size),
            block_seconds=size * max(self.periods / CELLS_A_SECOND, 1 / SHARD_LOANS),
            block_bytes=8 * size * sum(heights.values()),
            here=lambda own: each_block(prepare(self), own),
            recipe=recipe,
            there=prepare,
        )
        found = {name: np.empty((height, loans)) for name, height in heights.items()}
        for rows, figures in zip(job.blocks, job.results(progress), strict=True):
            for out, figure in zip(found.values(), figures, strict=True):
                out[:, rows] = figure
        return found

    def _now(self, every_period: bool) -> Work:
        book, periods, forecast, joint = self.book, self.periods, self.forecast, self.default.joint
        has_lgd = book.lgd_covariates is not None
        whole_curve = bool(every_period or has_lgd or self.prepayment)
        if forecast:
            default, *others = forecast.curves(whole_curve)
            prepayment, by_step = others[0] if others else None, forecast.lgds() if has_lgd else None
        else:
            default, prepayment = self.default.point_in_time(book, periods, whole_curve), None
            if self.prepayment and book.prepayment is not None:
                prepayment = self.prepayment.point_in_time(book.prepayment, periods, True)
            by_step = joint.lgds(book, periods) if joint and has_lgd else None

        def work(rows: slice) -> list[Floats]:
            curves = compete(default(rows), prepayment(rows)) if prepayment else (default(rows),)
            figures = (
                [own[-1:].copy() for own in curves] if whole_curve and not every_period else list(curves)
            )
            if by_step:
                lgds = forecast.prospect.shocked_lgds(by_step(rows)) if forecast else by_step(rows)
                figures.append(given_default(lgds, curves[0])[None])
            return figures

        return work

    def _over_the_cycle(self) -> Work:
        book, periods, parts = self.book, self.periods, []
        for share, default, macro in self.default.through_the_cycle(book, periods, bool(self.prepayment)):
            others = []
            if self.prepayment and book.prepayment is not None:
                others = self.prepayment.through_the_cycle(book.prepayment, periods, True, macro)
            parts.append((share, default, [(weight, own) for weight, own, _ in others]))

        def work(rows: slice) -> list[Floats]:
            total = np.zeros((1, rows.stop - rows.start))
            for share, default, prepayments in parts:
                total += share * _before_prepayment(default, prepayments, rows)
            return [total]

        return work


def _before_prepayment(default: Curve, parts: Sequence[tuple[float, Curve]], rows: slice) -> Floats:
    """The PD at the horizon's end, against the weighted mean of any prepayment curves."""
    curve = default(rows)
    if parts:
        curve = compete(curve, np.sum([weight * own(rows) for weight, own in parts], axis=0))[0]
    last: Floats = curve[-1]
    return last
