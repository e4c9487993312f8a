"""A whole GAS calibration from a DataFrame, against the fastest plain logit on a ready matrix."""

import sys
import time
from collections.abc import Callable, Iterator

import numpy as np
from glum import GeneralizedLinearRegressor  # type: ignore[import-untyped]
from sklearn.linear_model import LogisticRegression  # type: ignore[import-untyped]
from statsmodels.discrete.discrete_model import Logit  # type: ignore[import-untyped]

import loantide as lt
from benchmarks import memory, synthetic
from benchmarks.comparison import SETTLE_SECONDS, Row, race, require
from loantide.compiled import Floats

LOANS, MONTHS = 11_000, 200
WORK = "GAS fit: 2.2 million rows, 15 terms, 200 months"


def run() -> Iterator[Row]:
    history = synthetic.history(LOANS, MONTHS)
    matrix = np.asfortranarray(history[list(synthetic.SLOPES)], dtype=float)
    outcomes = history["default"].to_numpy(float)

    def ours() -> lt.Model:
        return lt.calibrate(history, synthetic.SPEC)

    static = lt.calibrate(history, lt.Spec(family="static", terms=synthetic.SPEC.terms))
    # The rivals are timed at their default tolerances, which may stop short. The check takes a tight one.
    tight = GeneralizedLinearRegressor(family="binomial", alpha=0, gradient_tol=1e-10)
    _check(ours(), static, tight.fit(matrix, outcomes))
    rivals = _plain_logits(matrix, outcomes)
    trials = {name: _trial(name, rival, matrix, outcomes, static) for name, rival in rivals.items()}
    finalists = [name for name, own in trials.items() if own < 2 * min(trials.values())]
    print(f"  racing ours, {', '.join(finalists)}", file=sys.stderr)
    seconds, *others = race(ours, *(rivals[name] for name in finalists))
    rival_seconds, fastest = min(zip(others, finalists, strict=True))
    yield Row(WORK, seconds, f"the fastest plain logit, {fastest}", rival_seconds, "s", "at most", 1)
    if memory.MEASURABLE:
        peak = memory.peak_megabytes(prepare)
        yield Row("Its peak memory", peak, "the design matrix", matrix.nbytes / 1e6, "MB", "at most", 3)


def _plain_logits(by_column: Floats, outcomes: Floats) -> dict[str, Callable[[], Floats]]:
    """Each gives its coefficients, the intercept first. Its matrix is ready, in the layout that it wants."""
    by_row = np.ascontiguousarray(by_column)
    with_ones = np.column_stack([np.ones(len(outcomes)), by_column])

    def glum() -> Floats:
        fitted = GeneralizedLinearRegressor(family="binomial", alpha=0).fit(by_column, outcomes)
        return np.append(fitted.intercept_, fitted.coef_)

    def scikit_learn(solver: str) -> Callable[[], Floats]:
        def scikit_learn() -> Floats:
            fitted = LogisticRegression(C=np.inf, solver=solver).fit(by_row, outcomes)
            return np.append(fitted.intercept_, fitted.coef_)

        return scikit_learn

    def statsmodels() -> Floats:
        # Its lbfgs overflows on these rows, and stops nowhere near the maximum.
        model = Logit(outcomes, with_ones, check_rank=False, hasconst=True)
        return np.asarray(model.fit(method="newton", maxiter=100, disp=False, skip_hessian=True).params)

    return {
        "glum": glum,
        **{f"scikit-learn's {own}": scikit_learn(own) for own in ("lbfgs", "newton-cholesky")},
        "statsmodels": statsmodels,
    }


def _trial(
    name: str, rival: Callable[[], Floats], matrix: Floats, outcomes: Floats, static: lt.Model
) -> float:
    """The seconds of one fit. How far it stops below the maximum is shown, but not held against it."""
    time.sleep(SETTLE_SECONDS)
    start = time.perf_counter()
    coefficients = rival()
    seconds = time.perf_counter() - start
    logits = coefficients[0] + matrix @ coefficients[1:]
    top = static.fit.log_likelihood if static.fit else np.nan
    short = top - (outcomes @ logits - np.logaddexp(0, logits).sum())
    print(f"  {name}: {seconds:.3f} s, {short:.2g} short of the greatest log-likelihood", file=sys.stderr)
    return seconds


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


def prepare(loans: int = LOANS) -> Callable[[], object]:
    synthetic.model()
    history = synthetic.history(loans, MONTHS)
    return lambda: lt.calibrate(history, synthetic.SPEC)
