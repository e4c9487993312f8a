"""How the filtered factors depend on the parameters: ∂f/∂θ, carried forward with the recursion."""

import numpy as np

from loantide.compiled import Floats, Ints, kernel
from loantide.factors.recursion import Dynamics, scaled_score
from loantide.factors.segments import Segments


@kernel
def offset_derivatives(
    dynamics: Dynamics,
    segments: Segments,
    factors: Floats,
    scores: Floats,
    sums: Floats,
    moments: Floats,
    places: Ints,
    size: int,
) -> Floats:
    """The derivative of each segment's offset by θ = (β, a, b), shaped (segments, size).

    ``sums`` is (segments, [∇, I, n, ∂I/∂f]). ``moments[:, 1]`` is −∂∇/∂β and ``moments[:, 2]`` is ∂I/∂β, at
    fixed factors. ``places`` is (2, factors, depth): where each a and each b lies in θ, or −1.
    """
    depth, chains, columns = dynamics.a.shape[1], factors.shape[1], moments.shape[2]
    ring = depth + 1
    d_factors, d_scores = np.zeros((ring, chains, size)), np.zeros((ring, chains, size))
    out = np.zeros((len(segments.cells), size))
    for period in range(len(segments.firsts) - 1):
        row = depth - 1 + period
        now, following = row % ring, (row + 1) % ring
        totals = np.zeros((chains, 3))
        d_gradient, d_information = np.zeros((chains, size)), np.zeros((chains, size))
        for segment in range(segments.firsts[period], segments.firsts[period + 1]):
            members = segments.members[segments.cells[segment]]
            for chain in members:
                for k in range(size):
                    out[segment, k] += d_factors[now, chain, k]
            for chain in members:
                for k in range(3):
                    totals[chain, k] += sums[segment, k]
                for k in range(size):
                    d_gradient[chain, k] -= sums[segment, 1] * out[segment, k]
                    d_information[chain, k] += sums[segment, 3] * out[segment, k]
                for k in range(columns):
                    d_gradient[chain, k] -= moments[segment, 1, k]
                    d_information[chain, k] += moments[segment, 2, k]
        for chain in range(chains):
            _, by_gradient, by_information = scaled_score(
                dynamics.scaling, totals[chain, 0], totals[chain, 1], totals[chain, 2]
            )
            for k in range(size):
                d_scores[now, chain, k] = (
                    by_gradient * d_gradient[chain, k] + by_information * d_information[chain, k]
                )
                d_factors[following, chain, k] = 0.0
            own = dynamics.factor_of[chain]
            for lag in range(depth):
                then, a, b = (row - lag) % ring, dynamics.a[own, lag], dynamics.b[own, lag]
                for k in range(size):
                    d_factors[following, chain, k] += (
                        a * d_scores[then, chain, k] + b * d_factors[then, chain, k]
                    )
                if places[0, own, lag] >= 0:
                    d_factors[following, chain, places[0, own, lag]] += scores[row - lag, chain]
                if places[1, own, lag] >= 0:
                    d_factors[following, chain, places[1, own, lag]] += factors[row - lag, chain]
    return out
