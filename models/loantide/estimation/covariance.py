"""Standard errors: classical ones, and ones clustered by period."""

from collections.abc import Sequence

import numpy as np

from loantide.compiled import Flags, Floats
from loantide.estimation.optimiser import Optimum
from loantide.version import Estimate


def covariances(optimum: Optimum, free: Flags) -> tuple[Floats, Floats]:
    """F⁻¹, and the sandwich F⁻¹ (Σ g[t] g[t]') F⁻¹ · T / (T − 1). Both are 0 for a parameter at a bound."""
    fisher = optimum.fisher[np.ix_(free, free)]
    scale = 1 / np.sqrt(np.maximum(np.diag(fisher), 1e-200))
    classical = np.zeros_like(optimum.fisher)
    inverse = np.linalg.inv(fisher * scale * scale[:, None] + 1e-13 * np.eye(len(scale)))
    classical[np.ix_(free, free)] = inverse * scale * scale[:, None]
    gradients = optimum.point.period_gradients
    periods = int(np.count_nonzero(gradients.any(axis=1)))
    influence = gradients @ classical
    return classical, influence.T @ influence * periods / max(periods - 1, 1)


def estimates(
    names: Sequence[str], values: Floats, transform: Floats, classical: Floats, clustered: Floats
) -> dict[str, Estimate]:
    """``transform`` is the derivative of the reported ``values`` by the parameters that were fitted."""
    errors = [np.sqrt(np.abs(np.diag(transform @ matrix @ transform.T))) for matrix in (classical, clustered)]
    return {
        name: Estimate(
            value=value,
            standard_error=plain if 0 < plain < np.inf else None,
            clustered_standard_error=robust if 0 < plain < np.inf and np.isfinite(robust) else None,
        )
        for name, value, plain, robust in zip(names, values, *errors, strict=True)
    }
