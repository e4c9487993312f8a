import numpy as np
import pandas as pd
import pytest
from scipy.special import expit, logit

import loantide as lt
from loantide.families.choice import family_of
from loantide.version import Version
from tests.library.joint import loan_version, preset_like

FIRMS = pd.DataFrame({"rating": ["AA", "b"], "firms": [1500, 800], "exposure": 1.0})
LOANS = pd.DataFrame({"loan": [1, 2, 3], "x": [-2, 0, 5], "ltv": [40, 80, 120], "exposure": 1.0})
CUTOFFS, LOADINGS = np.array([[4.5, 7.0], [-4.5, 4.2]]), np.array([[-0.2, 1.0], [-0.4, 0.8]])
LGD_LOADINGS = np.array([-0.3, 0.9])


def drawn_factors(document, steps, paths=100_000):
    """(steps, paths, factors), and the loans' multipliers, from the simulation's draws."""
    family = family_of(Version.parse(document))
    law = family.law([family.cell])
    drawn = law.seeded_paths(5, slice(0, paths), law.shifts((), steps))
    factors = np.concatenate(list(drawn.factors), axis=2)[:, :, :paths].transpose(0, 2, 1)
    return factors, drawn.multipliers(law.members([family.cell])[0]).T


def one_step(factors):
    """(paths, 3, 3)"""
    better = expit(CUTOFFS - (factors @ LOADINGS.T)[:, :, None])
    rows = np.diff(better, prepend=0, append=1)
    return np.concatenate([rows, np.broadcast_to([0, 0, 1], (len(rows), 1, 3))], axis=1)


def test_with_no_gain_the_matrix_is_the_product_along_the_decaying_factors():
    model, expected = lt.Model.from_dict(preset_like(0)), np.eye(3)
    for step in range(24):
        expected = expected @ one_step(np.array([[-0.5 * 0.95**step, 0.2 * 0.97**step]]))[0]
    matrix = model.transition_matrix(horizon_months=24)
    assert (list(matrix.index), list(matrix.columns)) == (["A", "B"], ["A", "B", "default"])
    np.testing.assert_allclose(matrix, expected[:2], rtol=1e-9)
    scores = model.score(FIRMS, horizon_months=24, include="drivers,term_structure")
    np.testing.assert_allclose(scores["pd"], expected[:2, 2], rtol=1e-9)
    np.testing.assert_allclose(scores.filter(like="drivers").sum(axis=1), logit(scores["term_structure[1]"]))


def test_a_rated_book_has_the_mean_matrix_and_the_default_weighted_lgd_of_many_paths():
    held, losses = np.eye(3)[None], 0
    for factors in drawn_factors(preset_like(), 36)[0]:
        before, held = held, held @ one_step(factors)
        losses += (held - before)[:, :2, 2].T @ expit(0.2 + factors @ LGD_LOADINGS) / len(factors)
    model = lt.Model.from_dict(preset_like())
    np.testing.assert_allclose(model.transition_matrix(horizon_months=36), held.mean(axis=0)[:2], rtol=6e-3)
    scores = model.score(FIRMS, horizon_months=36)
    np.testing.assert_allclose(scores["lgd"], losses / held.mean(axis=0)[:2, 2], rtol=3e-3)


def test_a_loans_expected_loss_is_the_mean_product_of_default_and_lgd():
    factors, multipliers = drawn_factors(loan_version(), 24)
    scores = lt.Model.from_dict(loan_version()).score(LOANS, horizon_months=24, include="drivers")
    for loan, own in zip(LOANS.itertuples(), scores.itertuples(), strict=True):
        odds = np.exp(-5.5 + 0.5 * loan.x) * multipliers
        defaults = odds * np.cumprod(1 / (1 + odds), axis=0)
        means = expit(-1.4 + 0.02 * loan.ltv + factors @ LGD_LOADINGS)
        assert own.pd == pytest.approx(defaults.sum(axis=0).mean(), rel=5e-3)
        assert own.lgd == pytest.approx((defaults * means).sum() / defaults.sum(), rel=3e-3)
    np.testing.assert_allclose(scores.filter(like="drivers").sum(axis=1), -5.5 + 0.5 * LOANS["x"] + 0.4)


def test_through_the_cycle_the_factors_are_frozen_at_normal_values():
    factors = np.random.default_rng(0).normal(size=(200_000, 2)) * [0.64, 0.33]
    rated = lt.Model.from_dict(preset_like()).score(FIRMS, include="ttc")["ttc"]
    np.testing.assert_allclose(
        rated, np.linalg.matrix_power(one_step(factors), 12).mean(axis=0)[:2, 2], rtol=5e-3
    )
    loans = lt.Model.from_dict(loan_version()).score(LOANS[1:2], include="ttc")["ttc"].item()
    assert loans == pytest.approx(1 - (expit(5.5 - factors @ [-0.4, 1]) ** 12).mean(), rel=5e-3)


def test_a_bond_cannot_default_after_its_maturity():
    document = preset_like()
    document["spec"]["columns"]["maturity"] = "maturity"
    model = lt.Model.from_dict(document)
    scores = model.score(FIRMS.assign(maturity=["2024-06", "2025-03"]))
    assert scores["pd"].tolist() == pytest.approx(
        [0, model.transition_matrix(horizon_months=3)["default"]["B"]], rel=1e-3
    )
    assert scores["lgd"].between(0.5, 0.7).all()


def test_what_a_joint_model_cannot_score_is_refused():
    with pytest.raises(lt.InputError, match='row 2, column "rating": "D" is not the rating of a performing'):
        lt.Model.from_dict(preset_like()).score(FIRMS.assign(rating=["A", "D"]))
    with pytest.raises(lt.InputError, match="has no ratings"):
        lt.Model.from_dict(loan_version()).transition_matrix()
    for document in (preset_like(), loan_version()):
        assert lt.Model.from_dict(document).score([], include="ttc,drivers,term_structure").empty
