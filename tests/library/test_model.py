import copy
import json
import pickle

import pytest

from loantide import InputError, Model, Spec, Term, calibrate, synthetic_mortgages
from loantide.synthetic import YEARLY_RATES
from tests.data import BY_HAND_LOANS, BY_HAND_VERSION


@pytest.mark.parametrize("period", ["2023-01", "2021-05", "2023-07"], ids=["now", "past", "projected"])
def test_a_saved_model_gives_the_same_results(model, loans, tmp_path, period):
    model = model.at(period)
    model.save(tmp_path / "model.json")
    assert [path.name for path in tmp_path.iterdir()] == ["model.json"]
    for same in (Model.load(tmp_path / "model.json"), pickle.loads(pickle.dumps(model))):
        assert same.to_dict() == model.to_dict()
        assert same.score(loans, include=["drivers"]).equals(model.score(loans, include=["drivers"]))
        assert same.simulate(loans, paths=100, seed=1, lgd=1) == model.simulate(
            loans, paths=100, seed=1, lgd=1
        )


def test_a_version_opens_with_the_registrys_fields_around_it():
    served = {"version": 3, "status": "approved", **BY_HAND_VERSION}
    assert Model.from_dict(served).to_dict() == Model.from_dict(BY_HAND_VERSION).to_dict()


def test_a_static_version_needs_no_state():
    parameters = {"coefficients": {"intercept": 0}}
    model = Model.from_dict(
        {"calibration_date": "2024-12-31", "spec": {"family": "static"}, "parameters": parameters}
    )
    assert model.state.period == "2025-01"
    assert list(model.score(BY_HAND_LOANS, horizon_months=2)["pd"]) == pytest.approx([0.75] * 3)


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("parameters.coefficients", {"intercept": 1, "fico": 1}, r'lacks "purpose\[refinance\]"'),
        ("parameters.coefficients.fico", float("nan"), "fico"),
        ("parameters.factors", {}, '"cycle"'),
        ("parameters.factors.cycle.b", [1.5], "from -1 to 1"),
        ("parameters.dispersoin", 0.1, "dispersoin"),
        ("state.factors", {"other": 0.1}, '"cycle"'),
        ("state.period", "soon", "not a period"),
        ("format", 2, "format"),
    ],
)
def test_a_version_that_does_not_hold_together_is_refused(path, value, message):
    version = part = copy.deepcopy(BY_HAND_VERSION)
    *parents, name = path.split(".")
    for parent in parents:
        part = part[parent]
    part[name] = value
    with pytest.raises(ValueError, match=message):
        Model.from_dict(version)


def test_a_file_that_is_cut_short_is_refused(tmp_path):
    (tmp_path / "model.json").write_text(json.dumps(BY_HAND_VERSION)[:-20])
    with pytest.raises(InputError, match="JSON cannot be read"):
        Model.load(tmp_path / "model.json")


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"terms": ["ltv", "ltv"]}, "more than once"),
        ({"terms": ["default"]}, "is the outcome"),
        ({"terms": [{"column": "age", "knots": [60, 24]}]}, "rising order"),
        ({"terms": [{"column": "grade", "levels": ["A"]}]}, "categorical"),
        ({"family": "static", "factors": [{"name": "cycle"}]}, "no factors"),
        ({"scalling": "inverse"}, "scalling"),
    ],
)
def test_a_spec_that_makes_no_sense_is_refused(spec, message):
    with pytest.raises(ValueError, match=message):
        Spec(**spec)


def test_the_summary_gives_every_estimate_with_its_errors(model):
    lines = {line.split()[0]: line.split()[1:] for line in model.summary().splitlines() if line}
    for name, own in model.fit.estimates.items():
        shown = [float(figure) for figure in lines[name][:3]]
        assert shown == pytest.approx([own.value, own.standard_error, own.clustered_standard_error], rel=1e-3)
    assert "cycle.b" in Model.from_dict(BY_HAND_VERSION).summary()


def test_the_synthetic_book_follows_the_published_rates_and_fits():
    rows = synthetic_mortgages(2000, seed=1)
    yearly = rows.groupby(rows["period"].str[:4])["default"].mean() * 1200
    assert yearly.mean() == pytest.approx(sum(YEARLY_RATES) / len(YEARLY_RATES), rel=0.12)
    assert yearly["2009"] > 3 * yearly["2005"]
    fico = calibrate(rows, Spec(terms=[Term("fico"), "ltv"])).fit.estimates["fico"]
    assert fico.value == pytest.approx(-0.011, abs=3 * fico.standard_error)
