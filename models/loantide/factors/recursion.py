"""The score-driven recursion, f[t+1] = Σ a[j] s[t−j] + Σ b[j] f[t−j].

A *chain* is one path of the recursion. A *cell* is a set of loans that share their chains.
Paths are arrays of (periods, chains), whose first ``lags`` rows hold the periods before the start.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple, get_args

import numpy as np

from loantide.compiled import Floats, Ints, inlined
from loantide.spec import Scaling, Spec
from loantide.version import FactorParameters, KnownState, Lags

SCALINGS: tuple[Scaling, ...] = get_args(Scaling)
IDENTITY, INVERSE_SQRT, INVERSE, MEAN_RESIDUAL = range(4)

Cell = tuple[str, ...]
"""The names of a cell's chains, one for each factor of the spec."""


class Dynamics(NamedTuple):
    """The recursion as kernels take it. ``a`` and ``b`` are (factors, depth), padded with zeros."""

    a: Floats
    b: Floats
    factor_of: Ints
    """For each chain, its row of ``a`` and ``b``."""
    scaling: int

    @property
    def lags(self) -> int:
        return int(self.a.shape[1]) - 1


def factor_name(chain: str) -> str:
    return chain.partition("[")[0]


class Chains:
    """The chains of a model, numbered for the kernels."""

    def __init__(self, spec: Spec, names: Sequence[str]) -> None:
        self.spec = spec
        self.names = list(dict.fromkeys(names))
        self._index = {name: index for index, name in enumerate(self.names)}

    def members(self, cells: Sequence[Cell]) -> Ints:
        """Each cell's chains, shaped (cells, factors)."""
        indexes = [self._index[name] for cell in cells for name in cell]
        return np.array(indexes, dtype=np.int64).reshape(len(cells), len(self.spec.factors))

    def dynamics(self, parameters: Mapping[str, FactorParameters]) -> Dynamics:
        factors = [factor.name for factor in self.spec.factors]
        depth = max((max(len(own.a), len(own.b)) for own in parameters.values()), default=1)
        a, b = np.zeros((2, len(factors), depth))
        for row, name in enumerate(factors):
            own = parameters[name]
            a[row, : len(own.a)], b[row, : len(own.b)] = own.a, own.b
        factor_of = np.array([factors.index(factor_name(name)) for name in self.names], dtype=np.int64)
        return Dynamics(a, b, factor_of, SCALINGS.index(self.spec.scaling))

    def paths(self, state: KnownState, lags: int, periods: int) -> tuple[Floats, Floats]:
        """Factor and score paths with room for ``periods``, starting from ``state``."""
        factors, scores = np.zeros((2, lags + periods + 1, len(self.names)))
        for chain, name in enumerate(self.names):
            factors[lags, chain] = state.factors.get(name, 0.0)
            past = state.lags.get(name, Lags())
            for path, values in ((factors, past.factors[:lags]), (scores, past.scores[:lags])):
                path[lags - len(values) : lags, chain] = values[::-1]
        return factors, scores

    def values(self, row: Floats) -> dict[str, float]:
        return dict(zip(self.names, row.tolist(), strict=True))

    def lags_at(self, factors: Floats, scores: Floats, row: int, lags: int) -> dict[str, Lags]:
        past = slice(row - lags, row)
        return {
            name: Lags(factors=factors[past, chain][::-1].tolist(), scores=scores[past, chain][::-1].tolist())
            for chain, name in enumerate(self.names if lags else ())
        }


@inlined
def scaled_score(
    scaling: int, gradient: float, information: float, loans: float
) -> tuple[float, float, float]:
    """s = ∇ / I^d or ∇ / n, with its derivatives by ∇ and by I. It is 0 where there are no loans."""
    if loans <= 0 or information <= 1e-150:
        return 0.0, 0.0, 0.0
    if scaling == IDENTITY:
        return gradient, 1.0, 0.0
    if scaling == MEAN_RESIDUAL:
        return gradient / loans, 1 / loans, 0.0
    if scaling == INVERSE:
        return gradient / information, 1 / information, -gradient / (information * information)
    root = np.sqrt(information)
    return gradient / root, 1 / root, -0.5 * gradient / (root * information)


@inlined
def recur(dynamics: Dynamics, factors: Floats, scores: Floats, row: int) -> None:
    """Fill ``factors[row + 1]`` from the rows up to ``row``."""
    for chain in range(factors.shape[1]):
        own = dynamics.factor_of[chain]
        value = 0.0
        for lag in range(dynamics.a.shape[1]):
            value += dynamics.a[own, lag] * scores[row - lag, chain]
            value += dynamics.b[own, lag] * factors[row - lag, chain]
        factors[row + 1, chain] = value
