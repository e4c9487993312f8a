"""Impulse responses: shocked less unshocked simulations, with the same random numbers."""

import math
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from loantide.compiled import Floats
from loantide.errors import InputError
from loantide.factors.law import Paths, projection_warnings
from loantide.factors.recursion import factor_name
from loantide.families.choice import family_of
from loantide.families.joint.law import JointPaths
from loantide.futures.exits import Future
from loantide.progress import share_of
from loantide.scenario import FactorValues, Scenario, Shock
from loantide.simulation.checks import check_room, tail_cautions
from loantide.simulation.course import Course
from loantide.simulation.curves import Curve, ImpulseResponses, Response
from loantide.simulation.drawables import Drawable
from loantide.simulation.simulator import Level, Months, Sampling, open_portfolio, settled_seed
from loantide.simulation.tails import rank_of
from loantide.spec import Name, refuse_repeats
from loantide.tables.table import Table
from loantide.threads import Progress, ignore_progress
from loantide.version import Version

SECTIONS = 20
"""A quantile's standard error comes from its spread over this many equal parts of the paths."""


class Impulse(Sampling):
    """Which factors to shock in the first period, one at a time, and by how much."""

    paths: Annotated[int, Field(ge=2)] = 20_000
    factors: tuple[Name, ...] = ()
    """Every factor, if none is given. One group is named as `vintage[2006]`."""
    size: Annotated[float, Field(ge=-100, le=100)] = 1.0
    unit: Literal["sd", "logit"] = "sd"
    horizon_months: Months = 48
    level: Level = 0.99
    """Of the loss quantile."""
    start: FactorValues = {}
    """By factor or group, the value before the shock, in place of the model's own."""

    @model_validator(mode="after")
    def _check(self) -> Self:
        refuse_repeats(self.factors, "The factor")
        return self


class Responder:
    """A request, checked against its version and any portfolio. No path is drawn until ``run``."""

    def __init__(self, version: Version, table: Table | None, request: Impulse) -> None:
        if not version.spec.factors:
            raise InputError("The model has no factor to shock. Calibrate one that has.")
        self._version, self._request, family = version, request, family_of(version)
        self._periods = periods = version.calendar.steps(request.horizon_months)
        self._warnings, portfolio = projection_warnings(version), None
        if table is not None:
            check_room(request.paths, family.steps(periods))
            portfolio = open_portfolio(family, table, request, self._warnings)
            self._warnings += tail_cautions(request.paths, (request.level,))
        elif request.lgd is not None or request.fixed_lgd or request.unknown_levels:
            raise InputError(
                '"lgd", "fixed_lgd" and "unknown_levels" need a portfolio. Give one, or omit them.'
            )

        def course(*shocks: Shock) -> Course:
            return Course(family, portfolio, Scenario("impulse", shocks=shocks, start=request.start), periods)

        self._baseline, self._has_book = course(), portfolio is not None
        moving = [name for own in self._baseline.exits for name in own.family.version.dynamics]
        self._shocked = {
            name: course(Shock(name, request.size, unit=request.unit)) for name in request.factors or moving
        }
        self._chains = [
            {name: at for at, name in enumerate(own.law.chains.names) if factor_name(name) in moving}
            for own in self._baseline.exits
        ]
        """For default and any prepayment, each factor's place among the paths."""
        self._macro = family.macro_loadings

    def run(self, progress: Progress = ignore_progress) -> ImpulseResponses:
        request, version, baseline = self._request, self._version, self._baseline
        seed = settled_seed(request.seed)
        book, before, parts = None, None, len(self._shocked) + self._has_book
        if self._has_book:
            book = baseline.drawable(by_step=True, fixed_lgd=request.fixed_lgd)
            before = losses = np.empty((baseline.steps, request.paths))

            def work(block: slice, book: Drawable = book) -> None:
                losses[:, block] = book.drawn(baseline.paths(seed, block), seed, block)[0]

            list(baseline.each_block(work, request.paths, book, share_of(progress, 0, parts)))
        responses = [
            self._respond(name, book, before, seed, share_of(progress, done, parts))
            for done, name in enumerate(self._shocked, self._has_book)
        ]
        ends = np.minimum(np.arange(1, baseline.steps + 1) * version.spec.window, self._periods)
        return ImpulseResponses(
            **request.model_dump(include={"paths", "size", "unit", "level"}),
            period=version.state.period,
            seed=seed,
            months=(ends * version.calendar.months).tolist(),
            responses=tuple(responses),
            warnings=tuple(self._warnings),
        )

    def _respond(
        self, name: str, book: Drawable | None, before: Floats | None, seed: int, progress: Progress
    ) -> Response:
        course, paths = self._shocked[name], self._request.paths
        after = np.empty((course.steps, 0 if book is None else paths))
        names = [name for own in self._chains for name in own]
        weights = np.array(list(self._macro.values())).reshape(len(self._macro), len(names))
        sums = _Moments()

        def work(block: slice) -> _Moments:
            shocked = course.paths(seed, block)
            if book:
                after[:, block] = book.drawn(shocked, seed, block)[0]
            # The unshocked paths are drawn again, since all of them would be too many to keep.
            moves = self._factors(shocked) - self._factors(self._baseline.paths(seed, block))
            return _Moments.of(np.concatenate([moves, np.einsum("mf,fsp->msp", weights, moves)]))

        for own in course.each_block(work, paths, book, progress):
            sums.add(own)
        curves = sums.curves()
        return Response(
            factor=name,
            shift=max((shift for own in course.exits for shift in own.shifts[0]), key=abs),
            factors=dict(zip(names, curves, strict=False)),
            macro=dict(zip(self._macro, curves[len(names) :], strict=True)),
            losses={} if before is None else _loss_curves(before, after, self._request.level),
        )

    def _factors(self, future: Future) -> Floats:
        """(factors, steps, paths)"""
        sides = zip((future.default, future.prepayment), self._chains, strict=False)
        return np.concatenate([factor_values(paths, list(own.values())) for paths, own in sides if paths])


def factor_values(paths: Paths, chains: list[int]) -> Floats:
    """(chains, steps, paths)"""
    tiles = paths.factors if isinstance(paths, JointPaths) else np.log(paths.growths[:, :, chains])
    count, steps, factors, lanes = tiles.shape
    return tiles.transpose(2, 1, 0, 3).reshape(factors, steps, count * lanes)[:, :, : paths.count]


class _Moments:
    """The mean and spread of differences over paths, gathered block by block without losing digits."""

    def __init__(self) -> None:
        self.count, self.mean, self.squares = 0, np.zeros((1, 1)), np.zeros((1, 1))

    @classmethod
    def of(cls, differences: Floats) -> Self:
        """``differences`` is (variables, steps, paths)."""
        own = cls()
        own.count = differences.shape[-1]
        own.mean, own.squares = differences.mean(axis=-1), differences.var(axis=-1) * own.count
        return own

    def add(self, other: Self) -> None:
        gap, share = other.mean - self.mean, other.count / (self.count + other.count)
        self.squares = self.squares + other.squares + gap**2 * self.count * share
        self.count, self.mean = self.count + other.count, self.mean + gap * share

    def curves(self) -> list[Curve]:
        errors = np.sqrt(self.squares / (self.count * (self.count - 1)))
        return [
            Curve(values=tuple(values), standard_errors=tuple(own))
            for values, own in zip(self.mean.tolist(), errors.tolist(), strict=True)
        ]


def _loss_curves(before: Floats, after: Floats, level: float) -> dict[str, Curve]:
    """Both are (steps, paths). A step is taken at a time, so that no further copy of them is made."""
    points, totals = [], np.zeros((2, before.shape[1]))
    for pair in zip(before, after, strict=True):
        own = np.array(pair)
        totals += own
        points.append([*_differences(own, level), *_differences(totals, level)])
    names, curves = (
        ("mean", "quantile", "cumulative_mean", "cumulative_quantile"),
        np.transpose(points, (1, 2, 0)),
    )
    return {
        name: Curve(values=values, standard_errors=errors)
        for name, (values, errors) in zip(names, curves.tolist(), strict=True)
    }


def _differences(pair: Floats, level: float) -> list[tuple[float, float]]:
    """In the mean and in the quantile, each with its standard error. ``pair`` is unshocked and shocked."""

    def quantile_gap(losses: Floats) -> Floats:
        rank = rank_of(level, losses.shape[-1])
        low, high = np.partition(losses, rank)[..., rank]
        gap: Floats = high - low
        return gap

    paths, gaps = pair.shape[1], pair[1] - pair[0]
    parts = min(SECTIONS, paths)
    sections = quantile_gap(pair[:, : paths - paths % parts].reshape(2, parts, -1))
    return [
        (gaps.mean(), gaps.std(ddof=1) / math.sqrt(paths)),
        (float(quantile_gap(pair)), sections.std(ddof=1) / math.sqrt(parts)),
    ]
