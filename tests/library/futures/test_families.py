"""Scenarios on fitted models of each logit family, through the curves that scores and provisions use."""

import numpy as np
import pandas as pd
import pytest

import loantide as lt
from loantide.families.choice import family_of
from loantide.scenario import BASELINE, Replay
from loantide.scoring.forecast import Forecast
from loantide.tables.reading import read
from loantide.terms.covariate import Reading
from loantide.version import Version
from tests.data import simulated_panel

pytestmark = pytest.mark.filterwarnings("ignore::loantide.LoantideWarning")
RATE = pd.Series(6 + 2 * np.sin(np.arange(60) / 5), pd.period_range("2019-01", "2023-12", freq="M"))
TERMS = ["fico", {"series": "u", "lag": 2}]
SPECS = {
    "static": {"family": "static"},
    "gas": {},
    "grouped": {"by": "purpose"},
    "lagged rate": {"family": "static", "terms": [*TERMS, {"lagged_rate": True}]},
    "direct": {"outcome_months": 12},
    "two_step": {"family": "two_step"},
    "mixed_effects": {"family": "mixed_effects"},
    "prepayment": {"columns": {"prepaid": "prepaid"}},
}


@pytest.mark.parametrize("name", SPECS)
def test_a_lifetime_starts_with_the_score_and_a_replay_is_its_own_paths(loans, name):
    panel = simulated_panel(periods=48)
    rows = panel.assign(prepaid=(panel.index % 47 == 0) & (panel["default"] == 0))
    model = lt.calibrate(rows, {"terms": TERMS, **SPECS[name]}, series={"u": RATE})
    version = Version.parse(model.to_dict())
    family = family_of(version)
    book = family.book(read(loans), Reading())

    def curves(scenario, periods, lifetime):
        forecast = Forecast(family, book, scenario, periods, lifetime=lifetime)
        return [own(slice(0, 5)) for own in forecast.spread_curves()]

    for lifetime, score in zip(curves(BASELINE, 24, True), curves(BASELINE, 12, False), strict=True):
        np.testing.assert_allclose(lifetime[:12], score, rtol=1e-12)

    tape = loans.assign(exposure=100.0)
    provided = model.provision(tape, lgd=0.4).loans["unrounded_ecl"]
    np.testing.assert_allclose(provided, 40 * model.score(tape)["pd"], rtol=1e-6)

    if name != "lagged rate":
        window = version.history[3:9]
        factors = [
            lt.FactorPath(
                chain, [own.every_factor[chain] for own in window][:: version.spec.window], unit="logit"
            )
            for chain in window[0].every_factor
        ]
        written = lt.Scenario(
            "s", factors=factors, macro=[lt.MacroPath("u.lag2", set=RATE["2020-02":"2020-07"].tolist())]
        )
        replay = lt.Scenario("s", replay=Replay("2020-04", "2020-09"))
        np.testing.assert_allclose(curves(replay, 24, True), curves(written, 24, True), rtol=1e-8)
