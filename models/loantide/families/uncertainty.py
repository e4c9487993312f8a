"""How the error of a fit's estimates carries into its forecast, by the delta method.

The coefficients count through one number, the level of the last period's log-odds. The filter is run again
for each parameter, since a factor makes up for much of an error in that level.
"""

from dataclasses import replace

import numpy as np
from scipy import linalg, special

from loantide.compiled import Floats
from loantide.families.logit import Logit
from loantide.families.rows import Rows
from loantide.families.setup import Estimated, Setup
from loantide.version import FactorParameters, Version

MONTHS_AHEAD = 36
MOST_SD = 2.0
"""In logits. A first-order error means nothing beyond it."""
_NUDGE = 1e-6


def estimation_sds(setup: Setup, estimated: Estimated, opening: Version, rows: Rows) -> tuple[float, ...]:
    """For each step ahead. ``opening`` has the final parameters, and stands at the history's start."""
    panel, factors = rows.layout.panel, opening.parameters.factors
    last = slice(int(np.searchsorted(panel.periods, panel.periods[-1])), None)
    stakes = panel.counts[last] * special.expit(rows.logits[last])
    level = setup.design.matrix[:, last] @ (stakes / stakes.sum())

    base = _forecast(opening, rows)
    nudged = [_forecast(opening, replace(rows, logits=rows.logits + _NUDGE)) + _NUDGE]
    # Where a and b come from a rule, they have no sampling error.
    for name, own in () if opening.spec.dynamics else factors.items():
        for values in np.array([*own.a, *own.b]) + _NUDGE * np.eye(len(own.a) + len(own.b)):
            moved = FactorParameters(a=values[: len(own.a)].tolist(), b=values[len(own.a) :].tolist())
            parameters = opening.parameters.model_copy(update={"factors": factors | {name: moved}})
            nudged.append(_forecast(opening.model_copy(update={"parameters": parameters}), rows))
    slopes = (np.array(nudged) - base).T / _NUDGE @ linalg.block_diag(level, np.eye(len(nudged) - 1))

    size = slopes.shape[1]
    variances = [((slopes @ own[:size, :size]) * slopes).sum(axis=1) for own in estimated.covariances]
    sds = np.sqrt(np.nanmax(variances, axis=0).clip(0))
    if sds.max() > MOST_SD:
        setup.history.warnings.append(
            f"The estimates leave the forecast's log-odds with a standard error above {MOST_SD:g}, "
            "at which it is held. Use a longer history, or a simpler model."
        )
    return tuple(np.minimum(sds, MOST_SD).tolist())


def _forecast(opening: Version, rows: Rows) -> Floats:
    """What the factors are expected to add to the pool's log-odds, at each step after the history."""
    if not opening.spec.factors:
        return np.zeros(1)
    state = Logit(opening).filter(rows).state
    family = Logit(opening.model_copy(update={"state": state}))
    stakes = [np.dot(cell.loans, special.expit(cell.logits)) for cell in state.pool]
    ahead = (family.expected_factors(step) for step in range(MONTHS_AHEAD // opening.calendar.months))
    offsets = [[sum(own.get(name, 0.0) for name in cell.factors) for cell in state.pool] for own in ahead]
    return np.average(offsets, axis=1, weights=stakes)
