import io

import pandas as pd
import pytest

from tests.api import PARQUET, WAIT, frame_of
from tests.data import DCR_DATE, DCR_SPEC, PANEL_SPEC, dcr_file, real_data, simulated_panel

XLSX = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
PANEL = simulated_panel()
SEVERE = {"shocks": [{"factor": "cycle", "size": 2, "unit": "sd"}], "lgd": {"add": 0.1}}
POLICY = {"days_past_due_column": "late", "probation": {"stage_2_months": 3}}
FULL = {
    "lgd": 0.4,
    "lifetime_months": 48,
    "discount": {"rate": 0.05},
    "staging": {"stored": "retail"},
    "scenarios": [{"name": "baseline", "weight": 0.7}, {"stored": "severe", "weight": 0.3}],
    "overlays": [{"name": "flood", "reason": "Not in the history", "amount": 1000}],
    "segments": ["purpose"],
}


def month(period):
    rows = PANEL[PANEL.period == period].reset_index(drop=True)
    return rows.assign(late=(rows.fico + rows.age) % 11 * 4)


def run(api, route, tape=None, query=None, **fields):
    if tape is not None:
        fields["portfolio"] = {"dataset": api.upload(tape)}
    done = api.call(f"/v1/models/m/{route}", fields, headers=WAIT, **query or {})
    assert done["status"] == "succeeded", done["error"]
    return done


def table(api, done, name="loans"):
    return frame_of(api.get(f"/v1/runs/{done['id']}/tables/{name}", headers={"Accept": PARQUET}))


@pytest.fixture
def bank(api):
    api.calibrate(PANEL, last_period="2022-09")
    api.call("/v1/scenarios/severe", SEVERE, 201)
    api.call("/v1/staging-policies/retail", POLICY, 201)
    return api


def test_the_least_request_is_pd_times_lgd_times_exposure_in_every_format(bank):
    tape = month("2022-10").assign(loan=lambda own: ["007", "=1+1", *own.loan[2:]])
    done = run(bank, "provisions", tape, lgd=0.4)
    assert done["result"]["ecl"] == pytest.approx(0.4 * tape.exposure @ bank.pds(tape), rel=1e-6)
    loans, url = table(bank, done), f"/v1/runs/{done['id']}/tables/loans"
    assert loans.loan.tolist() == tape.loan.tolist()
    assert (100 * loans.ecl).round().sum() == round(100 * done["result"]["ecl"])
    assert "'=1+1" in bank.get(url, headers={"Accept": "text/csv"}).text
    sheet = pd.read_excel(
        io.BytesIO(bank.get(url, headers={"Accept": XLSX}).content), dtype=str, engine="calamine"
    )
    assert sheet.loan.tolist() == tape.loan.tolist()
    first = bank.read(url, limit=200)
    rest = bank.read(url, cursor=first["next"])
    assert [row["ecl"] for row in first["items"] + rest["items"]] == loans.ecl.tolist()
    assert '"loans", "segments"' in bank.read(url + "s", 404)["detail"]


def test_a_run_repeats_after_later_months_restatements_versions_and_definitions(bank):
    bank.observe(month("2022-10"))
    runs = [
        run(bank, "provisions", month("2022-11"), **FULL),
        run(bank, "capital", month("2022-11"), lgd=0.2, asset_class="residential_mortgage"),
        run(
            bank,
            "reverse-stresses",
            month("2022-11"),
            lgd=0.4,
            target=1e7,
            paths=500,
            along={"stored": "severe"},
        ),
        run(
            bank,
            "simulations",
            month("2022-11"),
            lgd=0.4,
            paths=500,
            scenarios=[{"stored": "severe"}],
            contributions=True,
        ),
    ]
    assert runs[0]["request"]["staging"] == {"stored": "retail", "version": 1}
    bank.observe(month("2022-11"))
    bank.observe(month("2022-10").assign(default=0), restate=True)
    bank.calibrate(PANEL, {**PANEL_SPEC, "scaling": "identity"})
    bank.call("/v1/scenarios/severe", {"lgd": {"add": 0.3}}, 201)
    bank.call("/v1/staging-policies/retail", {**POLICY, "stage_2_after_days": 5}, 201)
    for done in runs:
        assert bank.finish(f"/v1/runs/{done['id']}/repetition", None) == done["result"]
    record = dict(runs[0]["request"])
    query = {name: record.pop(name) for name in ("version", "period", "known_at")}
    assert run(bank, "provisions", query=query, **record)["result"] == runs[0]["result"]
    assert run(bank, "provisions", month("2022-11"), **FULL)["result"]["ecl"] != runs[0]["result"]["ecl"]


def test_a_movement_joins_two_runs_to_the_cent_and_probation_carries_on(bank):
    opening = run(bank, "provisions", month("2022-10"), **FULL)
    bank.observe(month("2022-10"))
    bank.calibrate(PANEL, last_period="2022-10")
    closing = run(bank, "provisions", month("2022-11"), previous=opening["id"], **FULL)
    assert table(bank, closing).reason.str.contains("probation").any()
    done = run(bank, "movements", opening=opening["id"], closing=closing["id"])
    result = done["result"]
    assert (result["opening"], result["closing"]) == (opening["result"]["ecl"], closing["result"]["ecl"])
    *lines, last = (round(100 * result[name]) for name in table(bank, done, "stages").line)
    assert sum(lines) == last
    assert all(result[name] for name in ("new_loans", "exits", "stage_transfers", "model_version", "factor"))
    problem = bank.call("/v1/models/m/movements", {"opening": done["id"], "closing": closing["id"]}, 422)
    assert "Give a provision run" in problem["detail"]


@pytest.mark.parametrize(
    ("fields", "status", "named"),
    [
        (
            {"scenarios": [{"name": "base", "weight": 0.5}, {"stored": "severe", "weight": 0.4}]},
            422,
            '"severe" 0.4',
        ),
        (
            {"scenarios": [{"name": "base", "weight": 0.5}, {"stored": "severe"}]},
            422,
            '"severe" has no "weight"',
        ),
        ({"scenarios": [{"name": "x", "macro": [{"column": "gdp", "set": [1]}]}]}, 422, '"gdp"'),
        ({"scenarios": [{"name": "x", "shoks": []}]}, 422, "scenarios[0].shoks: Unknown field"),
        ({"scenarios": [{"stored": "severe", "version": 2}]}, 404, 'version 2 of scenario "severe"'),
        ({"staging": {"watch_list_column": "watched"}}, 422, '"watched"'),
        ({"staging": {"stored": "corporate"}}, 404, '"corporate"'),
        ({"previous": "0" * 32}, 404, "no run"),
    ],
)
def test_a_bad_request_is_refused_by_name_and_queues_nothing(api, fields, status, named):
    api.publish()
    api.call("/v1/scenarios/severe", SEVERE, 201)
    body = {"portfolio": {"loans": month("2022-10").head(3).to_dict("records")}, "lgd": 0.4, **fields}
    assert named in api.call("/v1/models/m/provisions", body, status)["detail"]
    assert api.read("/v1/runs")["items"] == []


def test_definitions_keep_every_version(api):
    first = api.call("/v1/scenarios/severe", SEVERE, 201)
    assert api.call("/v1/scenarios/severe", SEVERE, 200)["version"] == 1
    assert api.call("/v1/scenarios/severe", {"lgd": {"add": 0.2}}, 201)["version"] == 2
    api.call("/v1/staging-policies/severe", POLICY, 201)
    assert api.read("/v1/scenarios/severe", version=1)["scenario"] == first["scenario"]
    assert api.read("/v1/scenarios/severe", known_at=first["created_at"])["version"] == 1
    assert [own["version"] for own in api.read("/v1/scenarios")["items"]] == [2]
    assert [own["version"] for own in api.read("/v1/scenarios/severe/versions")["items"]] == [1, 2]
    assert len(api.read("/v1/staging-policies/severe/versions")["items"]) == 1


def test_a_repeated_score_keeps_the_scenario_that_it_had(api):
    api.publish()
    api.call("/v1/scenarios/severe", SEVERE, 201)
    tape, key = month("2022-10").head(3), {"Idempotency-Key": "one"}
    first = api.score(tape, scenario="severe", headers=key)
    assert first["scores"][0]["pd"] > 2 * api.pds(tape)[0]
    api.call("/v1/scenarios/severe", {}, 201)
    assert api.score(tape, scenario="severe", headers=key) == first
    assert api.pds(tape, scenario="severe") == pytest.approx(api.pds(tape))


def test_dcr_at_quarter_30_loses_more_under_the_severely_adverse_table(api):
    spec = {**DCR_SPEC, "terms": [*DCR_SPEC["terms"], {"column": "gdp_time"}]}
    spec["columns"] = {**spec["columns"], "maturity": "mat_time"}
    api.calibrate(dcr_file(), spec, calibration_date=DCR_DATE)
    columns = [
        {"column": "Real GDP growth", "to": "gdp_time"},
        {"column": "House Price Index (Level)", "to": "LTV_time", "use": "inverse_ratio", "base": 267.7},
    ]
    for name, file in [("base", "2a_supervisory_baseline"), ("severe", "3a_supervisory_severely_adverse")]:
        dataset = api.upload(real_data(f"fed-scenarios/2022-table_{file}_domestic.csv"))
        api.call(f"/v1/scenarios/{name}/table", {"dataset": dataset, "columns": columns}, 201)
    tape = pd.read_csv(dcr_file()).query("time == 30").dropna(subset="LTV_time").drop_duplicates("id")
    tape = tape.drop(columns="lgd_time")
    scenarios, at = [{"stored": "base", "weight": 0.8}, {"stored": "severe", "weight": 0.2}], {"period": 30}
    exposure = {"profile": "annuity", "rate_column": "interest_rate_time", "rate_unit": "percent"}
    shared = {"lgd": 0.4, "scenarios": scenarios, "exposure": exposure}
    provided = run(api, "provisions", tape, at, **shared)["result"]["scenarios"]
    simulated = run(api, "simulations", tape, at, paths=20_000, seed=1, by_period=True, **shared)["result"]
    assert provided[1]["ecl"] > 1.2 * provided[0]["ecl"]
    for exact, drawn in zip(provided, simulated["scenarios"], strict=True):
        assert abs(drawn["expected_loss"] - exact["ecl"]) < 4 * drawn["expected_loss_se"]
