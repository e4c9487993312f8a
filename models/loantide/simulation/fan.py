"""Where the factors may go: quantiles of the paths that a simulation draws."""

import numpy as np

from loantide.factors.recursion import factor_name
from loantide.families.choice import family_of
from loantide.scenario import Scenario
from loantide.simulation.course import Course
from loantide.simulation.responses import factor_values
from loantide.spec import Value
from loantide.version import Version

LEVELS = (0.05, 0.25, 0.5, 0.75, 0.95)
PATHS = 4096
MOST_VALUES = 2**24
"""A model with hundreds of groups gets fewer paths, so that their values stay within this."""


class FactorForecast(Value):
    periods: tuple[str, ...]
    """The first period of each step. The first is the coming period."""
    levels: tuple[float, ...]
    paths: int
    factors: dict[str, tuple[tuple[float, ...], ...]]
    """By factor or group, for each level, that quantile of its value at the start of each step."""


def factor_fan(version: Version, horizon_months: int = 36) -> FactorForecast:
    """The baseline's fan. Its seed is fixed, so a version always gives the same one."""
    calendar = version.calendar
    course = Course(family_of(version), None, Scenario("baseline"), calendar.steps(horizon_months))
    chains = [
        {
            name: place
            for place, name in enumerate(own.law.chains.names)
            if factor_name(name) in own.family.version.dynamics
        }
        for own in course.exits
    ]
    names = [name for own in chains for name in own]
    paths = int(np.clip(MOST_VALUES // (course.steps * max(len(names), 1)), 256, PATHS))
    factors = {}
    if names:
        future = course.paths(0, slice(0, paths))
        sides = zip((future.default, future.prepayment), chains, strict=False)
        values = np.concatenate([factor_values(own, list(at.values())) for own, at in sides if own and at])
        factors = dict(zip(names, np.quantile(values, LEVELS, axis=2).swapaxes(0, 1).tolist(), strict=True))
    starts = (version.period + step * version.spec.window for step in range(course.steps))
    return FactorForecast(
        periods=tuple(map(calendar.label, starts)), levels=LEVELS, paths=paths, factors=factors
    )
