import numpy as np
import pandas as pd
import pytest

import loantide
from tests import data
from tests.data import DCR_FITS, DCR_SPEC, SP_FITS, SP_SPEC, spec_for
from tests.library import plain


def assert_figures(model, figures):
    assert model.fit.converged
    assert model.fit.log_likelihood == pytest.approx(figures["log_likelihood"], abs=1e-3)
    if "coefficients" in figures:
        assert model.parameters.coefficients == pytest.approx(figures["coefficients"], rel=1e-4)
    if "a" in figures:
        cycle = model.parameters.factors["cycle"]
        assert (*cycle.a, *cycle.b) == pytest.approx((figures["a"], figures["b"]), rel=2e-4)
        assert model.state.factors["cycle"] == pytest.approx(figures["factor"], abs=1e-4)
    if "dispersion" in figures:
        assert model.parameters.dispersion == pytest.approx(figures["dispersion"], abs=1e-5)


@pytest.mark.parametrize("fit", DCR_FITS)
def test_mortgage_fits_give_the_reference_figures(fit):
    model = loantide.calibrate(data.dcr_file(), spec_for(DCR_SPEC, fit), calibration_date=data.DCR_DATE)
    assert_figures(model, DCR_FITS[fit])
    assert (model.fit.rows, model.fit.defaults) == (data.DCR_ROWS, data.DCR_DEFAULTS)
    assert model.state.period == "61"


@pytest.mark.parametrize("fit", SP_FITS)
def test_rating_fits_give_the_reference_figures(fit):
    model = loantide.calibrate(data.sp_file(), spec_for(SP_SPEC, fit))
    assert_figures(model, SP_FITS[fit])
    assert model.state.period == "2001"


@pytest.mark.parametrize("scaling", plain.SCALINGS)
def test_no_point_of_a_grid_beats_the_rating_fit(scaling):
    model = loantide.calibrate(data.sp_file(), spec_for(SP_SPEC, scaling))
    groups = pd.read_csv(data.sp_file())
    firms = groups.loc[groups.index.repeat(groups["firms"])]
    defaults = (firms.groupby(level=0).cumcount() < firms["defaults"]).to_numpy()
    beta, cycle = model.parameters.coefficients, model.parameters.factors["cycle"]
    logits = beta["intercept"] + np.array([beta.get(f"rating[{grade}]", 0) for grade in firms["rating"]])

    def value(a, b):
        _, chances = plain.run_filter(logits, defaults, firms["year"].to_numpy() - 1981, a, b, scaling)
        return plain.row_log_likelihoods(chances, defaults).sum()

    assert value(*cycle.a, *cycle.b) == pytest.approx(model.fit.log_likelihood, abs=1e-6)
    grid = [value(share * cycle.a[0], b) for share in (0, 0.5, 1.1) for b in (0, 0.3, 0.6, 0.9)]
    assert max(grid) < model.fit.log_likelihood


def test_one_step_gives_the_figures_worked_by_hand():
    moved = loantide.Model.from_dict(data.BY_HAND_VERSION).advance(data.BY_HAND_LOANS)
    assert moved.state.period == "2025-02"
    assert moved.state.factors["cycle"] == pytest.approx(data.BY_HAND_NEXT_FACTOR, abs=1e-8)
    seen = moved.factor_path().iloc[0]
    assert (seen["loans"], seen["defaults"]) == (3, 1)
    assert seen["expected_defaults"] == pytest.approx(sum(data.BY_HAND_CHANCES), abs=2e-8)


def test_pds_under_a_decaying_factor_are_those_worked_by_hand():
    still = {"factors": {"cycle": {"a": [0], "b": [0.97]}}, "dispersion": 0}
    parameters = {**data.BY_HAND_VERSION["parameters"], **still}
    model = loantide.Model.from_dict({**data.BY_HAND_VERSION, "parameters": parameters})
    assert list(model.score(data.BY_HAND_LOANS)["pd"]) == pytest.approx(data.BY_HAND_PDS, abs=1e-8)
    assert list(model.score(data.BY_HAND_LOANS, horizon_months=1)["pd"]) == pytest.approx(
        data.BY_HAND_CHANCES, abs=1e-8
    )
