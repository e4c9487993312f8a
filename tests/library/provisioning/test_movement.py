import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pyarrow.parquet as pq
import pytest

from loantide import InputError
from loantide.presets import preset_version
from loantide.provisioning.movement import LINES, Booked, Reconciler
from loantide.provisioning.provisioner import Provisioner
from loantide.provisioning.request import Provisioning
from loantide.tables.reading import read
from loantide.timeline import at
from loantide.version import Version
from tests.library.versions import document

CAUSES = [name for name in LINES if name not in ("opening", "rounding", "closing") and "_to_" not in name]
WORSE = [{"name": "worse", "covariates": [{"column": "x", "add": 0.5}]}]
OVERLAY = [{"name": "flood", "reason": "Not in the model", "amount": 1000.01}]


def version(period="2025-01", factor=0.2, then=None, macro=None, **changes):
    """``then`` is the factor that it had in January, if ``period`` is February."""
    own = document(factor=factor, **{"columns": {"maturity": "end"}, **changes})
    own["state"]["period"] = period
    if then is not None:
        own["observed"] = [own["state"] | {"period": "2025-01", "factors": {"cycle": then}}]
    return Version.parse(own | {"macro": macro or {}})


def tape(loans=30, seed=0, **columns):
    random = np.random.default_rng(seed)
    own = {
        "loan": [f"L{number}" for number in range(loans)],
        "x": random.normal(-6, 0.7, loans),
        "exposure": random.uniform(1e3, 1e6, loans).round(2),
        "end": random.choice(["2025-09", "2026-06", "2027-03"], loans),
        "stage": np.arange(loans) % 3 + 1,
    }
    return pd.DataFrame(own | columns)


def run(model=None, loans=None, **request):
    request = Provisioning(**{"lgd": 0.4, "staging": {"stage_column": "stage"}, **request})
    return Provisioner(model or version(), read(tape() if loans is None else loans), request).run()


def moved(before, after):
    """The movement, once it is seen to sum in every direction."""
    found = Reconciler(before, after).run()
    scale = 10**found.summary.decimals
    stages = (found.stages * scale).round().astype(np.int64)
    loans = (found.loans.iloc[:, 3:] * scale).round().astype(np.int64)
    assert stages.iloc[:-1].sum().equals(stages.loc["closing"].rename(None))
    assert (stages.iloc[:, :3].sum(axis=1) == stages["total"]).all()
    assert (loans.iloc[:, :-1].sum(axis=1) == loans["closing"]).all()
    assert (loans.sum() == stages["total"][loans.columns]).all()
    assert not stages["total"].filter(like="transfers_to").any()
    for line, own in (("opening", before), ("closing", after)):
        assert found.stages.loc[line].tolist() == [*(stage.ecl for stage in own.summary.stages), own.ecl]
    assert loans["rounding"].abs().max() <= 8 * scale / 10 ** min(
        before.summary.decimals, after.summary.decimals
    )
    return found


def causes(found):
    return [name for name in CAUSES if found.loans[name].any()]


@pytest.fixture(scope="module")
def opening():
    return run()


@pytest.mark.parametrize(
    ("cause", "closing"),
    [
        (None, {"loans": tape()[::-1]}),
        ("new_loans", {"loans": pd.concat([tape(), tape(3, loan=["a", "b", "c"])])}),
        ("exits", {"loans": tape()[4:]}),
        ("stage_transfers", {"loans": tape(stage=np.arange(30) // 10 + 1)}),
        ("ageing_and_exposure", {"loans": tape(exposure=5000)}),
        ("ageing_and_exposure", {"model": version("2025-04")}),
        ("macro", {"scenarios": WORSE}),
        ("assumptions", {"discount": {"rate": 0.05}}),
        ("model_version", {"model": version(slopes={"x": 0.9}, factor=0.5)}),
        ("factor", {"model": version(factor=0.9)}),
        ("overlays", {"overlays": OVERLAY}),
    ],
)
def test_each_cause_alone_lands_in_its_own_line(opening, cause, closing):
    after = run(**closing)
    found = moved(opening, after)
    assert causes(found) == ([cause] if cause else [])
    assert getattr(found.summary, cause or "rounding") == pytest.approx(after.ecl - opening.ecl, abs=0.05)


def test_causes_together_are_the_steps_between_whole_provisions_in_the_documented_order(opening):
    staged, later = tape(stage=2), tape(stage=2, exposure=9000)
    inputs = {"loans": later, "scenarios": WORSE, "lgd": 0.5}
    steps = {
        "stage_transfers": run(loans=staged),
        "ageing_and_exposure": run(version("2025-02"), later),
        "macro": run(version("2025-02"), later, scenarios=WORSE),
        "assumptions": run(version("2025-02"), **inputs),
        "model_version": run(version("2025-02", -0.3, slopes={"x": 0.9}), **inputs),
        "factor": run(version("2025-02", 0.6, then=-0.3, slopes={"x": 0.9}), **inputs),
    }
    found = moved(opening, steps["factor"])
    expected = np.diff([opening.ecl, *(own.ecl for own in steps.values())])
    assert [getattr(found.summary, name) for name in steps] == pytest.approx(expected, abs=0.011)
    first, _, third = (own.ecl for own in opening.summary.stages)
    assert found.stages.loc["transfers_to_stage_2"].tolist() == pytest.approx(
        [-first, first + third, -third, 0]
    )


def test_a_series_is_macro_only_where_it_has_moved():
    def with_series(period, *values):
        macro = {"jobless": {"first": "2024-11", "values": values}}
        return run(version(period, macro=macro, terms=[{"series": "jobless"}], slopes={"jobless.lag1": 0.2}))

    before = with_series("2025-01", 3, 4)
    assert causes(moved(before, with_series("2025-01", 3, 5))) == ["macro"]
    flat, risen = (moved(before, with_series("2025-03", 3, 4, 9, last)) for last in (4, 6))
    assert causes(flat) == ["ageing_and_exposure"]
    assert risen.summary.ageing_and_exposure == flat.summary.ageing_and_exposure
    assert risen.summary.macro > 0


def test_a_column_that_all_loans_shared_in_calibration_is_macro():
    model = version(terms=["jobless"], slopes={"jobless": 0.2})
    record = model.state.model_dump(exclude={"projected_from"}) | {
        "period": "2024-12",
        "macro": {"jobless": 4},
    }
    model = Version.parse(model.model_dump() | {"history": [record]})
    assert causes(moved(run(model, tape(jobless=4)), run(model, tape(jobless=6)))) == ["macro"]


def test_a_new_version_may_read_other_columns_than_the_old(opening):
    before = run(version(terms=["old"], slopes={"old": 0.1}), tape(old=np.linspace(0, 2, 30)))
    model = version(terms=["new"], slopes={"new": 0.3}, columns={"maturity": "end", "exposure": "balance"})
    loans = tape(new=1.0).rename(columns={"exposure": "balance"})[::-1]
    found = moved(before, run(model, loans))
    assert causes(found) == ["model_version"]
    assert 'lacks "old"' in found.warnings[0]
    halved = moved(before, run(model, loans.assign(balance=loans["balance"] / 2)))
    assert halved.summary.ageing_and_exposure == pytest.approx(-before.ecl / 2, abs=0.02)


def test_a_scenario_that_only_the_new_version_can_run_is_part_of_the_version_and_says_so(opening):
    scenarios = [{"name": "worse", "covariates": [{"column": "new", "add": 1}]}]
    found = moved(
        opening, run(version(terms=["new"], slopes={"new": 0.3}), tape(new=0.0), scenarios=scenarios)
    )
    assert causes(found) == ["model_version"]
    assert found.warnings[0].startswith('"macro" is part of "model_version"')


def test_a_rated_book_moves_between_a_known_and_a_projected_state():
    model, loans = preset_version("corporate-ratings"), tape(6, rating="B").drop(columns="end")
    later = at(model, model.period + 3)  # A whole quarter, so that quarterly series fall due as they did.
    found = moved(*(run(own, loans, lgd=None, lifetime_months=12) for own in (model, later)))
    assert causes(found) == ["factor"]


@pytest.mark.parametrize("seed", range(6))
def test_the_movement_sums_exactly_whatever_changes(seed):
    random = np.random.default_rng(seed)

    def some(period):
        loans = tape(60, random.integers(99), stage=random.integers(1, 4, 60)).sample(45, random_state=random)
        release = {"name": "release", "reason": "Prudence", "multiplier": random.uniform(0.5, 1.5)}
        return run(
            version(period, random.normal(), slopes={"x": random.choice([1.0, 0.95])}),
            loans,
            lgd=random.choice([0.3, 0.4]),
            scenarios=WORSE[: random.integers(2)],
            overlays=[release, *OVERLAY][: random.integers(3)],
            exposure={"profile": "linear"},
            decimals=int(random.choice([0, 2])),
        )

    counts = moved(some("2025-01"), some("2025-03")).summary.loans
    assert counts["stayed"] + counts["new"] == counts["stayed"] + counts["exited"] == 45


def test_stored_runs_give_the_same_movement(opening):
    def stored(own):
        pq.write_table(own.tables["loans"], file := io.BytesIO())
        request = Provisioning.model_validate_json(own._request.model_dump_json())
        model = Version.model_validate_json(own._version.model_dump_json())
        return Booked(model, own._table, request, pq.read_table(file), own.summary.decimals)

    after = run(version("2025-02", 0.5), tape(40, 1, stage=2), scenarios=WORSE)
    assert Reconciler(stored(opening), stored(after)).run().summary == moved(opening, after).summary


def test_tapes_with_no_loan_in_common_are_all_exits_and_new_loans(opening):
    found = moved(opening, run(loans=tape(loan=np.arange(30))))
    assert causes(found) == ["new_loans", "exits"]
    assert "No loan is on both tapes" in found.warnings[0]


def test_runs_that_cannot_be_compared_are_refused(opening):
    for after, message in [
        (run(version("2024-12")), "Swap them"),
        (run(loans=tape(2, loan="same")), 'closing run: row 1, column "loan".*several rows'),
        (run(loans=tape().drop(columns="loan")), 'no column "loan"'),
        (run(version("2025Q1", frequency="quarterly")), "count periods differently"),
        (replace(Booked.of(opening), loans=opening.tables["loans"][1:]), "does not have its tape's rows"),
    ]:
        with pytest.raises(InputError, match=message):
            Reconciler(opening, after)


def test_the_stage_table_is_saved_as_it_stands(opening, tmp_path):
    found = moved(opening, run(overlays=OVERLAY))
    found.save(tmp_path / "stages.csv", table="stages")
    assert pd.read_csv(tmp_path / "stages.csv", index_col="line").to_dict() == found.stages.to_dict()
