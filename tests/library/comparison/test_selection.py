from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import special
from statsmodels.stats.outliers_influence import variance_inflation_factor

import loantide as lt
from loantide.comparison.candidates import Fitter
from tests.data import simulated_panel

PANEL = simulated_panel().assign(noise=lambda rows: np.random.default_rng(3).normal(size=len(rows)))
STATIC = {"family": "static", "terms": ["fico", "noise", "ltv", "exposure"]}
MONTHS = pd.period_range("2005-01", periods=120, freq="M").astype(str)
RATES = pd.DataFrame({"date": MONTHS, "u": np.random.default_rng(0).normal(6, 1, 120)})


def names(spec):
    return [term.name for term in spec.terms]


def macro_history(first):
    """Defaults follow the twelve-month change of u, seven months earlier."""
    change = RATES["u"].diff(12).shift(7).fillna(0)
    defaults = np.random.default_rng(1).binomial(5000, special.expit(0.3 * change - 4))
    return pd.DataFrame({"period": MONTHS, "n": 5000, "default": defaults})[first:]


def macro_spec(**fields):
    return {"family": "static", "columns": {"count": "n"}, "terms": [{"series": "u", **fields}]}


def test_every_candidate_has_the_aic_of_statsmodels_and_the_best_subset_is_found():
    found = lt.select(PANEL, STATIC)
    rivals = {
        terms: sm.Logit(PANEL["default"], PANEL[list(terms)].assign(one=1.0)).fit(disp=False)
        for size in range(5)
        for terms in combinations(STATIC["terms"], size)
    }
    best = min(rivals, key=lambda terms: rivals[terms].aic)
    assert tuple(names(found.spec)) == found.forward == found.backward == best
    assert "noise" not in best
    for own in found.candidates:
        rival = rivals[own.terms]
        assert (own.aic, own.bic) == pytest.approx((rival.aic, rival.bic), abs=1e-5)
    assert found.to_frame().groupby("step")["chosen"].sum().max() == 1


def test_the_true_lag_and_transform_are_found():
    found = lt.select(macro_history(36), macro_spec(), series={"u": RATES})
    assert names(found.spec) == ["u.change12.lag7"]
    assert sum(own.stage == "series" and own.converged for own in found.candidates) == 48
    assert lt.calibrate(macro_history(36), found.spec, series={"u": RATES}).fit.aic == pytest.approx(
        found.aic
    )


def test_lags_before_the_series_are_reported_or_cost_every_candidate_the_same_rows():
    strict = lt.select(macro_history(24), macro_spec(), series={"u": RATES})
    assert strict.rows == 96 * 5000
    assert [own.change for own in strict.candidates if own.error] == [
        f"u.change12.lag{n}" for n in range(13, 25)
    ]
    dropped = lt.select(macro_history(0), macro_spec(missing="drop"), series={"u": RATES})
    whole = lt.select(macro_history(36), macro_spec(), series={"u": RATES})
    assert dropped.first_period == "2008-01"
    assert [own.aic for own in dropped.candidates] == pytest.approx([own.aic for own in whole.candidates])


@pytest.mark.parametrize("family", ["static", "mixed_effects", "two_step"])
def test_rows_that_one_term_drops_are_dropped_for_all(family):
    rows = PANEL.assign(
        noise=PANEL["noise"].where(PANEL["noise"] < 1), cycle=PANEL["period"].str[:4].astype(int)
    )
    terms = ["fico", lt.Term("noise", missing="drop"), lt.Term("cycle", macro=family == "two_step")]
    found, complete = (lt.select(own, {"family": family, "terms": terms}) for own in (rows, rows.dropna()))
    assert all(own.converged for own in found.candidates)
    assert [own.aic for own in found.candidates] == pytest.approx([own.aic for own in complete.candidates])


def test_a_lagged_rate_costs_every_candidate_the_first_period():
    found = lt.select(PANEL, {"family": "static", "terms": ["fico", {"lagged_rate": True}]})
    alone = lt.calibrate(PANEL[PANEL["period"] > "2020-01"], {"family": "static", "terms": ["fico"]})
    assert next(own.aic for own in found.candidates if own.terms == ("fico",)) == pytest.approx(alone.fit.aic)


@pytest.mark.parametrize("fields", [{}, {"outcome_months": 12, "family": "static"}])
def test_the_chosen_spec_calibrates_to_the_aic_of_the_table(fields):
    spec = {"terms": ["fico", lt.Term("age", knots="auto"), lt.Term("purpose", categorical=True)], **fields}
    found = lt.select(PANEL, spec, keep=["age"])
    fit = lt.calibrate(PANEL, lt.Spec.model_validate(found.spec.model_dump())).fit
    assert fit.aic == pytest.approx(found.aic, abs=1e-3)
    last = [own for own in found.candidates if own.chosen][-1]
    assert last.effective_parameters == pytest.approx(fit.effective_parameters)
    assert sum(own.stage in ("scaling", "order") for own in found.candidates) == (0 if fields else 8)


def test_kept_terms_stay_and_an_interaction_never_lacks_its_parts():
    spec = STATIC | {"terms": [*STATIC["terms"], {"interaction": ["ltv", "exposure"]}]}
    for own in lt.select(PANEL, spec, keep=["noise"]).candidates:
        assert own.converged
        assert "noise" in own.terms
        assert "ltv:exposure" not in own.terms or {"ltv", "exposure"} <= set(own.terms)


def test_of_two_collinear_terms_one_is_chosen_and_the_table_says_why():
    found = lt.select(PANEL.assign(twin=2 * PANEL["fico"]), STATIC | {"terms": ["fico", "twin"]})
    assert names(found.spec) == ["fico"]
    assert all("collinear" in own.error for own in found.candidates if len(own.terms) == 2)


def test_a_candidate_that_did_not_converge_is_never_chosen(monkeypatch):
    fit = Fitter.__call__
    monkeypatch.setattr(
        Fitter,
        "__call__",
        lambda own, spec: fit(own, spec).model_copy(update={"converged": "fico" not in names(spec)}),
    )
    found = lt.select(PANEL, STATIC)
    assert not any(own.chosen for own in found.candidates if "fico" in own.terms)
    assert {"fico", "ltv"} & set(names(found.spec)) == {"ltv"}
    with pytest.raises(lt.InputError, match="No candidate"):
        lt.select(PANEL, STATIC, keep=["fico"])


def test_later_outcomes_change_nothing():
    changed = PANEL.assign(default=PANEL["default"].where(PANEL["period"] <= "2021-12", 0))
    first, second = (lt.select(own, STATIC, calibration_date="2021-12-31") for own in (PANEL, changed))
    assert first == second


def test_progress_rises_and_can_stop_the_search():
    shares = []
    lt.select(PANEL, STATIC, progress=shares.append)
    assert shares == sorted(shares)
    assert 0.5 < shares[-1] <= 1
    with pytest.raises(ZeroDivisionError):
        lt.select(PANEL, STATIC, progress=lambda share: 1 / (share < 0.3))


def test_competing_risks_are_refused_for_their_family_and_not_for_a_failed_fit():
    with pytest.raises(lt.InputError, match=r"^Selection takes the logit families only"):
        lt.select(PANEL, {"family": "competing_risks", "terms": ["fico"]})


def test_an_unknown_term_and_too_wide_a_search_are_refused():
    with pytest.raises(lt.InputError, match='keep names "fcio"'):
        lt.select(PANEL, STATIC, keep=["fcio"])
    columns = {f"x{number}": 0 for number in range(50)}
    with pytest.raises(lt.InputError, match="limit is 2,000"):
        lt.select(PANEL.assign(**columns), {"terms": list(columns)})


def test_variance_inflation_is_that_of_statsmodels():
    rows = PANEL.assign(near=PANEL["ltv"] + 4 * PANEL["noise"])
    columns = ["fico", "ltv", "near"]
    design = sm.add_constant(rows[columns]).to_numpy()
    found = lt.variance_inflation(rows, {"terms": columns})
    assert found["vif"].tolist() == pytest.approx([variance_inflation_factor(design, at) for at in (1, 2, 3)])


def test_generalised_inflation_is_a_ratio_of_determinants_and_counts_grouped_rows():
    rows = PANEL.assign(band=(PANEL["ltv"] // 25).astype(int), ltv=PANEL["ltv"].round(-1))
    terms = ["ltv", lt.Term("band", categorical=True)]
    correlations = pd.get_dummies(rows[["ltv", "band"]], columns=["band"], drop_first=True).corr().to_numpy()
    expected = np.linalg.det(correlations[1:, 1:]) / np.linalg.det(correlations)
    grouped = rows.groupby(["period", "ltv", "band"])["default"].agg(default="sum", n="size").reset_index()
    for table, columns in ((rows, {}), (grouped, {"count": "n"})):
        found = lt.variance_inflation(table, {"terms": terms, "columns": columns}).iloc[1]
        assert (found["vif"], found["vif_per_column"] ** found["columns"]) == pytest.approx(
            (expected, expected)
        )
