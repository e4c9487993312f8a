import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from loantide import InputError, Model, calibrate
from tests.data import PANEL_SPEC, simulated_panel, spec_for
from tests.library import plain

FAMILIES = ["static", "gas"]


def assert_sound(model, rows):
    """The version is strict JSON, opens again, and gives chances."""
    reopened = Model.from_dict(json.loads(json.dumps(model.to_dict(), allow_nan=False)))
    assert reopened.score(rows[:5], horizon_months=12)["pd"].between(0, 1).all()


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("safe", ["A", "Z"], ids=["base level", "other level"])
def test_a_grade_without_defaults_gets_half_a_default_and_a_warning(panel, family, safe):
    rows = panel.assign(grade=np.where((panel["default"] == 0) & (panel["fico"] > 780), safe, "M"))
    model = calibrate(rows, {"family": family, "terms": [{"column": "grade", "categorical": True}]})
    assert model.fit.converged
    assert any(f"grade[{safe}]" in warning for warning in model.fit.warnings)
    odds = np.exp(
        model.score([{"loan": 1, "grade": safe}], include=["drivers"])
        .filter(regex="intercept|grade")
        .sum(axis=1)
    )
    assert odds[0] == pytest.approx(0.5 / (rows["grade"] == safe).sum(), rel=0.1)


def test_a_flag_without_defaults_gets_a_finite_effect(panel):
    rows = panel.assign(flag=((panel["default"] == 0) & (panel["fico"] > 780)).astype(int))
    model = calibrate(rows, {"terms": ["ltv", "flag"]})
    assert -8 < model.parameters.coefficients["flag"] < -2
    assert any('"flag"' in warning for warning in model.fit.warnings)


@pytest.mark.parametrize("family", FAMILIES)
def test_huge_balances_and_calendar_years_fit_as_when_rescaled(panel, family):
    year, spec = panel["period"].str[:4].astype(int), {"family": family, "terms": ["fico", "size", "year"]}
    raw = calibrate(panel.assign(size=5e8 + panel["exposure"], year=year), spec)
    tidy = calibrate(panel.assign(size=panel["exposure"] / 1e5, year=year - 2021), spec)
    assert raw.fit.log_likelihood == pytest.approx(tidy.fit.log_likelihood, abs=1e-6)
    for name, unit in [("fico", 1), ("size", 1e5), ("year", 1)]:
        ours, theirs = raw.fit.estimates[name], tidy.fit.estimates[name]
        assert (unit * ours.value, unit * ours.standard_error) == pytest.approx(
            (theirs.value, theirs.standard_error), rel=1e-5
        )


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        (lambda rows: rows["fico"], '"extra" is collinear with "fico",'),
        (lambda rows: 3 + rows["fico"] - 2 * rows["ltv"], '"extra" is collinear with "fico", "ltv"'),
        (lambda rows: 0.1, '"extra" is constant'),
        (lambda rows: 0, '"extra" is constant'),
        (lambda rows: np.nan, '"extra" is empty in every row'),
        (lambda rows: rows["default"] * 200 + rows["ltv"] ** 1.1, '"extra" separates'),
        (lambda rows: rows["default"], '"extra" separates'),
    ],
    ids=["copy", "combination", "constant", "zero", "empty", "separating", "the outcome itself"],
)
def test_a_term_that_cannot_be_fitted_is_named(panel, extra, message):
    with pytest.raises(InputError, match=message):
        calibrate(panel.assign(extra=extra), {"terms": ["fico", "ltv", "extra"]})


@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda rows: rows.assign(default=0), "No row is a default"),
        (lambda rows: rows[rows["period"] == "2020-01"], "has 1 period,"),
        (lambda rows: rows[:0], "no rows"),
        (lambda rows: rows.drop(columns=["ltv", "default"]), 'no column "default", "ltv"'),
    ],
    ids=["no defaults", "one period", "empty", "columns absent"],
)
def test_a_history_with_nothing_to_fit_is_refused(panel, family, change, message):
    with pytest.raises(InputError, match=message):
        calibrate(change(panel), {**PANEL_SPEC, "family": family})


def test_a_factor_needs_six_periods(panel):
    with pytest.raises(InputError, match=r"5 periods.* at least 6"):
        calibrate(panel, PANEL_SPEC, last_period="2020-05")
    assert any(
        "only 6 periods" in warning
        for warning in calibrate(panel, PANEL_SPEC, last_period="2020-06").fit.warnings
    )


@pytest.mark.parametrize("scaling", plain.SCALINGS)
def test_a_history_with_few_defaults_gives_a_finite_fit(scaling):
    rows = simulated_panel(100, 60, seed=3, a=0.1, shift=-3.2)
    assert (rows.groupby("period")["default"].sum() == 0).mean() > 0.7
    model = calibrate(rows, {"terms": ["fico"], "scaling": scaling})
    assert (
        model.fit.log_likelihood
        >= calibrate(rows, {"terms": ["fico"], "family": "static"}).fit.log_likelihood - 1e-6
    )
    assert_sound(model, rows)


@settings(max_examples=8, derandomize=True, deadline=None, database=None)
@given(
    st.lists(
        st.tuples(st.sampled_from([0, 3, 50, 10**6]), st.sampled_from([0, 0, 0.02, 0.4, 1])),
        min_size=7,
        max_size=14,
    ),
    st.sampled_from(["static", *plain.SCALINGS]),
)
@example([(10**6, 0), (10**6, 0), (3, 1), (3, 1), (3, 1), (10**6, 0), (50, 0.02)], "mean_residual")
def test_any_counts_give_a_sound_fit_or_a_refusal(years, fit):
    rows = pd.DataFrame(
        {"period": 2000 + year, "n": loans, "default": round(loans * rate)}
        for year, (loans, rate) in enumerate(years)
    )
    try:
        model = calibrate(rows, spec_for({"frequency": "annual", "columns": {"count": "n"}}, fit))
    except InputError:
        return
    assert_sound(model, rows)
