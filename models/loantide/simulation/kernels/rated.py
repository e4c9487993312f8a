"""A rated book's defaults and losses along a joint model's paths, at a cost per move."""

import numpy as np

from loantide.compiled import Flags, Floats, Ints, inlined, kernel
from loantide.errors import InputError
from loantide.factors.betas import Betas, add_betas, open_betas
from loantide.factors.draws import LEAST_SHAPE, Stream, branch, skip, uniform
from loantide.factors.lanes import LANES, new_rows
from loantide.factors.moves import cutoff_odds
from loantide.families.joint.law import JointPaths
from loantide.families.joint.parameters import Joint
from loantide.simulation.kernels.migrations import (
    COUNTS,
    LGDS,
    PICKS,
    TRIES,
    Firms,
    count_moves,
    drop_prepaid,
    list_fallen,
    open_streams,
    pick_firms,
)
from loantide.spec.measurements import LGD_SIGNAL

MOST_FIRMS = 20_000_000
_CHUNK = 16
"""LGDs queued at a time."""


class RatedBook:
    """``lgds`` is NaN where the model's LGD is used, whose mean has the ``lgd_odds``: (steps or 1, rows)."""

    def __init__(
        self,
        joint: Joint,
        precision: float | None,
        classes: Ints,
        counts: Floats,
        exposures: Floats,
        lgds: Floats,
        lgd_odds: Floats | None,
        steps_left: Floats | Ints | None,
        prepayment_odds: float = 0.0,
        *,
        named: bool = False,
    ) -> None:
        """With ``named``, rows are told apart even if they are alike, as ``listed`` needs."""
        if counts.sum() > MOST_FIRMS:
            raise InputError(
                f"A rated book may hold {MOST_FIRMS:,} firms, and this has {counts.sum():,.0f}. "
                "Give fewer, with larger exposures."
            )
        if np.isnan(lgds).any() and (lgd_odds is None or not precision):
            raise ValueError("A row without an LGD needs the model's precision and odds.")
        ones, whole = np.ones((1, len(classes))), counts.astype(np.int64)
        odds = ones if lgd_odds is None else np.where(np.isnan(lgds), np.clip(lgd_odds, 1e-100, 1e100), ones)
        left = np.full(len(classes), np.inf) if steps_left is None else steps_left
        traits = (exposures, np.nan_to_num(lgds, nan=-1.0), odds, left)
        order = np.argsort(classes, kind="stable").astype(np.int32)
        self._alike = alike = (
            not named and len(classes) > 0 and all((own == own[..., :1]).all() for own in traits)
        )
        self._firms = Firms(
            np.ascontiguousarray(joint.rating_loadings),
            cutoff_odds(joint.cutoffs),
            joint.row(LGD_SIGNAL) if joint.measurements.lgd else np.zeros(joint.loadings.shape[1]),
            float(precision or 0.0),
            np.bincount(classes, whole, len(joint.cutoffs)).astype(np.int64),
            order[:0] if alike else np.repeat(order, whole[order]),
            1 / (1 + prepayment_odds),
            *(np.array(own, np.float64, order="C") for own in (exposures, lgds, odds, left)),
        )
        self._counts, self._prepayment_odds = counts, prepayment_odds

    def draw(
        self,
        paths: JointPaths,
        seed: int,
        first_path: int,
        losses: Floats,
        defaults: Floats,
        prepayments: Floats | None = None,
    ) -> None:
        """Fill each of the (steps, paths) with each step's own. Prepayments are those a path expects."""
        steps, (tiles, _, _, lanes), firms = len(losses), paths.factors.shape, self._firms
        totals = np.zeros((2, steps, tiles * lanes))
        lost = np.zeros((steps, tiles * lanes if firms.stays < 1 else 0))
        draw = _draw_alike if self._alike else _draw_named
        draw(firms, paths.factors, seed, first_path, paths.count, totals[0], totals[1], lost)
        losses[:], defaults[:] = totals[:, :, : paths.count]
        if prepayments is not None and lost.size:
            prepayments[:] = self._prepayments(lost[:, : paths.count])

    def listed(
        self,
        paths: JointPaths,
        seed: int,
        first_path: int,
        chosen: Flags,
        defaults: Floats,
        prepayments: Floats | None = None,
    ) -> Ints:
        """As ``draw``, with a list of the ``chosen`` paths' defaults in place of their losses."""
        assert not self._alike
        lost = np.zeros((len(defaults), paths.count if self._firms.stays < 1 else 0))
        lines = list_fallen(self._firms, paths.factors, seed, first_path, chosen, defaults, lost)
        if prepayments is not None and lost.size:
            prepayments[:] = self._prepayments(lost)
        return lines

    def _prepayments(self, lost: Floats) -> Floats:
        steps, firms = len(lost), self._firms
        by_end = np.bincount(np.clip(firms.steps_left, 0, steps).astype(np.int64), self._counts, steps + 1)
        running = self._counts.sum() - by_end.cumsum()[:steps]
        chances = self._prepayment_odds * firms.stays ** np.arange(1, steps + 1)
        expected: Floats = chances[:, None] * (running[:, None] - lost.cumsum(axis=0))
        return expected


@kernel
def _draw_alike(
    firms: Firms,
    factors: Floats,
    seed: int,
    first_path: int,
    paths: int,
    losses: Floats,
    defaults: Floats,
    lost: Floats,
) -> None:
    """Every firm is as the first row. The last three are (steps, whole tiles) of zeros.

    ``lost`` gets each step's change in the firms that are before maturity and in default, had none prepaid.
    Without prepayment it is empty.
    """
    (steps, width), classes = losses.shape, len(firms.sizes)
    moves = new_rows(steps * classes * (classes + 1)).reshape(steps, classes, classes + 1, LANES)
    growths, streams, betas, queued = new_rows(steps), np.empty((3, LANES), np.uint64), open_betas(), 0
    own_streams, a, b, weights, places = betas
    exposure, lgd, totals = firms.exposures[0], firms.lgds[0], losses.reshape(-1)
    prepays = firms.stays < 1
    weights.fill(exposure)
    for first in range(0, paths, LANES):
        open_streams(seed, first_path + first, streams)
        count_moves(firms, factors[first // LANES], streams[COUNTS], moves, growths)
        for step in range(steps):
            if step >= firms.steps_left[0]:
                for earlier in range(step * prepays):
                    for path in range(first, first + LANES):
                        lost[step, path] -= lost[earlier, path]
                break
            staying = firms.stays**step
            base = firms.lgd_odds[min(step, len(firms.lgd_odds) - 1), 0]
            for path in range(first, min(first + LANES, paths)):
                count, lane = 0.0, path - first
                for start in range(classes):
                    count += moves[step, start, classes, lane]
                if prepays:
                    lost[step, path] = count
                    count = _staying(branch(streams[PICKS, lane], step), int(count), staying)
                defaults[step, path] = count
                if not np.isnan(lgd):
                    losses[step, path] = count * exposure * lgd
                    continue
                stream, done = branch(streams[LGDS, lane], step), 0
                shapes = _shapes(firms.precision, base * growths[step, lane])
                # Entries are written in whole chunks, which is quicker than stopping at the exact number.
                while done < count:
                    for index in range(_CHUNK):
                        at = np.uint64(queued + index)
                        own_streams[at], places[at] = (
                            skip(stream, (done + index) * TRIES),
                            step * width + path,
                        )
                        a[at], b[at] = shapes
                    queued, done = queued + min(int(count) - done, _CHUNK), done + _CHUNK
                    if queued + _CHUNK > len(places):
                        queued = _settle(betas, queued, totals)
    _settle(betas, queued, totals)


@inlined
def _staying(stream: Stream, firms: int, chance: float) -> float:
    count = 0
    for index in range(firms):
        count += uniform(skip(stream, index))[1] < chance
    return float(count)


@inlined
def _shapes(precision: float, odds: float) -> tuple[float, float]:
    share = precision / (1 + odds)
    return max(share * odds, LEAST_SHAPE), max(share, LEAST_SHAPE)


@kernel
def _draw_named(
    firms: Firms,
    factors: Floats,
    seed: int,
    first_path: int,
    paths: int,
    losses: Floats,
    defaults: Floats,
    lost: Floats,
) -> None:
    (steps, width), classes, named = losses.shape, len(firms.sizes), len(firms.rows)
    moves, growths = np.empty((steps, classes, classes + 1, LANES)), new_rows(steps)
    members, leaving = np.empty((classes, named), np.int32), np.empty(named, np.int32)
    fallen, ends = np.empty(named, np.int32), np.zeros(steps + 1, np.int64)
    streams, betas, queued, totals = np.empty((3, LANES), np.uint64), open_betas(), 0, losses.reshape(-1)
    exposures, lgds, lgd_odds, steps_left = firms.exposures, firms.lgds, firms.lgd_odds, firms.steps_left
    own_streams, a, b, weights, places = betas
    for path in range(paths):
        tile, lane = path // LANES, path % LANES
        if lane == 0:
            open_streams(seed, first_path + path, streams)
            count_moves(firms, factors[tile], streams[COUNTS], moves, growths)
        pick_firms(firms, moves, lane, streams[PICKS, lane], members, leaving, fallen, ends)
        if firms.stays < 1:
            drop_prepaid(firms, streams[PICKS, lane], fallen, ends, lost, path)
        for step in range(steps):
            count, stream = ends[step + 1] - ends[step], branch(streams[LGDS, lane], step)
            column, counted, loss = min(step, len(lgd_odds) - 1), 0, 0.0
            for index in range(count):
                row = np.uint64(fallen[ends[step] + index])
                if step >= steps_left[row]:
                    continue
                counted += 1
                if not np.isnan(lgds[row]):
                    loss += exposures[row] * lgds[row]
                    continue
                at = np.uint64(queued)
                own_streams[at], weights[at] = skip(stream, index * TRIES), exposures[row]
                a[at], b[at] = _shapes(firms.precision, lgd_odds[column, row] * growths[step, lane])
                places[at] = step * width + path
                queued += 1
                if queued == len(places):
                    queued = _settle(betas, queued, totals)
            defaults[step, path] = counted
            # Kept apart from the drawn losses until all are in, so the order of a sum is always the same.
            moves[step, 0, 0, lane] = loss
        if lane == LANES - 1 or path == paths - 1:
            queued = _settle(betas, queued, totals)
            for step in range(steps):
                for other in range(lane + 1):
                    losses[step, tile * LANES + other] += moves[step, 0, 0, other]


@inlined
def _settle(betas: Betas, queued: int, totals: Floats) -> int:
    add_betas(betas, queued, totals)
    return 0
