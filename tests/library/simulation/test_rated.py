import numpy as np
import pytest
from scipy import special, stats

from loantide.errors import InputError
from loantide.families.joint.law import JointLaw, JointPaths
from loantide.families.joint.parameters import joint_of
from loantide.presets import preset_version
from loantide.simulation.kernels.rated import RatedBook

VERSION = preset_version("corporate-ratings")
JOINT, FIRMS, PRECISION = joint_of(VERSION), np.array([1144.0, 265, 615, 311]), 2.572
STRESS = np.array([-1.0, 1.0, 1.0, 0.0, 0.5, 0.3])


def frozen(factors, paths, steps):
    shape = (-(-paths // 64), steps, 6, 64)
    return JointPaths(np.ones((*shape[:2], 2, 64)), paths, np.broadcast_to(factors[:, None], shape).copy())


def book(classes=range(4), counts=FIRMS, exposures=1.0, lgds=np.nan, odds=1.25, left=None):
    ones = np.ones(len(classes))
    odds = np.atleast_2d(odds * ones)
    return RatedBook(
        JOINT, PRECISION, np.array(classes), counts * ones, exposures * ones, lgds * ones, odds, left
    )


def drawn(book, paths, first=0):
    out = np.full((2, paths.factors.shape[1], paths.count), np.nan)
    book.draw(paths, 3, first, *out)
    return out


def default_chances(factors, steps):
    """(steps, classes): the chance of defaulting in each step, by powers of the transition matrix."""
    better = special.expit(JOINT.cutoffs - (JOINT.rating_loadings @ factors)[:, None])
    matrix = np.diff(better, prepend=0, append=1)
    return np.array([np.linalg.matrix_power(matrix[:, :4], step) @ matrix[:, 4] for step in range(steps)])


def assert_mean(values, expected):
    assert abs(values.mean() - expected) < 4 * stats.sem(values)


def test_frozen_factors_give_the_expected_defaults_and_their_variance():
    _, defaults = drawn(book(), frozen(np.zeros(6), 20_000, 36)).cumsum(axis=1)
    for months, expected in ((1, 8.892), (12, 99.970), (36, 264.077)):
        assert_mean(defaults[months - 1], expected)
        chances = default_chances(np.zeros(6), months).sum(axis=0)
        assert defaults[months - 1].var() == pytest.approx(FIRMS @ (chances * (1 - chances)), rel=0.04)


def test_unlike_rows_keep_their_own_exposure_lgd_and_maturity_as_they_migrate():
    classes, counts = [3, 0, 2, 3, 1, 2], np.array([40, 300, 1, 7, 100, 90])
    exposures, lgds = np.array([1, 5, 60, 9, 3, 2]), np.array([np.nan, 0.3, np.nan, 1, np.nan, np.nan])
    odds, left = np.outer(np.linspace(0.1, 1, 24), [1, 1, 3, 1, 0.5, 2]), np.array([24, 24, 30, 5, 12, 0])
    losses, defaults = drawn(book(classes, counts, exposures, lgds, odds, left), frozen(STRESS, 20_000, 24))
    chances = default_chances(STRESS, 24)[:, classes] * (np.arange(24)[:, None] < left)
    means = np.where(np.isnan(lgds), special.expit(np.log(odds) + JOINT.row("lgd") @ STRESS), lgds)
    squares = means**2 + np.isnan(lgds) * means * (1 - means) / (1 + PRECISION)
    for step in (0, 4, 5, 12, 23):
        assert_mean(defaults[step], chances[step] @ counts)
        assert_mean(losses[step], (chances * means)[step] @ (counts * exposures))
    first, second = (chances * means).sum(axis=0), (chances * squares).sum(axis=0)
    assert_mean(losses.sum(axis=0), first @ (counts * exposures))
    assert losses.sum(axis=0).var() == pytest.approx((second - first**2) @ (counts * exposures**2), rel=0.04)


def test_a_default_has_a_beta_lgd_under_its_steps_factors():
    losses, defaults = drawn(book([3], 1), frozen(STRESS, 20_000, 6))
    mean = special.expit(np.log(1.25) + JOINT.row("lgd") @ STRESS)
    law = stats.beta(PRECISION * mean, PRECISION * (1 - mean))
    assert stats.kstest(losses[defaults == 1], law.cdf).pvalue > 1e-3
    assert not losses[defaults == 0].any()


def test_in_a_collapse_each_firm_defaults_once():
    exposures = 2.0 ** np.arange(4)
    losses, defaults = drawn(book(exposures=exposures, lgds=1.0), frozen(np.eye(6)[4] * 8, 100, 36)).sum(
        axis=1
    )
    assert (defaults == FIRMS.sum()).all()
    assert (losses == FIRMS @ exposures).all()


@pytest.mark.parametrize("own", [{}, {"exposures": np.arange(1, 5), "lgds": np.array([0.4, np.nan] * 2)}])
def test_results_do_not_depend_on_the_block_or_the_horizon(own):
    law = JointLaw(VERSION, JOINT, 0)
    whole = drawn(book(**own), law.seeded_paths(3, slice(0, 300), law.shifts((), 12)))
    part = drawn(book(**own), law.seeded_paths(3, slice(45, 150), law.shifts((), 7)), first=45)
    assert (part == whole[:, :7, 45:150]).all()


def test_scenarios_share_their_random_numbers():
    base, shocked = (drawn(book(), frozen(size * STRESS, 2000, 12))[0].sum(axis=0) for size in (0, 0.02))
    assert np.corrcoef(base, shocked)[0, 1] > 0.95


def test_too_many_firms_are_refused():
    with pytest.raises(InputError, match="larger exposures"):
        book(counts=1e9)
