"""A whole GAS calibration from a DataFrame, against glum's plain logit on a ready matrix."""

from collections.abc import Callable, Iterator

import numpy as np
from glum import GeneralizedLinearRegressor  # type: ignore[import-untyped]

import loantide as lt
from benchmarks import memory, synthetic
from benchmarks.comparison import Row, race, require

LOANS, MONTHS = 11_000, 200
WORK = "GAS fit: 2.2 million rows, 15 terms, 200 months"


def run() -> Iterator[Row]:
    history = synthetic.history(LOANS, MONTHS)
    matrix = np.asfortranarray(history[list(synthetic.SLOPES)], dtype=float)
    outcomes = history["default"].to_numpy(float)

    def ours() -> lt.Model:
        return lt.calibrate(history, synthetic.SPEC)

    def glum(**settings: float) -> GeneralizedLinearRegressor:
        return GeneralizedLinearRegressor(family="binomial", alpha=0, **settings).fit(matrix, outcomes)

    static = lt.calibrate(history, lt.Spec(family="static", terms=synthetic.SPEC.terms))
    # glum is timed at its default tolerance, which stops short of the maximum, and checked at a tight one.
    _check(ours(), static, glum(gradient_tol=1e-10))
    seconds, rival_seconds = race(ours, glum, repeats=3)
    yield Row(WORK, seconds, "glum's plain logit", rival_seconds, "s", "at most", 1.5)
    if memory.MEASURABLE:
        peak = memory.peak_megabytes(_prepare)
        yield Row("Its peak memory", peak, "the design matrix", matrix.nbytes / 1e6, "MB", "at most", 3)


def _check(gas: lt.Model, static: lt.Model, rival: GeneralizedLinearRegressor) -> None:
    ours = list(static.parameters.coefficients.values())
    require(np.allclose(ours, [rival.intercept_, *rival.coef_], 0, 1e-5), "the static fit equals glum's")
    require(gas.fit and gas.fit.converged, "the GAS fit converges")
    truth = {
        "intercept": synthetic.INTERCEPT,
        **synthetic.SLOPES,
        "cycle.a": synthetic.A,
        "cycle.b": synthetic.B,
    }
    for name, own in (gas.fit.estimates if gas.fit else {}).items():
        require(abs(own.value - truth[name]) < 4 * (own.standard_error or 0), f"the fit recovers {name}")


def _prepare() -> Callable[[], object]:
    synthetic.model()
    history = synthetic.history(LOANS, MONTHS)
    return lambda: lt.calibrate(history, synthetic.SPEC)
