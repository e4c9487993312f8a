"""The design matrix of a calibration."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import accumulate

import numpy as np

from loantide.compiled import Floats, kernel
from loantide.errors import InputError, listed
from loantide.terms.covariate import Encoder
from loantide.threads import run_blocks


@dataclass(frozen=True)
class Design:
    """Standardised columns, so that a fit does not depend on the data's units.

    ``matrix`` is (columns, rows), the intercept first. Column j is (x[j] − means[j]) / scales[j].
    """

    names: list[str]
    matrix: Floats
    means: Floats
    scales: Floats

    @property
    def to_own_scale(self) -> Floats:
        """The matrix that turns standardised coefficients into those of the data's own scale."""
        transform = np.diag(1 / self.scales)
        transform[0, 1:] = -self.means[1:] / self.scales[1:]
        return transform


def build_design(encoders: Sequence[Encoder], covariates: Floats, counts: Floats) -> Design:
    names = ["intercept", *(name for encoder in encoders for name in encoder.names)]
    matrix = np.empty((len(names), len(counts)))
    means, scales = np.zeros(len(names)), np.ones(len(names))
    matrix[0] = 1.0
    firsts = list(accumulate((len(encoder.names) for encoder in encoders), initial=1))

    def fill(index: int) -> None:
        encoder = encoders[index]
        for row, column in enumerate(encoder.basis(covariates[index]), firsts[index]):
            matrix[row] = column
            means[row], scales[row] = _standardise(matrix[row], counts)

    run_blocks(fill, range(len(encoders)))
    if constant := [name for name, scale in zip(names, scales, strict=True) if scale == 0]:
        raise InputError(
            f"{listed(constant)} is constant in the rows fitted on, so it has no effect to fit. "
            "Leave out that term, level or knot."
        )
    return Design(names, matrix, means, scales)


@kernel
def _standardise(column: Floats, counts: Floats) -> tuple[float, float]:
    """Centre and scale in place. The scale of a constant column is 0."""
    first = column[0]
    loans = total = squares = 0.0
    for row in range(len(column)):
        loans += counts[row]
        total += counts[row] * (column[row] - first)
    mean = first + total / loans
    for row in range(len(column)):
        squares += counts[row] * (column[row] - mean) ** 2
    scale = np.sqrt(squares / loans)
    if scale <= 1e-13 * abs(mean):
        return mean, 0.0
    inverse = 1 / scale
    for row in range(len(column)):
        column[row] = (column[row] - mean) * inverse
    return mean, scale
