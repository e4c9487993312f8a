import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm

from loantide import calibrate
from tests.library import plain


def column(model, field):
    return np.array([getattr(estimate, field) for estimate in model.fit.estimates.values()])


def test_the_static_fit_and_both_standard_errors_agree_with_statsmodels(panel):
    terms = ["fico", {"column": "age", "knots": [12, 30]}, {"column": "purpose", "categorical": True}]
    model = calibrate(panel, {"family": "static", "terms": terms})
    age = panel["age"]
    columns = [panel["fico"], age, (age - 12).clip(0), (age - 30).clip(0), panel["purpose"] == "refinance"]
    logit = sm.Logit(panel["default"].to_numpy(), sm.add_constant(np.column_stack(columns).astype(float)))
    classical = logit.fit(disp=0)
    clusters = {"groups": pd.factorize(panel["period"])[0], "use_correction": False}
    clustered = logit.fit(disp=0, cov_type="cluster", cov_kwds=clusters)

    assert list(model.fit.estimates) == [
        "intercept",
        "fico",
        "age",
        "age[>12]",
        "age[>30]",
        "purpose[refinance]",
    ]
    assert (model.fit.log_likelihood, model.fit.aic, model.fit.bic) == pytest.approx(
        (classical.llf, classical.aic, classical.bic), abs=1e-6
    )
    assert column(model, "value") == pytest.approx(classical.params, rel=1e-5)
    assert column(model, "standard_error") == pytest.approx(classical.bse, rel=1e-5)
    assert column(model, "clustered_standard_error") == pytest.approx(
        clustered.bse * np.sqrt(36 / 35), rel=1e-5
    )


def test_standard_errors_with_a_factor_match_finite_differences(model, panel):
    periods, defaults = pd.factorize(panel["period"])[0], panel["default"].to_numpy()
    theta = column(model, "value")

    def chances(at):
        logits = plain.panel_logits(panel, dict(zip(model.fit.estimates, at, strict=True)))
        return plain.run_filter(logits, defaults, periods, *at[-2:])[1]

    p = chances(theta)
    slopes = np.array(
        [(chances(theta + h) - chances(theta - h)) / (2 * h.sum()) for h in np.diag(1e-6 * theta)]
    )
    inverse = np.linalg.inv(slopes / (p * (1 - p)) @ slopes.T)
    gradients = np.array([np.bincount(periods, own * (defaults - p) / (p * (1 - p))) for own in slopes])
    sandwich = inverse @ gradients @ gradients.T @ inverse * 36 / 35

    assert gradients.sum(axis=1) @ inverse @ gradients.sum(axis=1) < 1e-6
    assert column(model, "standard_error") == pytest.approx(np.sqrt(np.diag(inverse)), rel=1e-5)
    assert column(model, "clustered_standard_error") == pytest.approx(np.sqrt(np.diag(sandwich)), rel=1e-5)
