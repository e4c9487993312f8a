"""Expected credit losses against closed forms, scores, plain many-path NumPy and the simulator."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from scipy.special import logit

from loantide import CovariateShock, InputError, Model, Scenario, Shock, calibrate
from loantide.provisioning import expected_loss
from loantide.provisioning.assumptions import Assumptions
from loantide.provisioning.expected_loss import ExpectedLoss
from loantide.scoring.scorer import Scorer
from loantide.tables.table import Table
from loantide.version import Version
from tests import served_risks
from tests.data import simulated_panel
from tests.library import plain
from tests.library.joint import loan_version, preset_like
from tests.library.versions import book, document

DATED = {"columns": {"maturity": "maturity"}}
STILL = document(a=0.0, factor=0.0, dispersion=0.0, **DATED)
SEVERE = Scenario("severe", shocks=[Shock("cycle", 2, unit="sd")], covariates=[CovariateShock("x", add=0.3)])


def engine(version, loans, **assumptions):
    return ExpectedLoss(Version.model_validate(version), Table(pa.table(loans)), Assumptions(**assumptions))


def losses(version, loans, **assumptions):
    return engine(version, loans, **assumptions).run()


def scores(version, loans, months=12, **options):
    return Scorer(Version.model_validate(version)).score(Table(pa.table(loans)), months, **options)


def maturing(months):
    return [str(pd.Period("2024-12") + int(own)) for own in months]


def test_half_a_per_cent_of_a_million_at_an_lgd_of_a_quarter_is_1250():
    found = losses(STILL, book([logit(1 - 0.995 ** (1 / 12))], exposure=1e6), lgd=0.25)
    assert found.ecl_12m.item() == pytest.approx(1250, abs=1e-6)
    assert found.ecl_defaulted.item() == 250_000


@pytest.mark.parametrize("discount", [{"rate": 0.05}, {"column": "eir", "unit": "percent"}])
def test_three_yearly_marginal_pds_discounted_at_five_per_cent_give_the_reference(discount):
    version = document(a=0.0, factor=0.0, dispersion=0.0, frequency="annual", **DATED)
    version["state"]["period"] = "2025"
    path = CovariateShock("x", set=tuple(logit([0.02, 0.03 / 0.98, 0.04 / 0.95])))
    loans, scenario = book([0.0], exposure=1e5, maturity="2027", eir=5), Scenario("path", covariates=[path])
    found = losses(version, loans, lgd=0.45, discount=discount, scenarios=[scenario])
    assert found.ecl_lifetime.item() == pytest.approx(3636.54, abs=0.005)
    assert found.ecl_12m.item() == pytest.approx(900 / 1.05)
    assert found.pd_lifetime.item() == pytest.approx(0.09)


def test_lifetime_losses_are_within_half_a_per_cent_of_the_mean_over_many_paths():
    version = document(
        pool=None, a=0.08, terms=[{"column": "age", "ages": True}], slopes={"age": 0.01}, **DATED
    )
    logits, months = [-9.0, -6.5, -4.0], np.arange(120)
    loans = book(logits, age=0, maturity=maturing([120] * 3))
    found = losses(version, loans, lgd=0.4, exposure={"profile": "linear"}, discount={"rate": 0.06})
    multipliers = plain.future(version, 60_000, 120)
    chances = np.diff([plain.cumulative_pd(own + 0.01 * months, multipliers) for own in logits], prepend=0)
    stakes = 0.4 * (1 - months / 120) * 1.06 ** (-(months + 1) / 12)
    assert found.pd_lifetime[0] == pytest.approx(chances.sum(axis=1), rel=0.005)
    assert found.ecl_lifetime[0] == pytest.approx(chances @ stakes, rel=0.005)


JOINT = Scenario("severe", shocks=[Shock("frailty1", 1, unit="sd")])
FAMILIES = {
    "gas": (document(), book([-6.0, -4.0] * 50), SEVERE, {"lgd": 0.4}),
    "prepaying": (document(), book([-6.0, -4.0] * 50), SEVERE, {"lgd": 0.4, "prepayment_rate": 0.2}),
    "modelled lgd": (loan_version(), book([0.0, 2.0] * 50, ltv=[60, 95] * 50), JOINT, {}),
    "rated": (preset_like(), book([0, 0], rating=["A", "B"], firms=[100, 200]), JOINT, {}),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_a_scenario_gives_the_simulators_mean_loss_and_the_scorers_pds(family):
    version, loans, scenario, options = FAMILIES[family]
    found = losses(version, loans, scenarios=[scenario], lifetime_months=24, **options)
    (drawn,) = (
        Model.from_dict(version)
        .simulate(loans, scenarios=[scenario], horizon_months=24, paths=40_000, seed=1, **options)
        .scenarios
    )
    assert found.ecl_lifetime.sum() == pytest.approx(drawn.expected_loss, abs=4 * drawn.expected_loss_se)
    scored = scores(version, loans, 24, scenario=scenario, prepayment_rate=options.get("prepayment_rate"))
    assert found.pd_lifetime[0] == pytest.approx(scored.pd, rel=1e-9)
    lgds = scored.extras.get("lgd", 0.4)
    assert found.ecl_lifetime[0] == pytest.approx(scored.pd * lgds * found.exposure, rel=1e-9)


def test_the_least_request_is_the_scores_times_lgd_and_exposure():
    loans = book([-7.0, -5.0, -2.0], exposure=[100, 200, 300])
    own = engine(document(), loans, lgd=0.4)
    assert own.run().ecl_12m[0] == pytest.approx(
        scores(document(), loans).pd * 0.4 * [100, 200, 300], rel=1e-12
    )
    assert not own.has_lifetime.any()
    with pytest.raises(InputError, match=r'row 2.*"lifetime_months"'):
        own.require_lifetime(np.array([False, True, False]))


def test_a_twelve_month_model_meets_its_scores_at_each_maturity():
    panel = simulated_panel()
    version = calibrate(panel, {"family": "static", "terms": ["fico"], "outcome_months": 12}).to_dict()
    version["spec"].setdefault("columns", {})["maturity"] = "maturity"
    ends = [str(pd.Period(version["state"]["period"]) + own) for own in (4, 17, 29)]
    loans = book([0] * 3, fico=650, maturity=ends)
    found = losses(version, loans, lgd=1)
    assert found.ecl_12m[0] == pytest.approx(scores(version, loans).pd, rel=1e-9)
    assert found.ecl_lifetime[0] == pytest.approx(scores(version, loans, 30).pd, rel=1e-9)
    curves = (
        scores(version, loans, 30, include=["term_structure"], scenario=own)
        for own in (None, Scenario("same"))
    )
    np.testing.assert_allclose(*(own.extras["term_structure"] for own in curves), rtol=1e-9)
    halved = losses(version, loans, lgd=1, scenarios=[{"name": "mild", "lgd": {"multiply": [0.5] * 3}}])
    assert halved.ecl_lifetime == pytest.approx(found.ecl_lifetime / 2)


def test_a_year_never_exceeds_a_life_and_no_loan_depends_on_its_batch(monkeypatch):
    random = np.random.default_rng(1)
    loans = book(random.uniform(-25, 8, 600), maturity=maturing(random.integers(1, 37, 600)))
    options = {"lgd": 0.4, "exposure": {"profile": "linear"}, "discount": {"rate": -0.02}}
    found = losses(document(**DATED), loans, **options)
    assert (found.ecl_12m > 0).all()
    assert (found.ecl_12m <= found.ecl_lifetime).all()
    assert (found.pd_12m <= found.pd_lifetime).all()
    assert (found.pd_lifetime <= 1).all()
    short = found.periods_left <= 12
    assert (found.ecl_12m == found.ecl_lifetime)[0, short].all()
    alone = losses(document(**DATED), loans[short], **options)
    assert (alone.ecl_lifetime == found.ecl_lifetime[:, short]).all()
    monkeypatch.setattr(expected_loss, "BLOCK_CELLS", 1)
    assert (losses(document(**DATED), loans, **options).ecl_lifetime == found.ecl_lifetime).all()


def test_a_loan_past_maturity_keeps_its_exposure_for_a_year_and_one_with_none_takes_the_stated_life():
    loans = book([logit(0.01)] * 2, maturity=["2020-01", None])
    own = engine(STILL, loans[:1], lgd=1, exposure={"profile": "linear"})
    assert own.run().ecl_lifetime.item() == pytest.approx(1 - 0.99**12)
    assert "overdue_months" in "".join(own.warnings)
    assert "cannot default" not in "".join(own.warnings)
    assert losses(STILL, loans, lgd=1, lifetime_months=30).ecl_lifetime[0, 1] == pytest.approx(1 - 0.99**30)
    with pytest.raises(InputError, match="maturity is empty"):
        engine(STILL, loans, lgd=1, exposure={"profile": "linear"})
    with pytest.raises(InputError, match=r"row 1.*months ahead"):
        engine(STILL, loans.assign(maturity="2199-12"), lgd=1)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scenarios": [{"name": "up", "weight": 0.5}, {"name": "down"}]}, '"down" has no "weight"'),
        ({"scenarios": [{"name": "up", "weight": 0.5}, {"name": "down", "weight": 0.4}]}, 'to 0.9: "up" 0.5'),
        ({"scenarios": [{"name": "up", "covariates": [{"column": "gdp", "add": 1}]}]}, '"up" moves "gdp"'),
        ({"discount": {"rate": 5}}, "per cent"),
        ({"discount": {"rate": 0.05, "unit": "percent"}}, "looks like a fraction"),
        ({"discount": {"column": "percent"}}, "row 1.*per cent"),
        ({"discount": {"column": "fraction", "unit": "percent"}}, "row 1.*looks like a fraction"),
        ({"discount": {"column": "fraction"}}, "row 2.*is empty"),
    ],
)
def test_doubtful_assumptions_are_refused_by_name(options, message):
    with pytest.raises((InputError, ValueError), match=message):
        engine(STILL, book([-5.0, -5.0], percent=4.5, fraction=[0.045, None]), lgd=0.4, **options)


def test_a_default_that_is_certain_costs_the_first_periods_stake():
    found = losses(STILL, book([150.0, logit(0.01)]), lgd=0.5, lifetime_months=24, discount={"rate": 0.1})
    assert found.pd_lifetime[0] == pytest.approx([1, 1 - 0.99**24])
    assert found.ecl_lifetime[0, 0] == pytest.approx(0.5 / 1.1 ** (1 / 12))


def test_competing_risks_lose_what_the_plain_hazards_say():
    loans = served_risks.tape()[:1]
    found = losses(served_risks.risks_version(), loans, lgd=0.4, lifetime_months=36, discount={"rate": 0.05})
    chances = np.diff(served_risks.plain_outlook(2007, [], [60] * 12)[:, 0], prepend=0)
    assert found.ecl_lifetime.item() == pytest.approx(40 * chances @ 1.05 ** (-np.arange(1, 13) / 4))


def test_a_hazard_of_default_alone_keeps_its_baseline():
    spec = {"family": "competing_risks", "frequency": "quarterly", "terms": [], "baseline": {"edges": [2]}}
    parameters = {"coefficients": {"intercept": -5.0}, "baseline": [1.0]}
    version = {"calibration_date": "2009-12-31", "spec": spec, "parameters": parameters}
    found = losses(version, {"loan": ["A"], "age": [0], "exposure": [100.0]}, lgd=0.4)
    assert found.ecl_12m.item() == pytest.approx(-40 * np.expm1(-2 * np.exp(-5) - 2 * np.exp(-4)))


def test_each_group_follows_its_own_factor():
    version = document(pool=None, factors=[{"name": "cycle", "by": "region"}])
    version["state"]["factors"] = {"cycle[north]": -0.5, "cycle[south]": 0.8}
    loans = book([-5.0] * 3, region=["south", "north", "south"])
    found = losses(version, loans, lgd=1, lifetime_months=24)
    assert found.ecl_lifetime[0] == pytest.approx(scores(version, loans, 24).pd, rel=1e-9)
    assert found.ecl_lifetime[0, 0] > 1.5 * found.ecl_lifetime[0, 1]
