"""Each loan's and segment's part of the expected shortfall.

With t a path's share in the shortfall, a part whose loss is x contributes c = Σ t x, so the parts sum to the
whole. The VaR is itself an estimate, which leaves c with the variance

    Σ t² (x − m)² − (c − m)² / paths,

where m is the part's mean loss when the whole loses just the VaR. It is read off the line that fits x to the
whole's loss over the tail. For the whole, m is the VaR, and this is the shortfall's own variance.
"""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from loantide.compiled import Floats, Ints, kernel
from loantide.exposures.portfolio import Portfolio
from loantide.exposures.segments import Segments
from loantide.simulation.kernels.defaults import Defaults
from loantide.simulation.samples import Drawing, Sample
from loantide.simulation.sheets import segment_heading
from loantide.simulation.tails import tail_weights
from loantide.threads import Progress

_GRID = 2.0**40
"""Losses closer than the largest over this are tied, since the order of a sum moves its last digits."""


class Shortfalls:
    """The paths that bear on the shortfall at any of the levels."""

    def __init__(self, sample: Sample, levels: Sequence[float]) -> None:
        self._count, losses = sample.paths, sample.losses
        rounded = np.round(losses / (losses.max() or 1.0) * _GRID)
        shares = np.array([tail_weights(rounded, sample.weights, level) for level in levels])
        self.paths = np.flatnonzero(shares.any(axis=0))
        shares, losses = shares[:, self.paths], losses[self.paths]
        gaps = losses - (shares * losses).sum(axis=1, keepdims=True)
        self.multipliers = np.stack([shares, shares * gaps, shares**2], axis=1)
        """(levels, 3, tail paths). A part's moments are its loss by each, and its square by the last."""
        spread, beyond = (shares * gaps**2).sum(axis=1), -np.where(shares > 0, gaps, 0.0).min(axis=1)
        self._reach = np.divide(beyond, spread, np.zeros(len(levels)), where=beyond > losses.max() / _GRID)

    def of(self, losses: Floats) -> tuple[Floats, Floats]:
        """The contributions and their standard errors, (parts, levels), from losses by part and path."""
        tail = losses[:, self.paths]
        squares = np.einsum("np,lp->nl", tail**2, self.multipliers[:, 2])
        return self.from_moments(np.dstack([np.einsum("np,lkp->nlk", tail, self.multipliers), squares]))

    def from_moments(self, moments: Floats) -> tuple[Floats, Floats]:
        """``moments`` is (parts, levels, 4)."""
        parts, covariances, firsts, seconds = moments.transpose(2, 0, 1)
        at_var = parts - covariances * self._reach
        squares = seconds - 2 * at_var * firsts + at_var**2 * self.multipliers[:, 2].sum(axis=1)
        return parts, np.sqrt(np.maximum(squares - (parts - at_var) ** 2 / self._count, 0.0))


def loan_contributions(
    drawing: Drawing, sample: Sample, rows: int, levels: Sequence[float], progress: Progress
) -> tuple[Floats, Floats]:
    """Every loan's loss on every path would be too much to keep, so the tail's paths are drawn again."""
    tail, chosen = Shortfalls(sample, levels), np.zeros(sample.paths, np.bool_)
    chosen[tail.paths] = sample.losses[tail.paths] > 0
    moments, scratch = np.zeros((rows, len(levels), 4)), np.zeros(rows)

    def work(block: slice) -> tuple[Ints, Defaults, Floats] | None:
        if not chosen[block].any():
            return None
        future, _ = drawing.tilt.future(drawing.seed, block)
        defaults, losses = drawing.book.replayed(future, drawing.seed, block, chosen[block])
        return np.searchsorted(tail.paths, defaults.paths + block.start), defaults, losses

    for places, defaults, losses in filter(
        None, drawing.tilt.course.each_block(work, sample.paths, drawing.book, progress)
    ):
        _add_moments(places, defaults.rows, losses, tail.multipliers, scratch, moments)
    return tail.from_moments(moments)


@kernel
def _add_moments(
    places: Ints, rows: Ints, losses: Floats, multipliers: Floats, scratch: Floats, moments: Floats
) -> None:
    """A row's losses on one path are summed in ``scratch`` before they are squared. It is left at 0."""
    start = 0
    while start < len(rows):
        end, place = start, places[start]
        while end < len(rows) and places[end] == place:
            scratch[rows[end]] += losses[end]
            end += 1
        for row in rows[start:end]:
            loss, scratch[row] = scratch[row], 0.0
            for level in range(len(multipliers)):
                for moment in range(3):
                    moments[row, level, moment] += multipliers[level, moment, place] * loss
                moments[row, level, 3] += multipliers[level, 2, place] * loss**2
        start = end


def loan_columns(portfolio: Portfolio, id_column: str, segments: Segments | None) -> dict[str, pa.Array]:
    """What tells the rows of a table of contributions apart."""
    table = portfolio.book.table
    columns = {"row": pa.array(np.arange(1, len(table) + 1))}
    if id_column in table:
        columns["loan"] = table.column(id_column)
    if segments:
        for name, values in zip(segments.columns, zip(*segments.labels, strict=True), strict=True):
            columns[segment_heading(name)] = pa.array(values, pa.string()).take(segments.codes)
    return columns | {"exposure": pa.array(portfolio.counts * portfolio.exposures)}


def contribution_table(
    scenario: str, levels: Sequence[float], loans: dict[str, pa.Array], parts: Floats, errors: Floats
) -> pa.Table:
    return pa.concat_tables(
        pa.table(
            {
                "scenario": pa.repeat(scenario, len(parts)),
                "level": np.full(len(parts), level),
                **loans,
                "contribution": parts[:, place],
                "contribution_se": errors[:, place],
            }
        )
        for place, level in enumerate(levels)
    )
