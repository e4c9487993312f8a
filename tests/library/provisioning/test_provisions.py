import json
import re
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from pydantic import ValidationError

import loantide as lt
from loantide.provisioning import policy, results
from loantide.provisioning.overlays import Overlay
from loantide.provisioning.request import Provisioning
from loantide.provisioning.rounding import apportion, whole_cents
from loantide.provisioning.staging import REASONS
from loantide.tables.reading import read
from loantide.version import Version
from tests import prepaying, served_risks
from tests.data import PANEL_SPEC, simulated_panel
from tests.library.joint import loan_version, preset_like
from tests.library.provided import provide, provisioner, static, tape
from tests.manual import examples, page

GIVEN = {"stage_column": "own"}


def overlay(name="extra", **fields):
    return {"name": name, "reason": "Judgement", **fields}


def exact(amounts):
    return sum(Decimal(repr(float(own))) for own in amounts)


def test_the_reference_loan_is_provided_with_1250():
    assert provide(tape([0.005], exposure=1e6), lgd=0.25).ecl == 1250


def test_the_three_loans_give_the_figures_on_the_page(capsys):
    names = {}
    exec(*examples("provisions.md", "python"), names)
    assert capsys.readouterr().out.strip() == examples("provisions.md", "text")[0].strip()
    loans = names["provisions"].loans
    by_hand = [40_000 * 0.02 / 1.05, 80_000 * (0.05 / 1.05 + 0.95 * 0.05 / 1.05**2), 20_000]
    np.testing.assert_allclose(loans.unrounded_ecl, by_hand)
    shown = re.findall(r"\| (\d), `(\w+)` \|.*\| ([\d,.]+) \|", page("provisions.md"))
    assert shown == [(str(own.stage), own.reason, f"{own.model_ecl:,.2f}") for own in loans.itertuples()]


def test_the_pages_mention_every_field_and_their_examples_are_valid():
    staging = [*policy.StagingPolicy.model_fields, *policy.OriginationPd.model_fields, *REASONS]
    staging += policy.Probation.model_fields
    assert [name for name in staging if not re.search(f'[`"]{name}[`"]', page("staging.md"))] == []
    fields = [*results.ProvisionSummary.model_fields, *Overlay.model_fields]
    assert [name for name in fields if f"`{name}`" not in page("provisions.md")] == []
    assert policy.StagingPolicy(**json.loads(*examples("staging.md", "json"))).probation
    request, overlay = map(json.loads, examples("provisions.md", "json"))
    assert Provisioning(**request).discount
    assert Overlay(**overlay).amount


@pytest.mark.parametrize("seed", range(5))
def test_loans_stages_segments_and_overlays_sum_to_the_cent(seed):
    random = np.random.default_rng(seed)
    loans = tape(
        random.uniform(0, 0.2, 500),
        exposure=random.lognormal(3 + 3 * seed, 2, 500),
        own=random.integers(1, 4, 500),
        region=random.choice(["north", "NA", None], 500),
    )
    overlays = [
        overlay("a", amount=1234.57),
        overlay("b", multiplier=0.77, stage=2),
        overlay("c", amount=-3.33, segment={"region": "NA"}),
    ]
    found = provide(loans, staging=GIVEN, segments=["region"], overlays=overlays, lifetime_months=12 + seed)
    summary, rows = found.summary, found.loans
    for name in ("ecl", "model_ecl", "overlay"):
        total = exact([getattr(summary, name)])
        assert (
            exact(rows[name]) == exact(found.by("region")[name]) == exact(found.by("reason")[name]) == total
        )
        assert exact(found.by("stage")[name]) == total
        assert exact(getattr(own, name) for own in summary.segments["region"]) == total
    assert exact(found.tables["segments"]["ecl"].to_pylist()) == 2 * exact([found.ecl])
    assert (exact(rows["overlay[a]"]), exact(rows["overlay[c]"])) == (Decimal("1234.57"), Decimal("-3.33"))
    assert summary.overlays[1].amount == pytest.approx(-0.23 * summary.stages[1].model_ecl, abs=0.006)
    assert summary.model_ecl == round(summary.unrounded_ecl, 2)
    assert (rows.model_ecl - rows.unrounded_ecl).abs().max() < 0.01
    assert (rows.ecl_12m <= rows.ecl_lifetime).all()
    assert (rows.model_ecl <= rows.ecl_lifetime)[rows.stage < 3].all()
    assert not rows["overlay[c]"][loans.region != "NA"].any()


@pytest.mark.parametrize("seed", range(20))
def test_rounding_keeps_the_total_and_moves_nothing_by_a_cent(seed):
    random = np.random.default_rng(seed)
    amounts = random.choice([0, 0.3, 0.5, 7, *random.lognormal(seed, 2, 3)], 50)
    cents, shares = whole_cents(amounts), apportion(10 ** (seed % 15), amounts)
    assert abs(cents.sum() - amounts.sum()) <= 0.501
    assert np.abs(cents - amounts).max() < 1
    assert shares.sum() == 10 ** (seed % 15)
    assert np.abs(shares - amounts / amounts.sum() * shares.sum()).max() < 1.001


def test_tiny_and_huge_books_keep_their_total():
    assert provide(tape([0.00123] * 3, exposure=1)).ecl == pytest.approx(0.001845, rel=1e-6)
    assert provide(tape([0.004] * 1000, exposure=1), decimals=2).ecl == 2
    assert provide(tape([0.1], exposure=1e16)).ecl == pytest.approx(5e14)
    assert provide(tape([0.1], exposure=0)).summary.coverage is None
    with pytest.raises(lt.InputError, match="thousands or millions"):
        provide(tape([0.1], exposure=1e18))


def test_scenarios_are_weighted_and_a_loan_is_staged_on_its_weighted_pd():
    loans = tape([0.02, 0.02], then=[0.02, 0.01])
    worse = lt.CovariateShock("x", add=float(tape([0.05]).x[0] - loans.x[0]))
    scenarios = [lt.Scenario("calm", weight=0.75), lt.Scenario("storm", covariates=[worse], weight=0.25)]
    staging = {"relative_rise": 2, "origination": {"annual_pd_column": "then"}}
    found = provide(loans, scenarios=scenarios, staging=staging, lifetime_months=12)
    assert [(own.name, own.ecl) for own in found.summary.scenarios] == [("calm", 20), ("storm", 50)]
    assert (found.ecl, found.loans.stage.tolist()) == (27.5, [1, 2])


def test_overlays_do_not_compound_and_two_halves_release_exactly_all():
    loans = tape([0.1, 0.3])
    found = provide(loans, overlays=[overlay("a", amount=100), overlay("b", multiplier=1.5)])
    assert (found.loans.ecl.tolist(), found.summary.model_ecl) == ([100, 300], 200)
    halves = [overlay("a", multiplier=0.5), overlay("b", multiplier=0.5)]
    assert provide(tape([0.1] * 4, exposure=100.2), overlays=halves).loans.ecl.tolist() == [0] * 4


def test_an_amount_goes_by_exposure_where_the_model_provides_nothing():
    found = provide(tape([0.1] * 2, exposure=[100, 300]), lgd=0, overlays=[overlay(amount=8)])
    assert found.loans.ecl.tolist() == [2, 6]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"amount": -50.01}, "below 0"),
        ({"amount": 5, "stage": 3}, "covers no loan"),
        ({"amount": 5, "segment": {"region": "nroth"}}, "no loan is in"),
        ({"multiplier": 2, "segment": {"area": "north"}}, 'needs the column "area"'),
        ({"multiplier": 2, "amount": 1}, "needs one of"),
    ],
)
def test_an_overlay_that_cannot_be_booked_is_refused_by_name(fields, message):
    with pytest.raises((lt.InputError, ValidationError), match=f'"extra".*{message}'):
        provide(tape([0.1], region="north"), overlays=[overlay(**fields)])


def test_ids_come_back_as_sent_and_a_grouped_row_equals_its_loans():
    ids = ["007", " b", "007"]
    single = provide(tape([0.1] * 3, loan=ids))
    assert single.loans.loan.tolist() == ids
    assert any("share their id" in line for line in single.warnings)
    grouped = provide(tape([0.1], n=3).drop(columns="loan"), static(columns={"count": "n"}))
    assert grouped.summary.stages == single.summary.stages
    assert grouped.loans[["loan", "count", "ecl"]].to_numpy().tolist() == [[1, 3, 150]]


def test_a_segment_never_takes_the_place_of_a_result():
    found = provide(tape([0.1] * 201, stage="x", rule_stage=3), segments=["stage", "rule_stage", "loan"])
    assert list(found.loans)[-3:] == ["segment[stage]", "segment[rule_stage]", "segment[loan]"]
    assert list(found.summary.segments) == ["stage", "rule_stage"]
    assert any("201 segments" in line for line in found.warnings)
    with pytest.raises(lt.InputError, match='"area"'):
        provisioner(tape([0.1]), segments=["area"])


@pytest.mark.parametrize("suffix", ["csv", "parquet", "xlsx"])
def test_a_saved_table_reads_back(tmp_path, suffix):
    found = provide(tape([0.0123, 0.2]))
    for name in found.tables:
        found.save(path := tmp_path / f"{name}.{suffix}", table=name)
        assert exact(read(path).column("ecl").to_pylist()) == exact([found.ecl])
    with pytest.raises(lt.InputError, match="names no format"):
        found.save(tmp_path / "loans.txt")


def fitted(panel, spec):
    last = panel[panel.period == panel.period.max()].head(20)
    return lt.calibrate(panel, spec).to_dict(), last.assign(began=last.period)


def panel_family(**spec):
    panel = simulated_panel(400, 40)
    return fitted(panel.assign(rate=np.sin(panel.period.factorize()[0] / 4)), PANEL_SPEC | spec)


FAMILIES = {
    "static": lambda: panel_family(family="static"),
    "gas": panel_family,
    "twelve_months": lambda: panel_family(outcome_months=12),
    "mixed_effects": lambda: panel_family(family="mixed_effects", by="purpose", terms=["fico"]),
    "two_step": lambda: panel_family(family="two_step", terms=["fico", {"column": "rate", "macro": True}]),
    "prepaying": lambda: fitted(prepaying.PANEL, prepaying.SPEC),
    "joint": lambda: (loan_version(), tape([0.1, 0.2], ltv=80, began="2025-01")),
    "rated": lambda: (preset_like(), pd.DataFrame({"rating": ["A", "B"], "firms": 5, "began": "2025-01"})),
    "competing_risks": lambda: (
        served_risks.risks_version(),
        served_risks.tape().assign(began=lambda own: [str(pd.Period("2010Q1") - age) for age in own.age]),
    ),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_every_family_provides_its_scores_and_stage_1_never_exceeds_lifetime(family):
    document, loans = FAMILIES[family]()
    loans, version = loans.assign(exposure=1e5, lgd=0.4), Version.parse(document)
    pds = lt.Model(version).score(loans).pd.to_numpy()
    assert provide(loans, version).ecl == pytest.approx((4e4 * pds * loans.get("firms", 1)).sum(), abs=0.01)
    staging = {"relative_rise": 3, "origination": {"period_column": "began"}}
    found = provide(loans, version, staging=staging, discount={"rate": 0.05}, lifetime_months=36).loans
    assert (found.ecl_12m < found.ecl_lifetime).all()
    unmoved = family in ("static", "joint", "rated", "competing_risks")
    np.testing.assert_allclose(found.pd_origination, found.pd_lifetime, rtol=1e-6 if unmoved else 0.3)
