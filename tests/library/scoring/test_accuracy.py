"""PDs against plain simulations of many paths, whose own error is about 0.1%."""

import numpy as np
import pytest
from scipy import integrate, stats
from scipy.special import expit

from loantide import InputError, Model
from tests.library import plain
from tests.library.versions import book, document, frozen, model_with

LOGITS = [-11.0, -6.5, -4.0, -1.5]
CASES = {
    "inverse_sqrt": {},
    "identity": {"scaling": "identity", "a": 0.018},
    "inverse": {"scaling": "inverse", "a": 0.5, "b": 0.89},
    "mean_residual": {"scaling": "mean_residual", "a": 80.0},
    "no pool": {"pool": None},
    "large pool": {
        "pool": {"factors": ["cycle"], "logits": [-6.0, -4.5], "loans": [80_000, 20_000]},
        "a": 0.04,
    },
    "small pool": {"pool": {"factors": ["cycle"], "logits": [-5.0], "loans": [100]}, "dispersion": 0.2},
}


@pytest.mark.parametrize("case", CASES)
def test_pd_is_within_half_a_per_cent_of_the_mean_over_many_paths(case):
    version = document(**CASES[case])
    multipliers = plain.future(version, 150_000, 12)
    scores = Model.from_dict(version).score(book(LOGITS), include=["term_structure"])
    expected = np.array([plain.cumulative_pd(logit, multipliers) for logit in LOGITS])
    assert scores.filter(like="term_structure").to_numpy() == pytest.approx(expected, rel=0.005)


def test_the_pools_histogram_stands_for_its_loans():
    logits, loans = np.linspace(-5.4, -3.1, 8), np.arange(8, 0, -1) * 100
    rows = book(np.repeat(logits, loans), period="2025-01", default=0)
    rows.loc[::60, "default"] = 1
    model = model_with().advance(rows)
    assert len(model.state.pool[0].loans) < len(loans)
    multipliers = plain.future(model.to_dict(), 50_000, 12, pool=(logits, loans))
    assert model.score(book([-6.0]))["pd"][0] == pytest.approx(
        plain.cumulative_pd(-6.0, multipliers)[-1], rel=0.005
    )


def test_an_ageing_loan_is_as_accurate_over_three_years():
    version = document(pool=None, a=0.08, terms=[{"column": "age", "ages": True}], slopes={"age": 0.08})
    multipliers = plain.future(version, 120_000, 36)
    pds = Model.from_dict(version).score(book([-9.0, -5.0], age=0), horizon_months=36)["pd"]
    expected = [plain.cumulative_pd(logit + 0.08 * np.arange(36), multipliers)[-1] for logit in (-9, -5)]
    assert list(pds) == pytest.approx(expected, rel=0.005)


def test_a_projected_pd_carries_the_uncertainty_of_the_unseen_months():
    version = document(pool=None, a=0.15)
    expected = plain.cumulative_pd(-6.0, plain.future(version, 300_000, 15)[12:])[-1]
    pd = Model.from_dict(version).at("2026-01").score(book([-6.0]), horizon_months=3)["pd"][0]
    assert pd == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("dispersion", [0.02, 0.5, 3.0])
def test_pd_under_surprises_alone_matches_the_integral(dispersion):
    surprise = stats.gamma(1 / dispersion, scale=dispersion)
    levels = (np.arange(20_000) + 0.5) / 20_000
    expected = [1 - (1 / (1 + np.exp(logit) * surprise.ppf(levels))).mean() ** 12 for logit in LOGITS]
    assert list(frozen(dispersion=dispersion).score(book(LOGITS))["pd"]) == pytest.approx(expected, rel=0.005)


def test_ttc_is_the_mean_pd_over_the_calibration_periods(model, loans):
    version = model.to_dict()
    version["parameters"]["dispersion"] = 0
    rows = loans[:6].assign(age=3)
    ttc = Model.from_dict(version).score(rows, include=["ttc"])["ttc"]
    beta, factors = model.parameters.coefficients, model.factor_path()["cycle"].to_numpy()[:-1]
    logits = plain.panel_logits(rows, beta)[:, None, None] + beta["age"] * np.arange(12)[:, None] + factors
    assert list(ttc) == pytest.approx(1 - expit(-logits).prod(axis=1).mean(axis=1), rel=0.002)


def test_ttc_does_not_move_with_the_cycle(model, loans):
    now, then = (own.score(loans[:5], include=["ttc"]) for own in (model, model.at("2021-03")))
    assert now["ttc"].equals(then["ttc"])
    assert (now["pd"] != then["pd"]).all()


def test_ttc_without_a_history_takes_the_factor_as_normal():
    expected, _ = integrate.quad(lambda f: (1 - expit(6 - f) ** 12) * stats.norm.pdf(f, scale=0.6), -6, 6)
    assert frozen().score(book([-6.0]), include=["ttc"])["ttc"][0] == pytest.approx(expected, rel=0.002)
    version = document()
    del version["parameters"]["factors"]["cycle"]["sd"]
    with pytest.raises(InputError, match='"sd"'):
        Model.from_dict(version).score(book([-6.0]), include=["ttc"])


def test_a_version_without_a_pool_says_so_where_it_needs_one():
    with pytest.raises(InputError, match="needs the reference pool"):
        model_with(pool=None, scaling="inverse").score(book([-6.0]))
