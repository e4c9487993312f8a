"""Simulations with prepayment, over HTTP and in the command line's table."""

import pytest

from loantide_service.cli.summaries import show_losses
from tests.library.simulation.test_prepayments import tape, two_ways
from tests.library.versions import document


@pytest.mark.parametrize(
    ("version", "rate"), [(two_ways(), {}), (document(), {"prepayment_rate": 0.2})], ids=["model", "rate"]
)
def test_simulated_prepayments_agree_with_the_scores_and_are_shown(api, version, rate, capsys):
    api.publish(version)
    found, scores = api.simulate(tape(), **rate), api.score(tape(), **rate)["scores"]
    (own,) = found["scenarios"]
    for figure, name in (("expected_defaults", "pd"), ("expected_prepayments", "prepayment")):
        assert own[figure] == pytest.approx(sum(row[name] for row in scores), abs=4 * own[f"{figure}_se"])
    show_losses(found, stderr=False)
    (line,) = (line for line in capsys.readouterr().out.splitlines() if "Expected prepayments" in line)
    assert f"{own['expected_prepayments']:.1f}" in line


def test_a_model_without_prepayment_gives_no_figure_for_it(api):
    api.publish(document())
    assert "expected_prepayments" not in api.simulate(tape())["scenarios"][0]


def test_a_stand_in_level_reaches_a_term_of_prepayment_alone(api):
    version = two_ways()
    version["spec"]["prepayment"]["terms"].append(
        {"column": "kind", "categorical": True, "levels": ["a", "b"]}
    )
    version["parameters"]["prepayment"]["coefficients"]["kind[b]"] = 1.0
    api.publish(version)
    found = api.simulate(tape(kind="new"), query={"unknown_level": "kind:b"})
    assert found["scenarios"] == api.simulate(tape(kind="b"))["scenarios"]
