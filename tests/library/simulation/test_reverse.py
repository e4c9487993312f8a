import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError
from scipy import optimize, stats
from scipy.special import expit, logit

from loantide import CovariateShock, InputError, Model, Scenario, Shock, calibrate
from loantide.scenario import LgdShock, MacroPath
from loantide.simulation.reverse.scaling import Scaling
from loantide.simulation.reverse.stresser import ReverseStress, ReverseStresser
from loantide.tables.reading import read
from loantide.version import Version
from tests.data import simulated_panel
from tests.library import joint
from tests.library.versions import book, document

LOANS, LOGIT = 2000, -4.0
STILL = document(a=0.0, factor=0.0, dispersion=0.0, frequency="annual", columns={"count": "loans"})
STILL["state"]["period"] = "2025"
POOL = book([LOGIT], loans=LOANS)


def stresser(version=STILL, loans=POOL, **fields):
    request = ReverseStress(**{"lgd": 1, "seed": 1, "paths": 2000, **fields})
    return ReverseStresser(Version.parse(version), read(loans), request)


def reverse(*arguments, **fields):
    return stresser(*arguments, **fields).run()


def needed(loss):
    """The rise in the log-odds that brings this expected loss."""
    return logit(loss / LOANS) - LOGIT


def grouped(logits):
    version = document(
        a=0.0, dispersion=0.0, pool=None, frequency="annual", columns={"count": "loans"},
        factors=[{"name": "cycle", "by": "region"}],
    )  # fmt: skip
    version["state"] |= {"period": "2025", "factors": {"cycle[N]": 0.0, "cycle[S]": 0.0}}
    return version, book(logits, region=["N", "S"], loans=LOANS)


@pytest.mark.parametrize(("unit", "logits"), [("sd", 0.6), ("logit", 1.0)])
def test_the_shock_for_an_expected_loss_is_the_closed_forms(unit, logits):
    found = reverse(target=150, unit=unit)
    assert found.outcome == "found"
    assert found.size == pytest.approx(needed(150) / logits, abs=4 * found.size_se)
    assert found.size_se == pytest.approx(1 / np.sqrt(2000 * 150 * (1 - 150 / LOANS)) / logits, rel=0.1)
    assert found.scenario.shocks == (Shock("cycle", found.size, unit=unit),)
    assert 150 <= found.loss < 150 + found.loss_se
    assert found.base_loss == pytest.approx(LOANS * expit(LOGIT), abs=4 * found.base_loss_se)


def test_the_shock_for_a_var_is_where_the_binomial_quantile_first_reaches_it():
    found = reverse(target=100, figure="var", level=0.95, unit="logit", paths=10_000)
    exact = optimize.brentq(lambda size: stats.binom.cdf(99, LOANS, expit(LOGIT + size)) - 0.95, 0, 3)
    assert found.size == pytest.approx(exact, abs=0.01)
    assert found.loss == 100


def test_simulating_the_answer_gives_its_loss_and_other_draws_agree():
    loans, base = book(np.linspace(-7, -4, 300)), Scenario("mild", covariates=[CovariateShock("x", add=0.2)])
    found = reverse(document(), loans, target=90, figure="expected_shortfall", level=0.95, base=base, step=3)
    assert (found.scenario.covariates, found.scenario.shocks[0].step) == (base.covariates, 3)
    same, other = (
        Model.from_dict(document())
        .simulate(loans, scenarios=[found.scenario], lgd=1, paths=2000, seed=seed, levels=[0.95])
        .scenarios[0]
        .tail[0]
        for seed in (found.seed, 2)
    )
    assert same.expected_shortfall == found.loss
    assert other.expected_shortfall == pytest.approx(90, abs=5 * found.loss_se)


@pytest.mark.parametrize(("logits", "loss"), [([-4.0, -4.3], 110), ([-4.0, -4.0], 500), ([-1.0, -0.5], 2800)])
def test_several_shocks_have_the_least_norm_of_all_that_bring_the_loss(logits, loss):
    def size_along(angle):
        def gap(size):
            return LOANS * expit(logits + 0.6 * size * np.array([np.cos(angle), np.sin(angle)])).sum() - loss

        return optimize.brentq(gap, 0, 20) if gap(20) > 0 else np.inf

    found = reverse(*grouped(logits), target=loss, factors=["cycle[N]", "cycle[S]"], paths=500)
    assert found.size == pytest.approx(min(map(size_along, np.linspace(0, np.pi / 2, 91))), rel=0.01)
    assert found.size == pytest.approx(np.hypot(*(shock.size for shock in found.scenario.shocks)))


def test_a_factor_that_defaults_load_negatively_on_is_shocked_downwards():
    loans = book(np.zeros(300), ltv=70.0)
    found = reverse(joint.loan_version(), loans, target=20, lgd=None, paths=500)
    macro, frailty = (shock.size for shock in found.scenario.shocks)
    assert macro < 0 < frailty
    alone = reverse(joint.loan_version(), loans, target=20, lgd=None, paths=500, factors=["macro1"])
    assert -alone.scenario.shocks[0].size == alone.size > found.size


@pytest.mark.parametrize(
    ("moves", "multiple"),
    [
        ({"covariates": [CovariateShock("x", add=0.5)]}, needed(150) / 0.5),
        ({"covariates": [CovariateShock("x", set=-3)]}, needed(150)),
        ({"covariates": [CovariateShock("x", multiply=0.8)]}, np.log(1 + needed(150) / LOGIT) / np.log(0.8)),
        ({"macro": [MacroPath("x", set=[-2])]}, needed(150) / 2),
    ],
)
def test_a_model_with_no_factor_is_stressed_along_a_scenario(moves, multiple):
    static = {**STILL, "spec": STILL["spec"] | {"family": "static"}, "state": {"period": "2025"}}
    static["parameters"] = STILL["parameters"] | {"factors": {}}
    found = reverse(static, target=150, along=Scenario("slump", **moves))
    assert found.size == pytest.approx(multiple, abs=4 * found.size_se)
    with pytest.raises(InputError, match="no factor left to shock"):
        stresser(static, target=150)


def test_a_multiple_runs_from_the_bases_path_through_the_scenarios():
    base = Scenario("base", macro=[MacroPath("x", set=[1, 2])])
    along = Scenario("severe", macro=[MacroPath("x", set=[2, 5])], lgd=LgdShock(add=0.4))
    scaling = Scaling(Version.parse(STILL), read(POOL), base, along)
    assert (scaling.times(1).macro, scaling.times(1).lgd) == (along.macro, along.lgd)
    assert (scaling.times(3).macro[0].set, scaling.times(3).lgd.add) == ((4, 11), 1)


def test_a_loss_already_reached_or_out_of_reach_is_said_plainly():
    reached, beyond = reverse(target=10), reverse(target=1000, largest=3)
    assert (reached.outcome, reached.size, reached.scenario.shocks) == ("already_reached", 0, ())
    assert "already reaches 10.00" in reached.warnings[0]
    assert (beyond.outcome, beyond.size_se) == ("out_of_reach", None)
    assert beyond.size == pytest.approx(3)
    assert beyond.loss == pytest.approx(LOANS * expit(LOGIT + 1.8), abs=4 * beyond.loss_se)
    assert "No shock up to a size of 3" in beyond.warnings[0]


def test_progress_rises_to_the_end():
    shares = []
    stresser(target=150).run(shares.append)
    assert shares == sorted(shares)
    assert 0 < shares[0] < shares[-1] == 1


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"figure": "var"}, 'Give the "level"'),
        ({"level": 0.99}, "are for a tail"),
        ({"factors": ["cycle", "cycle"]}, "more than once"),
        ({"factors": ["cylce"]}, 'no factor "cylce"'),
        ({"step": 2}, "past the horizon"),
        ({"factors": ["cycle"], "along": {"name": "a"}}, "takes the place of"),
        ({"along": {"name": "a"}}, "moves nothing"),
        ({"along": {"name": "a", "start": {"cycle": 1}}}, '"start", which cannot be scaled'),
        ({"along": {"name": "a", "covariates": [{"column": "y", "add": 1}]}}, '"a" moves "y"'),
        ({"along": {"name": "a", "macro": [{"column": "y", "set": [1]}]}}, '"y"'),
        ({"along": {"name": "a", "covariates": [{"column": "x", "set": "high"}]}}, "sets the category"),
        ({"along": {"name": "a", "covariates": [{"column": "x", "multiply": 0}]}}, "by 0 or less"),
        ({"along": {"name": "a", "covariates": [{"column": "x", "multiply": 1e20}]}}, 'Lower "largest"'),
        ({"along": {"name": "a", "lgd": {"set": 1}}}, 'only by "add" or "multiply"'),
        ({"along": {"name": "a", "macro": [{"column": "x", "set": [1]}]}}, "do not share one value"),
    ],
)
def test_a_request_that_cannot_be_searched_is_refused_before_any_path(fields, message):
    loans = pd.concat([POOL, POOL.assign(loan=1, x=-3.0)])
    with pytest.raises((InputError, ValidationError), match=message):
        stresser(STILL, loans, target=150, **fields)


@pytest.mark.parametrize("column", ["u", "u.lag2"])
def test_a_series_path_is_scaled_from_its_latest_value(column):
    months = pd.period_range("2018-01", "2022-12", freq="M")
    rate = pd.Series(6 + 2 * np.sin(np.arange(len(months)) / 5), months)
    spec = {"family": "static", "terms": [{"series": "u", "lag": 2}]}
    version = Version.parse(calibrate(simulated_panel(), spec, series={"u": rate}).to_dict())
    today = rate["2022-12" if column == "u" else "2022-11"]
    scaling = Scaling(
        version, read(POOL), Scenario("base"), Scenario("a", macro=[MacroPath(column, set=[9])])
    )
    assert scaling.times(2).macro[0].set == pytest.approx([today + 2 * (9 - today)])


def test_a_far_tail_is_reached_with_importance_sampling():
    version, loans = document(columns={"count": "loans"}), book([-7.0, -6.0], loans=2000)
    found = reverse(
        version, loans, target=500, figure="expected_shortfall", level=0.999, importance_sampling=True
    )
    plain = Model.from_dict(version).simulate(loans, scenarios=[found.scenario], lgd=1, paths=30_000, seed=2)
    tail = plain.scenarios[0].tail[1]
    assert tail.expected_shortfall == pytest.approx(500, abs=4 * tail.expected_shortfall_se)
    assert found.loss_se < tail.expected_shortfall_se
