import re

import numpy as np
import pandas as pd
import pytest

from loantide import ConflictError, InputError, LoantideWarning, Model, calibrate, timeline
from loantide.tables.reading import read
from loantide.version import Version
from tests.data import PANEL_SPEC, simulated_panel
from tests.library import plain


def month(panel, *periods):
    return panel[panel["period"].isin(periods)]


@pytest.mark.parametrize("scaling", plain.SCALINGS)
def test_advancing_month_by_month_equals_filtering_in_one_go(panel, scaling, tmp_path):
    model = first = calibrate(panel, {**PANEL_SPEC, "scaling": scaling}, last_period="2021-12")
    later, cycle = panel[panel["period"] > "2021-12"], model.parameters.factors["cycle"]
    assert cycle.a[0] > 0
    for _, rows in later.groupby("period"):
        model.advance(rows).save(tmp_path / "model.json")
        model = Model.load(tmp_path / "model.json")
    # Age has no further effect past the oldest calibrated on.
    capped = panel.assign(age=panel["age"].clip(upper=panel["age"][panel["period"] <= "2021-12"].max()))
    logits, periods = (
        plain.panel_logits(capped, model.parameters.coefficients),
        pd.factorize(panel["period"])[0],
    )
    path, chances = plain.run_filter(
        logits, panel["default"].to_numpy(), periods, *cycle.a, *cycle.b, scaling
    )

    assert list(model.factor_path()["cycle"]) == pytest.approx(path, abs=1e-10)
    assert list(model.factor_path()["expected_defaults"][:-1]) == pytest.approx(np.bincount(periods, chances))
    assert list(first.advance(later.sample(frac=1, random_state=0)).factor_path()["cycle"]) == pytest.approx(
        path, abs=1e-10
    )


def test_going_back_gives_the_model_as_it_stood(early, panel):
    then = early.advance(month(panel, "2022-01"))
    now = then.advance(month(panel, "2022-02", "2022-03"))
    assert now.at("2022-02").to_dict() == then.to_dict()
    assert now.at("2022-01-15").to_dict() == early.to_dict()


def test_a_restated_month_gives_the_path_of_the_corrected_history(early, panel):
    right = month(panel, "2022-01", "2022-02", "2022-03")
    wrong = right.assign(
        default=np.where((right["period"] == "2022-02") & (right["fico"] < 640), 1, right["default"])
    )
    restated = early.advance(wrong).at("2022-02").advance(month(panel, "2022-02", "2022-03"))
    assert early.advance(wrong).state != restated.state
    assert restated.to_dict() == early.advance(right).to_dict()


def test_a_period_of_the_calibration_sample_takes_its_filtered_factor(model, panel):
    path = model.factor_path().set_index("period")["cycle"]
    then = model.at("2021-06")
    assert then.state.factors["cycle"] == path["2021-06"]
    assert list(then.factor_path()["period"])[-2:] == ["2021-05", "2021-06"]
    replayed = then.advance(panel[panel["period"] >= "2021-06"]).factor_path()
    assert list(replayed["cycle"]) == pytest.approx(list(path), abs=1e-10)
    with pytest.raises(InputError, match="Ask for 2020-01 or later"):
        model.at("2019-12")


def test_a_later_period_is_projected_with_a_warning(model, loans):
    ahead = model.at("2023-04")
    assert ahead.state.factors["cycle"] == pytest.approx(
        model.state.factors["cycle"] * model.parameters.factors["cycle"].b[0] ** 3
    )
    assert ahead.at("2023-06").state == model.at("2023-06").state
    assert ahead.at("2023-01").to_dict() == model.to_dict()
    with pytest.warns(LoantideWarning, match="known only for 2023-01, so it is projected to 2023-04"):
        ahead.score(loans)
    with pytest.raises(InputError, match="too far past"):
        model.at("2323-01")


def test_a_projected_model_advances_from_what_it_knows(early, panel):
    rows = month(panel, "2022-01")
    assert early.at("2022-06").advance(rows).to_dict() == early.advance(rows).to_dict()


def test_a_skipped_month_is_refused_unless_allowed_and_then_the_factor_decays(early, panel):
    with pytest.raises(ConflictError, match="expects 2022-01"):
        early.advance(month(panel, "2022-03"))
    with pytest.raises(ConflictError, match="expects 2022-02"):
        early.advance(month(panel, "2022-01", "2022-03"))
    with pytest.warns(LoantideWarning, match="Skipped 2 periods from 2022-01"):
        moved = early.advance(month(panel, "2022-03"), allow_gap=True)
    then = moved.at("2022-03").state
    assert then.factors == pytest.approx(early.at("2022-03").state.factors)
    assert then.pool == early.state.pool
    assert list(moved.factor_path()["loans"][-4:-1]) == [0, 0, 300]


def test_a_month_already_seen_and_an_empty_one_are_refused(early, panel):
    with pytest.raises(ConflictError, match="already seen 2021-12, and expects 2022-01"):
        early.advance(month(panel, "2021-12", "2022-01"))
    with pytest.raises(InputError, match="no rows"):
        early.advance(panel[:0])


@pytest.mark.parametrize("defaulted_in", ["2021-11", "2022-01"], ids=["in calibration", "since"])
def test_a_loan_that_defaulted_earlier_is_left_out(early, panel, defaulted_in):
    model, rows = early.advance(month(panel, "2022-01")), month(panel, "2022-02")
    ghost = month(panel, defaulted_in).query("default == 1")[:1].assign(period="2022-02")
    with pytest.warns(LoantideWarning, match=r"1 row \(row 301\) of loans that had already defaulted"):
        assert model.advance(pd.concat([rows, ghost])).to_dict() == model.advance(rows).to_dict()
    assert model.advance(ghost).factor_path()["loans"].iloc[-2] == 0


def test_a_static_model_counts_its_months_and_stands_in_any_period(panel):
    model = calibrate(panel, {**PANEL_SPEC, "family": "static"}, last_period="2021-12")
    moved = model.advance(month(panel, "2022-01"))
    assert (moved.state.period, moved.factor_path()["loans"].iloc[-2]) == ("2022-02", 300)
    for period in ("2010-01", "2021-01", "2030-01"):
        assert moved.at(period).score(panel[:3]).equals(model.score(panel[:3]))


@pytest.fixture
def fingerprint(early):
    version = Version.parse(early.to_dict())
    return lambda rows: timeline.fingerprint(version, read(rows))


def test_a_fingerprint_ignores_order_format_and_unread_columns(fingerprint, panel):
    rows = month(panel, "2022-01", "2022-02")
    respelt = rows.assign(
        period=rows["period"] + "-15",
        purpose=" " + rows["purpose"].str.upper(),
        default=rows["default"] == 1,
        fico=rows["fico"].astype(float),
        exposure=0,
    )
    forms = [
        rows.sample(frac=1, random_state=0),
        rows.to_csv().encode(),
        rows.to_parquet(),
        rows.to_dict("records"),
        respelt,
    ]
    assert [fingerprint(form) for form in forms] == [fingerprint(rows)] * len(forms)


@pytest.mark.parametrize(
    ("column", "value"),
    [("default", 1), ("ltv", 1.5), ("purpose", "other"), ("loan", "new"), ("period", "2022-02")],
)
def test_a_fingerprint_changes_with_any_cell_that_is_read(fingerprint, panel, column, value):
    rows = month(panel, "2022-01").query("default == 0").reset_index(drop=True)
    changed = rows.copy()
    changed.loc[7, column] = value
    assert fingerprint(changed) != fingerprint(rows)


def test_a_fingerprint_tells_which_of_two_repeated_rows_comes_last(fingerprint, panel):
    twice = pd.concat([panel[:1].assign(default=0), panel[:1].assign(default=1)])
    assert fingerprint(twice) != fingerprint(twice[::-1])


@pytest.mark.parametrize(
    ("spec", "loans", "said"),
    [
        ({}, 1500, "1,500 loans.* 300 to 300.* much more"),
        ({"scaling": "identity"}, 30, "30 loans.* much less"),
        ({}, 1200, None),
        ({"scaling": "inverse"}, 1500, None),
        ({"family": "static"}, 1500, None),
    ],
)
def test_a_pool_far_from_the_calibrations_size_is_warned_of_where_its_size_moves_the_factor(
    spec, loans, said
):
    model = calibrate(simulated_panel(), {**PANEL_SPEC, **spec}, last_period="2022-11")
    posted = month(simulated_panel(loans), "2022-12").assign(loan=lambda rows: "new" + rows["loan"])
    found = timeline.advance(Version.parse(model.to_dict()), read(posted)).warnings
    found = [own for own in found if "calibration's periods" in own]
    assert len(found) == bool(said)
    assert not said or re.search(said, found[0])


def test_a_weighted_sample_stands_for_the_pool_that_is_posted():
    whole = simulated_panel(1500)
    sample = whole[whole["loan"].str.endswith("0")].assign(weight=10)
    model = calibrate(sample, {**PANEL_SPEC, "columns": {"weight": "weight"}}, last_period="2022-11")
    found = timeline.advance(Version.parse(model.to_dict()), read(month(whole, "2022-12"))).warnings
    assert model.parameters.factors["cycle"].a[0] > 0
    assert not [own for own in found if "calibration's periods" in own]
