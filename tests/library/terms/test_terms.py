import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logit

from loantide import InputError, LoantideWarning, calibrate
from loantide.terms.numeric import quantile


def fitted(rows, **term):
    return calibrate(rows, {"family": "static", "terms": [term]})


@pytest.fixture
def gappy(panel):
    known = np.arange(len(panel)) % 7 != 3
    return panel.assign(ltv=panel["ltv"].where(known), purpose=panel["purpose"].where(known))


def test_each_level_gets_its_own_default_rate_and_numbers_sort_as_numbers(panel):
    rows = panel.assign(band=np.resize(["10", "2.0", " 2", "9"], len(panel)))
    model, rates = (
        fitted(rows, column="band", categorical=True),
        logit(rows.groupby(rows["band"].astype(float))["default"].mean()),
    )
    assert model.spec.terms[0].levels == ("2", "9", "10")
    assert model.parameters.coefficients == pytest.approx(
        {"intercept": rates[2], "band[9]": rates[9] - rates[2], "band[10]": rates[10] - rates[2]}, abs=1e-5
    )


def test_a_level_matches_whatever_its_case_and_padding(model, loans):
    assert model.score(loans.assign(purpose=loans["purpose"].str.upper() + " ")).equals(model.score(loans))
    assert model.score(loans.astype({"purpose": "category"})).equals(model.score(loans))


def test_an_unseen_level_is_refused_unless_given_a_stand_in(model, loans):
    rows = loans[:2].assign(purpose=["purchase", "bridge"])
    with pytest.raises(InputError, match='row 2, column "purpose": "bridge" is not a level'):
        model.score(rows)
    with pytest.warns(LoantideWarning, match='"bridge" in 1 row'):
        scores = model.score(rows, unknown_levels={"purpose": "refinance"})
    assert scores.equals(model.score(rows.assign(purpose=["purchase", "refinance"])))
    with pytest.raises(InputError, match='no level "other"'):
        model.score(rows, unknown_levels={"purpose": "other"})
    with pytest.raises(InputError, match="not a categorical term"):
        model.score(rows, unknown_levels={"fico": "700"})


def test_a_level_or_knot_that_no_row_reaches_is_named(panel):
    with pytest.raises(InputError, match=r"purpose\[bridge\]"):
        fitted(panel, column="purpose", categorical=True, levels=["purchase", "refinance", "bridge"])
    with pytest.raises(InputError, match=r"purpose\[bridge\]"):
        fitted(panel, column="purpose", categorical=True, levels=["bridge", "purchase", "refinance"])
    with pytest.raises(InputError, match=r"ltv\[>500\]"):
        fitted(panel, column="ltv", knots=[500])


def test_a_missing_value_is_refused_by_default(gappy):
    with pytest.raises(InputError, match='row 4, column "ltv": the cell is empty'):
        fitted(gappy, column="ltv")


@pytest.mark.parametrize("column", ["ltv", "purpose"])
def test_median_fills_with_the_calibrations_middle_or_commonest_value(gappy, column):
    term = {"column": column, "categorical": column == "purpose"}
    filled = gappy.fillna({"ltv": gappy["ltv"].median(), "purpose": "purchase"})
    model, by_hand = fitted(gappy, **term, missing="median"), fitted(filled, **term)
    assert model.parameters.coefficients == pytest.approx(by_hand.parameters.coefficients)
    assert model.score(gappy[3:4])["pd"][3] == pytest.approx(by_hand.score(filled[3:4])["pd"][3])


@pytest.mark.parametrize("column", ["ltv", "purpose"])
def test_an_indicator_gives_missing_rows_their_own_default_rate(gappy, column):
    model = fitted(gappy, column=column, categorical=column == "purpose", missing="indicator")
    assert f"{column}[missing]" in model.parameters.coefficients
    rate = gappy["default"][gappy[column].isna()].mean()
    assert model.score(gappy[3:4], horizon_months=1)["pd"][3] == pytest.approx(rate, rel=1e-5)


def test_drop_leaves_rows_out_of_a_fit_but_never_out_of_a_score(gappy):
    model = fitted(gappy, column="ltv", missing="drop")
    assert model.parameters == fitted(gappy.dropna(), column="ltv").parameters
    with pytest.raises(InputError, match=r"row 4.*never drops"):
        model.score(gappy[:5])
    later = gappy[:7].assign(period="2023-01", loan=list("abcdefg"))
    assert model.advance(later).factor_path()["loans"].iloc[-2] == 6


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(st.lists(st.tuples(st.integers(-5, 5), st.integers(1, 4)), min_size=1, max_size=8))
def test_the_median_of_grouped_rows_is_that_of_the_rows_written_out(groups):
    values, counts = pd.DataFrame(groups).to_numpy().T
    assert quantile(values.astype(float), counts.astype(float), 0.5) == np.median(np.repeat(values, counts))
