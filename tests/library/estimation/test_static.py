import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

from loantide import InputError, calibrate
from loantide.estimation import static


@pytest.fixture(scope="module")
def rows():
    """Few defaults, so that the first fit can be thinned."""
    random, size = np.random.default_rng(4), 60_000
    period, x = np.arange(size) // 2000, random.normal(size=size)
    default = random.random(size) < expit(-5.3 + 0.5 * x + 0.7 * np.sin(period / 3))
    return pd.DataFrame(
        {"loan": np.arange(size), "period": 1990 + period, "x": x, "default": default, "rare": 0.0}
    )


def fitted(rows, family, terms):
    return calibrate(rows, {"family": family, "frequency": "annual", "terms": terms})


@pytest.mark.parametrize("family", ["static", "gas"])
def test_a_thinned_start_reaches_the_same_top_in_fewer_passes(rows, family, monkeypatch):
    whole = fitted(rows, family, ["x"])
    monkeypatch.setattr(static, "LEAST_THINNED_ROWS", 1000)
    thinned = fitted(rows, family, ["x"])
    assert thinned.fit.passes < whole.fit.passes
    assert thinned.fit.log_likelihood == pytest.approx(whole.fit.log_likelihood, abs=1e-6)
    assert thinned.parameters.coefficients == pytest.approx(whole.parameters.coefficients, abs=1e-4)


def test_a_term_that_thinning_loses_is_still_fitted(rows, monkeypatch):
    rows = rows.copy()
    rows.loc[[rows["default"].idxmax(), 7, 8], "rare"] = 1.0
    whole = fitted(rows, "gas", ["x", "rare"])
    monkeypatch.setattr(static, "LEAST_THINNED_ROWS", 1000)
    assert fitted(rows, "gas", ["x", "rare"]).parameters == whole.parameters


def test_thinning_hides_neither_collinearity_nor_separation(rows, monkeypatch):
    monkeypatch.setattr(static, "LEAST_THINNED_ROWS", 1000)
    with pytest.raises(InputError, match="collinear"):
        fitted(rows.assign(twice=2 * rows["x"]), "gas", ["x", "twice"])
    with pytest.raises(InputError, match="separates"):
        fitted(rows.assign(leak=rows["x"] + 20 * rows["default"]), "gas", ["leak"])
