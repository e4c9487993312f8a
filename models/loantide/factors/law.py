"""The one law of the future that scoring and simulation share.

In each period a gamma surprise R with mean 1 multiplies every loan's odds, the reference pool's defaults
are drawn given the factors and R, and the factors move exactly as the filter would move them.
A version may add lasting errors of its own, which ``misjudgement`` describes.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import special

from loantide.compiled import Floats, Ints, kernel
from loantide.errors import InputError, listed, quoted
from loantide.factors.draws import fill_uniforms
from loantide.factors.elementary import normal_score
from loantide.factors.lanes import LANES, Streams
from loantide.factors.misjudgement import misjudged_draws, misjudgements
from loantide.factors.pool import build_pool
from loantide.factors.recursion import Cell, Chains, factor_name
from loantide.factors.stepping import draw_growths, open_streams
from loantide.scenario import FactorPath, Shock
from loantide.spec import POOL_RATE
from loantide.version import KnownState, Version

_NORMAL_GRID = np.linspace(-8.3, 8.3, 2049)


@dataclass(frozen=True)
class Paths:
    growths: Floats
    """exp(f) for each chain, and last what all loans share: (tiles, steps, chains + 1, lanes)."""
    count: int

    def multipliers(self, members: Ints) -> Floats:
        """What multiplies the odds of a cell's loans, shaped (paths, steps)."""
        product = self.growths[:, :, [-1, *members]].prod(axis=2)
        multipliers: Floats = product.transpose(1, 0, 2).reshape(product.shape[1], -1).T[: self.count]
        return multipliers


def opening_offsets(version: Version, state: KnownState, chains: Iterable[str]) -> dict[str, float]:
    """What each chain adds to the log-odds. A new group has a factor of 0, and the pool's lagged rate."""
    weights, offsets = _rate_weights(version), {}
    for chain in chains:
        if factor_name(chain) not in weights:
            offsets[chain] = state.factors.get(chain, 0.0)
        elif rate := state.rates.get(chain, state.rates.get(POOL_RATE)):
            offsets[chain] = weights[factor_name(chain)] * math.log(rate / (1 - rate))
        else:
            raise InputError(
                f"No default rate is known for the period before {state.period}. "
                "Ask for a later period, or import the version with its state.rates."
            )
    return offsets


def _rate_weights(version: Version) -> dict[str, float]:
    rates = (term.name for term in version.spec.terms if term.lagged_rate)
    return {name: version.parameters.coefficients[name] for name in rates}


class FactorLaw:
    """Turns uniform draws into paths. ``cells`` are those of the loans to be forecast.

    Paths start from ``state``, which lies ``lead`` unobserved steps before the horizon.
    """

    fixed: Floats | None = None
    """The values that chains take on every path, shaped (steps, chains), and NaN where they are free."""
    _misjudged = 0
    """How many of a step's draws, the last ones, go to the model's own errors."""

    def __init__(self, version: Version, cells: Sequence[Cell], state: KnownState, lead: int) -> None:
        self.version, self.lead = version, lead
        cells = [*(own.factors for own in state.pool), *cells]
        self.chains = Chains(version.spec, state.factors, cells, with_rates=True)
        self._dynamics = self.chains.dynamics(version.dynamics)
        opening = state.model_copy(update={"factors": opening_offsets(version, state, self.chains.names)})
        self._start = self.chains.paths(opening, self._dynamics.lags, 0)
        weights = _rate_weights(version)
        moves = bool(self._dynamics.a.any() or any(weights.values()))
        pool = state.pool if moves else ()
        if moves and not pool and (weights or version.spec.scaling != "inverse_sqrt"):
            need = "With a lagged rate" if weights else f'Under "{version.spec.scaling}" scaling'
            raise InputError(
                f"{need} a forecast needs the reference pool, and this version has seen none. "
                "Post one period's observations, or import it with its state.pool."
            )
        self._pool = build_pool(
            pool,
            self.chains.members([cell.factors for cell in pool]),
            np.array([weights.get(factor_name(name), 0.0) for name in self.chains.names], float),
        )
        self._misjudged = misjudged_draws(version.parameters)
        self.draws = 1 + (len(pool) or moves * len(state.factors)) + self._misjudged
        """Uniform draws needed for each step, of the lead and of the horizon."""

    def members(self, cells: Sequence[Cell]) -> Ints:
        """The chains of ``Paths.growths`` that each cell's loans follow."""
        return self.chains.members(cells)

    @property
    def is_certain(self) -> bool:
        return self.draws == 1 and self.version.parameters.dispersion == 0

    def shifts(self, shocks: Sequence[Shock], steps: int) -> Floats:
        """The shocks in logits, shaped (steps, chains)."""
        shifts = np.zeros((steps, len(self.chains.names)))
        for shock in shocks:
            hit = self._chains_of(shock.factor, "shock")
            if shock.step > steps:
                raise InputError(f"A shock at step {shock.step} lies past the horizon's {steps} steps.")
            shifts[shock.step - 1, hit] += shock.size * self._logits_per(shock.unit, shock.factor, "shock")
        return shifts

    def fix(self, paths: Sequence[FactorPath], beneath: Floats) -> None:
        """Fix each chain on its path if it has one, and otherwise as ``beneath`` says."""
        fixed = beneath.copy()
        # A whole factor comes before its groups, so that a group's own path wins.
        for path in sorted(paths, key=lambda own: own.factor != factor_name(own.factor)):
            hit, values = self._chains_of(path.factor, "fix"), np.array(path.values[: len(fixed)])
            fixed[:, hit] = np.nan
            fixed[: len(values), hit] = values[:, None] * self._logits_per(path.unit, path.factor, "path")
        self.fixed = fixed

    def _chains_of(self, factor: str, verb: str) -> list[bool]:
        dynamics = self.version.dynamics
        factors = [name for name in self.chains.names if factor_name(name) in dynamics]
        hit = [name in factors and factor in (name, factor_name(name)) for name in self.chains.names]
        if not any(hit):
            names = listed(dict.fromkeys([*dynamics, *factors]), 30) or "none"
            raise InputError(f"The model has no factor {quoted(factor)} to {verb}. It has {names}.")
        return hit

    def _logits_per(self, unit: str, factor: str, what: str) -> float:
        size = self.version.dynamics[factor_name(factor)].sd if unit == "sd" else 1.0
        if not size:
            raise InputError(
                f'Factor {quoted(factor)} has no "sd", or never moved in calibration. '
                f'Give the {what} with "unit": "logit".'
            )
        return size

    def _fixed_through(self, steps: int) -> Floats:
        """``fixed``, for the lead and that many steps."""
        fixed = np.full((self.lead + steps, len(self.chains.names)), np.nan)
        if self.fixed is not None:
            fixed[self.lead :][: len(self.fixed)] = self.fixed[:steps]
        return fixed

    def paths(self, uniforms: Floats, shifts: Floats) -> Paths:
        """``uniforms`` is (paths, lead + steps, draws), and ``shifts`` (steps, chains)."""
        return self._paths(uniforms, np.empty(0, np.uint64), shifts)

    def seeded_paths(self, seed: int, paths: slice, shifts: Floats) -> Paths:
        """The paths of the draws that ``fill_uniforms`` gives, which are made only as they are needed."""
        if self._misjudged:
            uniforms = np.empty((paths.stop - paths.start, self.lead + len(shifts), self.draws))
            fill_uniforms(seed, paths.start, uniforms)
            return self.paths(uniforms, shifts)
        uniforms = np.empty((paths.stop - paths.start, self.lead + len(shifts), 1))
        return self._paths(uniforms, open_streams(seed, paths.start, self.draws, uniforms), shifts)

    def _paths(self, uniforms: Floats, streams: Streams, shifts: Floats) -> Paths:
        surprises = gamma_surprises(self.version.parameters.dispersion, uniforms[:, :, 0])
        growths = np.empty((-(-len(uniforms) // LANES), len(shifts), len(self.chains.names) + 1, LANES))
        shifts = np.concatenate([np.zeros((self.lead, shifts.shape[1])), shifts])
        draw_growths(
            self._dynamics,
            *self._start,
            self._pool,
            uniforms,
            streams,
            self.draws - self._misjudged,
            surprises,
            shifts,
            self._fixed_through(growths.shape[1]),
            growths,
        )
        if self._misjudged:
            version, own = self.version, uniforms[:, :, -self._misjudged :]
            errors = misjudgements(version.parameters, version.calendar.months, own)[:, self.lead :]
            tiled = errors.take(np.arange(len(growths) * LANES).reshape(-1, LANES), axis=0, mode="clip")
            growths[:, :, -1] *= tiled.transpose(0, 2, 1)
        return Paths(growths, len(uniforms))


def projection_warnings(version: Version) -> list[str]:
    origin = version.state.projected_from
    if origin is None or not version.spec.criteria:
        return []
    return [f"The factor is known only for {origin.period}, so it is projected to {version.state.period}."]


def gamma_surprises(dispersion: float, uniforms: Floats) -> Floats:
    """``uniforms`` is (paths, steps)."""
    if dispersion < 1e-12:
        return np.ones(uniforms.shape)
    surprises = np.empty(uniforms.shape)
    _look_up(_log_gamma_quantiles(dispersion), uniforms.flatten(), surprises.reshape(-1))
    return np.exp(surprises, out=surprises)


@lru_cache(maxsize=64)
def _log_gamma_quantiles(variance: float) -> Floats:
    """Log quantiles of the gamma with mean 1, at a grid of normal scores, where they are nearly a line."""
    tails = special.ndtr(-np.abs(_NORMAL_GRID))
    lower, upper = special.gammaincinv(1 / variance, tails), special.gammainccinv(1 / variance, tails)
    return np.log(np.maximum(variance * np.where(_NORMAL_GRID < 0, lower, upper), 1e-100))


@kernel
def _look_up(table: Floats, levels: Floats, out: Floats) -> None:
    """In two loops, as only the first can use vectors."""
    per_unit = (len(table) - 1) / (_NORMAL_GRID[-1] - _NORMAL_GRID[0])
    for index in range(len(out)):
        out[index] = (normal_score(levels[index]) - _NORMAL_GRID[0]) * per_unit
    for index in range(len(out)):
        place = min(max(out[index], 0.0), len(table) - 1.000001)
        below = int(place)
        out[index] = table[below] + (place - below) * (table[below + 1] - table[below])
