import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import expit

from loantide import InputError, LoantideWarning
from tests.library import plain
from tests.library.versions import book, frozen, model_with

EVERYTHING = ["ttc", "term_structure", "drivers"]
CYCLICAL = model_with()


def test_a_score_depends_neither_on_its_batch_nor_on_the_threads(model, panel, monkeypatch):
    rows, results = pd.concat([panel] * 4, ignore_index=True), []
    for threads in "12":
        monkeypatch.setenv("LOANTIDE_THREADS", threads)
        results.append(model.score(rows, include=EVERYTHING))
    assert results[0].equals(results[1])
    for chosen in ([0], [40_000], [17_000, 5, 33_333]):
        assert model.score(rows.loc[chosen], include=EVERYTHING).equals(results[0].loc[chosen])


def test_the_term_structure_holds_the_pd_of_every_shorter_horizon(model, loans):
    scores = model.score(loans, include=["term_structure"])
    assert list(scores) == ["loan", "pd", *(f"term_structure[{step}]" for step in range(1, 13))]
    for months in (1, 5, 12):
        shorter = model.score(loans, horizon_months=months)["pd"]
        assert list(scores[f"term_structure[{months}]"]) == pytest.approx(list(shorter), rel=1e-12)


@settings(max_examples=50, derandomize=True, deadline=None, database=None)
@given(st.lists(st.floats(-30, 10) | st.floats(-1e30, 1e30), min_size=2, max_size=8))
def test_pd_is_a_chance_that_rises_with_risk_and_horizon(logits):
    curves = CYCLICAL.score(book(sorted(logits)), include=["term_structure"]).filter(like="term").to_numpy()
    assert ((curves >= 0) & (curves <= 1)).all()
    assert (np.diff(curves, axis=0) >= -1e-15).all()
    assert (np.diff(curves, axis=1) >= -1e-15).all()


def test_drivers_add_up_to_the_log_odds_and_average_zero_in_calibration(model, panel):
    drivers = model.score(panel, include=["drivers"]).filter(like="drivers")
    logits = plain.panel_logits(panel, model.parameters.coefficients) + model.state.factors["cycle"]
    assert np.allclose(drivers.sum(axis=1), logits, atol=1e-12)
    assert list(
        drivers.mean()[[f"drivers[{name}]" for name in ("fico", "ltv", "age", "purpose")]]
    ) == pytest.approx([0] * 4, abs=1e-10)


@pytest.mark.parametrize(("frequency", "steps"), [("monthly", 12), ("quarterly", 4), ("annual", 1)])
def test_twelve_months_are_as_many_steps_as_the_frequency_has(frequency, steps):
    assert frozen(frequency=frequency).score(book([-4.0]))["pd"][0] == pytest.approx(
        1 - expit(4) ** steps, rel=1e-12
    )


@pytest.mark.parametrize("months", [0, -3, 4, 1203, 6.0])
def test_a_horizon_that_is_no_sensible_number_of_periods_is_refused(months):
    with pytest.raises(InputError, match="horizon_months"):
        frozen(frequency="quarterly").score(book([-4.0]), horizon_months=months)


def test_a_loan_cannot_default_after_its_maturity():
    rows = book([-4.0] * 5, ends=["2024-12", "2025-01", "2025-05-20", "2040-01", None])
    with pytest.warns(LoantideWarning) as said:
        pds = frozen(columns={"maturity": "ends"}).score(rows)["pd"]
    assert list(pds) == pytest.approx(1 - expit(4) ** np.array([0, 1, 5, 12, 12]))
    assert "(row 5)" in str(said[0].message)
    assert "(row 1) matured" in str(said[1].message)
    cyclical = model_with(columns={"maturity": "ends"})
    assert cyclical.score(rows)["pd"][2] == pytest.approx(
        cyclical.score(rows, horizon_months=5)["pd"][3], rel=1e-3
    )


def test_age_grows_through_the_horizon_and_is_flat_past_the_oldest_seen():
    term = {"column": "age", "ages": True, "knots": [6], "range": [0, 10]}
    model = frozen(terms=[term], slopes={"age": 0.1, "age[>6]": -0.04})
    ages = np.minimum(np.array([[0], [4], [50]]) + np.arange(12), 10)
    expected = 1 - expit(5 - 0.1 * ages + 0.04 * np.maximum(ages - 6, 0)).prod(axis=1)
    assert list(model.score(book([-5.0] * 3, age=[0, 4, 50]))["pd"]) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    "empty", [[], pd.DataFrame(), b"loan,fico,ltv,age,purpose\n", b'{"loans": []}'], ids=type
)
def test_an_empty_batch_gives_an_empty_answer(model, loans, empty):
    scores = model.score(empty, include=EVERYTHING)
    assert (len(scores), list(scores)) == (0, list(model.score(loans, include=EVERYTHING)))


def test_a_header_with_no_rows_must_still_have_the_models_columns(model):
    with pytest.raises(InputError, match='no column "ltv"'):
        model.score(b"loan,fico\n")


@pytest.mark.parametrize("value", ["NaN", "Infinity", float("nan"), float("-inf"), "high", None, 1e300])
def test_a_covariate_that_is_no_number_is_refused_by_row_and_column(model, loans, value):
    rows = loans[:3].to_dict("records")
    rows[1]["ltv"] = value
    with pytest.raises(InputError, match='row 2, column "ltv"') as refusal:
        model.score(rows)
    assert [(fault.row, fault.column) for fault in refusal.value.faults] == [(2, "ltv")]


def test_a_batch_in_other_units_is_scored_with_a_warning(model, loans):
    with pytest.warns(LoantideWarning, match='"ltv" lies outside the calibration range.* 300 rows'):
        assert model.score(loans.assign(ltv=loans["ltv"] / 100))["pd"].between(0, 1).all()


def test_ids_come_back_as_sent():
    ids = ["007", "=1+1", "<b>x</b>", "123456789012345678901234567890"]
    content = book([-4.0] * 4, loan=ids).to_csv(index=False).encode()
    assert list(CYCLICAL.score(content)["loan"]) == ids
    with pytest.raises(InputError, match='row 2, column "loan"'):
        CYCLICAL.score(book([-4.0] * 2, loan=["a", None]))


def test_an_unknown_extra_is_refused():
    with pytest.raises(InputError, match='no "driver" to include'):
        CYCLICAL.score(book([-4.0]), include=["driver"])
