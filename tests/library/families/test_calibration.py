from datetime import date

import numpy as np
import pandas as pd
import pytest

from loantide import InputError, LoantideWarning, calibrate
from tests.data import PANEL_COEFFICIENTS, PANEL_SPEC, simulated_panel, spec_for
from tests.library import plain


def figures(model):
    return {
        (name, kind): value
        for name, estimate in model.fit.estimates.items()
        for kind, value in estimate.model_dump().items()
    }


def test_known_parameters_are_recovered():
    model = calibrate(simulated_panel(1500, 200, a=0.12, b=0.9), PANEL_SPEC)
    for name, truth in {**PANEL_COEFFICIENTS, "cycle.a": 0.12, "cycle.b": 0.9}.items():
        found = model.fit.estimates[name]
        assert abs(found.value - truth) < 3 * found.standard_error, name
        assert found.standard_error < 0.2 * abs(truth), name
    assert model.parameters.dispersion < 0.01


def test_the_fit_statistics_follow_from_a_plain_filter(model, panel):
    periods, defaults = pd.factorize(panel["period"])[0], panel["default"].to_numpy()
    cycle, logits = (
        model.parameters.factors["cycle"],
        plain.panel_logits(panel, model.parameters.coefficients),
    )
    path, chances = plain.run_filter(logits, defaults, periods, *cycle.a, *cycle.b)
    value = plain.row_log_likelihoods(chances, defaults).sum()
    assert list(model.factor_path()["cycle"]) == pytest.approx(path, abs=1e-10)
    assert cycle.sd == pytest.approx(path[:-1].std())
    assert model.fit.log_likelihood == pytest.approx(value, abs=1e-8)
    assert (model.fit.aic, model.fit.bic) == pytest.approx(
        (14 - 2 * value, 7 * np.log(len(panel)) - 2 * value)
    )


def test_static_dispersion_is_zero_unless_estimated_or_given(panel):
    spec = {"family": "static"}
    defaults, rate = panel.groupby("period")["default"].sum(), panel["default"].mean()
    excess = ((defaults - 300 * rate) ** 2 - 300 * rate * (1 - rate)).mean() / (300 * rate) ** 2
    assert excess > 0
    assert calibrate(panel, spec).parameters.dispersion == 0
    assert calibrate(panel, {**spec, "dispersion": "estimate"}).parameters.dispersion == pytest.approx(excess)
    assert calibrate(panel, {**spec, "dispersion": 0.3}).parameters.dispersion == 0.3


@pytest.mark.parametrize("fit", ["static", *plain.SCALINGS])
def test_grouped_rows_equal_the_rows_written_out(panel, fit):
    rows = panel.assign(band=panel["fico"] // 40)
    groups = rows.groupby(["period", "band", "purpose"])["default"].agg(n="size", default="sum").reset_index()
    spec = spec_for({"terms": ["band", {"column": "purpose", "categorical": True}]}, fit)
    single, grouped = calibrate(rows, spec), calibrate(groups, {**spec, "columns": {"count": "n"}})
    assert figures(grouped) == pytest.approx(figures(single), rel=1e-5)
    assert (grouped.fit.rows, grouped.fit.bic) == pytest.approx((single.fit.rows, single.fit.bic))
    assert grouped.parameters.dispersion == pytest.approx(single.parameters.dispersion, abs=1e-6)
    assert list(grouped.score(rows[:5])["pd"]) == pytest.approx(list(single.score(rows[:5])["pd"]), rel=1e-4)


def test_the_order_of_rows_changes_nothing(model, panel):
    assert figures(calibrate(panel.sample(frac=1, random_state=0), PANEL_SPEC)) == pytest.approx(
        figures(model), rel=1e-6
    )


def test_one_thread_and_two_give_the_same_version(monkeypatch):
    rows, versions = simulated_panel(4000, 36), []
    for threads in "12":
        monkeypatch.setenv("LOANTIDE_THREADS", threads)
        versions.append(calibrate(rows, PANEL_SPEC).to_dict())
    assert versions[0] == versions[1]


def test_only_periods_that_end_by_the_calibration_date_are_used(early, panel):
    with pytest.warns(LoantideWarning, match="3,600 rows .* after 2021-12"):
        cut = calibrate(panel, PANEL_SPEC, calibration_date="2022-01-30")
    assert cut.parameters == early.parameters
    assert (cut.calibration_date, early.calibration_date) == (date(2022, 1, 30), date(2021, 12, 31))
    assert cut.state.period == "2022-01"
    with pytest.raises(InputError, match="starts in 2020-01"):
        calibrate(panel, PANEL_SPEC, calibration_date="2019-12-31")


def test_numbered_periods_need_a_date_and_give_the_same_fit(model, panel):
    numbered = panel.assign(period=pd.factorize(panel["period"])[0] + 1)
    with pytest.raises(InputError, match="Set calibration_date"):
        calibrate(numbered, PANEL_SPEC)
    same = calibrate(numbered, PANEL_SPEC, calibration_date="1999-01-01")
    assert (same.parameters, same.state.period) == (model.parameters, "37")


def test_a_calibration_date_that_is_no_date_is_refused(panel):
    with pytest.raises(InputError, match="2024-12-31"):
        calibrate(panel, PANEL_SPEC, calibration_date="31/12/2022")


def test_the_factor_decays_through_a_period_with_no_rows(panel):
    model = calibrate(panel[panel["period"] != "2021-03"], PANEL_SPEC)
    path = model.factor_path().set_index("period")
    assert path.at["2021-03", "loans"] == 0
    assert path.at["2021-04", "cycle"] == pytest.approx(
        model.parameters.factors["cycle"].b[0] * path.at["2021-03", "cycle"]
    )
    assert any("1 of the history's 36 periods" in warning for warning in model.fit.warnings)


def test_a_history_without_a_cycle_ends_at_the_bound_with_a_warning():
    rows = pd.DataFrame({"period": range(2000, 2020), "n": 1000, "default": [10, 30] * 10})
    model = calibrate(rows, {"frequency": "annual", "columns": {"count": "n"}})
    assert model.parameters.factors["cycle"].a == (0,)
    assert model.parameters.coefficients["intercept"] == pytest.approx(np.log(20 / 980))
    assert model.fit.estimates["cycle.a"].standard_error is None
    assert any("bound of 0" in warning for warning in model.fit.warnings)


def test_progress_rises_and_may_stop_the_fit(panel):
    shares = []
    calibrate(panel, PANEL_SPEC, progress=shares.append)
    assert shares == sorted(shares)
    assert 0 < shares[0] < shares[-1] <= 1
    with pytest.raises(ZeroDivisionError):
        calibrate(panel, PANEL_SPEC, progress=lambda share: share / 0)
