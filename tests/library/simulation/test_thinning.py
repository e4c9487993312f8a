"""The distribution of losses, against plain loan-by-loan draws and the binomial."""

import numpy as np
import pytest
from scipy import stats
from scipy.special import expit, logit

from loantide import Model, Scenario, Shock
from loantide.factors.lanes import LANES
from loantide.simulation.kernels.sampler import SHELF_ROWS, build_sampler
from loantide.simulation.kernels.thinning import draw_losses
from tests.library import plain
from tests.library.versions import book, document, frozen

LEVELS = (0.01, 0.05, *np.linspace(0.1, 0.9, 9), 0.95, 0.99)
PATHS, PLAIN_PATHS = 40_000, 12_000


def assert_same_distribution(result, sample):
    """Each quantile cuts the plain sample at its level, and the moments agree, within 4 standard errors."""
    noise = np.sqrt(1 / PATHS + 1 / len(sample))
    for tail in result.tail:
        slack = 4 * noise * np.sqrt(tail.level * (1 - tail.level))
        assert (
            (sample < tail.var - 1e-6).mean() - slack
            <= tail.level
            <= (sample <= tail.var + 1e-6).mean() + slack
        )
    assert result.expected_loss == pytest.approx(sample.mean(), abs=4 * noise * sample.std())
    spread = ((sample - sample.mean()) ** 2).std()
    assert result.standard_deviation**2 == pytest.approx(sample.var(), abs=4 * noise * spread)


def monthly_logit(pd):
    return logit(1 - (1 - pd) ** (1 / 12))


@pytest.mark.parametrize("shock", [0, 5], ids=["baseline", "5 sd"])
@pytest.mark.parametrize("pd", [0.02, 0.3])
@pytest.mark.parametrize("grouped", [False, True], ids=["single", "grouped"])
def test_losses_match_a_plain_simulation(pd, shock, grouped):
    random, rows = np.random.default_rng(2), 15 if grouped else 80
    logits, ages = monthly_logit(pd) + random.normal(-0.5, 1, rows), random.integers(0, 10, rows)
    logits[0] = 0.0
    exposures, counts = (
        random.lognormal(0, 0.7, rows),
        random.integers(0, 12, rows) if grouped else np.ones(rows, int),
    )
    columns = {"count": "n"} if grouped else {}
    version = document(terms=[{"column": "age", "ages": True}], slopes={"age": -0.05}, columns=columns)
    scenario = Scenario("tested", shocks=[Shock("cycle", shock, unit="sd")])
    losses = Model.from_dict(version).simulate(
        book(logits, exposure=exposures, age=ages, n=counts),
        scenarios=[scenario],
        paths=PATHS,
        seed=1,
        lgd=0.5,
        levels=LEVELS,
    )
    by_step = np.repeat(logits - 0.05 * (ages + np.arange(12)[:, None]), counts, axis=1)
    multipliers = plain.future(version, PLAIN_PATHS, 12, shifts={1: 0.6 * shock})
    assert_same_distribution(
        losses["tested"], plain.loan_by_loan(by_step, 0.5 * np.repeat(exposures, counts), multipliers)
    )


@pytest.mark.parametrize(("loans", "pd"), [(200, 0.01), (200, 0.3), (40, 0.9), (40, 0.97), (6000, 0.7)])
@pytest.mark.parametrize("grouped", [False, True], ids=["single", "grouped"])
def test_defaults_under_a_frozen_factor_are_binomial(loans, pd, grouped):
    # The largest book takes its risk in six steps, for a Poisson mean above the sampler's piece.
    steps, paths = (6, 2000) if loans > 1000 else (12, 100_000)
    x = logit(1 - (1 - pd) ** (1 / steps))
    model, rows = (
        (frozen(columns={"count": "n"}), book([x], n=loans)) if grouped else (frozen(), book([x] * loans))
    )
    result = model.simulate(rows, paths=paths, seed=3, lgd=1, levels=LEVELS, horizon_months=steps)["baseline"]
    exact = stats.binom(loans, pd)
    assert result.expected_defaults == pytest.approx(exact.mean(), abs=4 * exact.std() / np.sqrt(paths))
    assert result.standard_deviation == pytest.approx(exact.std(), rel=3.5 / np.sqrt(paths))
    for tail in result.tail:
        slack = 4 * np.sqrt(tail.level * (1 - tail.level) / paths)
        assert exact.cdf(tail.var - 1) - slack <= tail.level <= exact.cdf(tail.var) + slack


def test_each_loan_defaults_with_its_own_chance():
    logits = np.array([-9.0, -6.0, -4.5, -3.0, -2.0, -0.5, -1000.0])
    for exposure, pd in zip(np.eye(len(logits)), 1 - expit(-logits) ** 12, strict=True):
        result = frozen().simulate(book(logits, exposure=exposure), paths=50_000, seed=4, lgd=1)["baseline"]
        assert result.expected_loss == pytest.approx(pd, abs=4 * np.sqrt(pd * (1 - pd) / 50_000))


@pytest.mark.parametrize("shelf_rows", [SHELF_ROWS, 5])
@pytest.mark.parametrize("count", [1, 3])
@pytest.mark.parametrize(("level", "least_share"), [(0.003, 0.6), (0.02, 0.9), (0.07, 0.0), (0.5, 0.2)])
def test_sure_and_doubtful_candidates_add_up_to_each_loans_exact_chance(
    level, least_share, count, shelf_rows, monkeypatch
):
    monkeypatch.setattr("loantide.simulation.kernels.sampler.SHELF_ROWS", shelf_rows)
    random, loans, steps, paths = np.random.default_rng(1), 12, 5, 400_000
    ceilings = random.uniform(level / 4, level, loans).astype(np.float32)
    shares = random.uniform(least_share, 1, (loans, steps)).astype(np.float32)
    multipliers = np.array([0.3, 3.0, 1.0, 0.1, 2.0])
    # A loan's loss is a digit in base 4, so a path's loss says who defaulted.
    stakes, counts = 4.0 ** np.arange(loans), np.full(loans, float(count))
    sampler = build_sampler(ceilings, shares, counts, stakes, np.zeros(loans, np.int64), steps)
    losses, defaults = np.empty((2, paths))
    growths = np.tile(multipliers[:, None, None], (paths // LANES, 1, 1, LANES))
    draw_losses(sampler, growths, np.zeros((1, 0), np.int64), 1, 0, losses, defaults)
    gone = losses[:, None] // stakes % 4
    chances = 1 - 1 / (1 + ceilings[:, None] * shares * multipliers).prod(axis=1)
    errors = (gone.mean(axis=0) - count * chances) / np.sqrt(count * chances * (1 - chances) / paths)
    assert np.abs(errors).max() < 4
    assert (gone.sum(axis=1) == defaults).all()
    assert defaults.var() == pytest.approx(count * (chances * (1 - chances)).sum(), rel=0.015)


@pytest.mark.parametrize("asked", [{}, {"by_period": True}], ids=["in total", "by step"])
@pytest.mark.parametrize("count", [1, 4])
def test_a_book_of_several_shelves_has_binomial_defaults(count, asked):
    rows, pd, paths = 2 * SHELF_ROWS + 1000, 0.001, 4000
    loans = book(np.full(rows, monthly_logit(pd)), n=count)
    result = frozen(columns={"count": "n"}).simulate(loans, paths=paths, seed=5, lgd=1, **asked)["baseline"]
    exact = stats.binom(rows * count, pd)
    assert result.expected_defaults == pytest.approx(exact.mean(), abs=4 * exact.std() / np.sqrt(paths))
    assert result.standard_deviation == pytest.approx(exact.std(), rel=3.5 / np.sqrt(paths))
