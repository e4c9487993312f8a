import numpy as np
import pytest
from scipy.special import expit

from loantide import CovariateShock, InputError, Scenario, Shock
from tests.library.versions import book, frozen, model_with

SEVERE = Scenario("severe", shocks=[Shock("cycle", 2, unit="sd")])


def assert_mean(result, expected, allowance=0.0):
    assert abs(result.expected_loss - expected) <= 4 * result.expected_loss_se + allowance * expected


@pytest.mark.parametrize("period", ["2023-01", "2021-03", "2023-09"], ids=["now", "past", "projected"])
def test_mean_loss_is_the_sum_of_pd_times_lgd_times_exposure(model, loans, period):
    rows, model = loans.assign(lgd=np.linspace(0.1, 0.9, len(loans))), model.at(period)
    pds, losses = model.score(rows)["pd"], model.simulate(rows, paths=50_000, seed=1)
    assert_mean(losses["baseline"], (pds * rows["lgd"] * rows["exposure"]).sum(), 0.001)
    assert losses["baseline"].expected_defaults == pytest.approx(pds.sum(), rel=0.005)
    assert (losses.period, losses.exposure) == (period, pytest.approx(rows["exposure"].sum()))


def test_one_seed_gives_identical_losses_on_one_thread_and_two(model, loans, monkeypatch):
    runs = []
    for threads in "12":
        monkeypatch.setenv("LOANTIDE_THREADS", threads)
        runs.append(model.simulate(loans, scenarios=[Scenario("base"), SEVERE], paths=9000, seed=7, lgd=0.4))
    assert runs[0] == runs[1]
    assert (
        model.simulate(loans, scenarios=[SEVERE], paths=9000, seed=8, lgd=0.4)["severe"] != runs[0]["severe"]
    )


def test_a_seed_that_is_drawn_is_recorded(model, loans):
    first = model.simulate(loans, paths=200, lgd=0.4)
    assert model.simulate(loans, paths=200, lgd=0.4, seed=first.seed) == first


def test_scenarios_share_their_random_numbers(model, loans):
    alone = model.simulate(loans, scenarios=[SEVERE], paths=500, seed=1, lgd=0.4)
    twin = Scenario("twin", shocks=[Shock("cycle", 2 * model.parameters.factors["cycle"].sd, unit="logit")])
    together = model.simulate(loans, scenarios=[Scenario("base"), twin, SEVERE], paths=500, seed=1, lgd=0.4)
    assert together["severe"] == alone["severe"]
    assert together["twin"].tail == together["severe"].tail


def test_a_shock_moves_its_own_step_and_then_decays():
    late = Scenario("late", shocks=[Shock("cycle", 1.5, unit="logit", step=4)])
    result = frozen(b=0.8).simulate(book([-5.0] * 100), scenarios=[late], paths=20_000, seed=1, lgd=1)["late"]
    factors = np.append(np.zeros(3), 1.5 * 0.8 ** np.arange(9))
    assert_mean(result, 100 * (1 - expit(5 - factors).prod()))


STEPS = np.arange(12)


@pytest.mark.parametrize(
    ("shock", "effects"),
    [
        (CovariateShock("x", add=0.7), 0.7 + 0.05 * STEPS),
        (CovariateShock("x", multiply=0.8), 1.0 + 0.05 * STEPS),
        (CovariateShock("x", set=-3), 2.0 + 0.05 * STEPS),
        (CovariateShock("x", add=[0.0] * 6 + [1.0] * 6), (STEPS >= 6) + 0.05 * STEPS),
        (CovariateShock("age", multiply=2), 0.1 * STEPS),
        (CovariateShock("age", set=10), np.full(12, 0.5)),
        (CovariateShock("kind", set="B"), 0.9 + 0.05 * STEPS),
    ],
    ids=["add", "multiply", "set", "by step", "multiply age", "set age", "level"],
)
def test_a_covariate_shock_applies_to_each_steps_baseline(shock, effects):
    terms = [{"column": "age", "ages": True}, {"column": "kind", "categorical": True, "levels": ["a", "b"]}]
    model = frozen(terms=terms, slopes={"age": 0.05, "kind[b]": 0.9})
    rows, scenario = book([-5.0] * 100, age=0, kind="a"), Scenario("moved", covariates=[shock])
    result = model.simulate(rows, scenarios=[scenario], paths=10_000, seed=1, lgd=1)["moved"]
    assert_mean(result, 100 * (1 - expit(5 - effects).prod()))


def test_a_matured_loan_loses_nothing():
    model, rows = (
        frozen(columns={"maturity": "ends"}),
        book([-3.0, -3.0, 5.0], ends=["2025-03", "2030-01", "2024-01"]),
    )
    assert_mean(
        model.simulate(rows, paths=50_000, seed=1, lgd=1)["baseline"], 2 - expit(3) ** 3 - expit(3) ** 12
    )
    assert model.simulate(rows[2:], paths=100, lgd=1)["baseline"].tail[0].expected_shortfall == 0


@pytest.mark.parametrize("scaling", ["identity", "inverse_sqrt", "inverse", "mean_residual"])
@pytest.mark.parametrize("size", [-100, 100])
def test_the_wildest_shock_gives_finite_losses(scaling, size):
    wild = Scenario("wild", shocks=[Shock("cycle", size, unit="logit")])
    result = model_with(scaling=scaling).simulate(
        book([-5.0] * 10), scenarios=[wild], paths=200, seed=1, lgd=1, horizon_months=3
    )
    assert result["wild"].expected_loss == (10 if size > 0 else 0)


def test_a_loans_own_lgd_comes_before_the_requests():
    losses = frozen().simulate(book([50.0, 50.0], exposure=[100, 10], lgd=[0.2, None]), paths=10, lgd=0.5)
    assert losses["baseline"].expected_loss == pytest.approx(25)
    assert any("1 of 2 rows take their LGD" in warning for warning in losses.warnings)


@pytest.mark.parametrize(
    ("column", "value"),
    [("exposure", -1), ("exposure", None), ("lgd", 45), ("lgd", -0.1), ("lgd", None), ("x", np.inf)],
)
def test_a_bad_cell_is_refused_by_row_and_column(column, value):
    rows = book([-4.0] * 3, lgd=0.4)
    rows.loc[2, column] = value
    with pytest.raises(InputError, match=f'row 3, column "{column}"'):
        frozen().simulate(rows, paths=10)


@pytest.mark.parametrize(
    ("parts", "message"),
    [
        ({"shocks": [Shock("cylce", 1, unit="sd")]}, 'no factor "cylce"'),
        ({"shocks": [Shock("cycle", 1, unit="sd", step=13)]}, "past the horizon"),
        ({"covariates": [CovariateShock("y", add=1)]}, '"y", which is not a term'),
        ({"covariates": [CovariateShock("x", add=[1, 2])]}, "2 values for 12 steps"),
        ({"covariates": [CovariateShock("x", set="high")]}, "is numeric"),
    ],
)
def test_a_scenario_that_does_not_fit_the_model_is_refused(parts, message):
    with pytest.raises(InputError, match=message):
        frozen().simulate(book([-4.0]), scenarios=[Scenario("odd", **parts)], paths=10, lgd=0.4)


def test_a_portfolio_needs_loans_and_an_lgd():
    with pytest.raises(InputError, match="no loans"):
        frozen().simulate([], lgd=0.4)
    with pytest.raises(InputError, match="no LGD"):
        frozen().simulate(book([-4.0]))
    with pytest.raises(ValueError, match="lgd"):
        frozen().simulate(book([-4.0]), lgd=45)
