import numpy as np
import pytest
from scipy import special, stats

from loantide.factors.draws import (
    PIECE,
    defaults_quantile,
    fill_uniforms,
    normal_quantile,
    poisson_pieces,
    uniform,
)
from loantide.factors.law import gamma_surprises

LEVELS = (np.arange(2000) + 0.5) / 2000


def test_uniforms_are_even_uncorrelated_and_named_by_path():
    draws, part = np.empty((20_000, 3, 2)), np.empty((5, 2, 2))
    fill_uniforms(1, 0, draws)
    fill_uniforms(1, 100, part)
    assert (part == draws[100:105, :2]).all()
    assert stats.kstest(draws.ravel(), "uniform").pvalue > 0.001
    neighbours = np.hstack([draws[1:].reshape(-1, 6), draws[:-1].reshape(-1, 6)])
    assert np.abs(np.corrcoef(neighbours.T) - np.eye(12)).max() < 0.03


def test_the_normal_quantile_agrees_with_scipy():
    levels = [1e-15, 1e-6, 0.02, 0.4999, 0.5, 0.8, 1 - 1e-9]
    assert [normal_quantile(level) for level in levels] == pytest.approx(special.ndtri(levels), abs=1e-8)


@pytest.mark.parametrize(
    ("loans", "chance"), [(3, 0.002), (500, 0.02), (60, 0.9), (5000, 0.01), (10**6, 0.3)]
)
def test_a_pools_defaults_follow_the_binomial(loans, chance):
    exact = stats.binom(loans, chance)
    drawn = np.array([defaults_quantile(level, exact.mean(), exact.var(), float(loans)) for level in LEVELS])
    assert np.abs(drawn - exact.ppf(LEVELS)).max() <= 1
    assert (drawn == exact.ppf(LEVELS)).mean() > 0.98


@pytest.mark.parametrize("dispersion", [1e-6, 0.02, 1.0, 5.0])
def test_surprises_follow_the_gamma(dispersion):
    exact = stats.gamma.ppf(LEVELS, 1 / dispersion, scale=dispersion)
    assert gamma_surprises(dispersion, LEVELS[:, None])[:, 0] == pytest.approx(exact, rel=1e-4)


def test_a_piece_of_a_poisson_count_is_the_quantile_of_its_draw():
    streams = np.random.default_rng(1).integers(2**64, size=20_000, dtype=np.uint64)
    exact = stats.poisson.ppf([uniform(own)[1] for own in streams], PIECE)
    assert [poisson_pieces(own, 1) for own in streams] == exact.tolist()
