"""What the reading routes say when a selector or a page gives less than was asked for."""

import json

from tests.data import BY_HAND_LOANS, BY_HAND_VERSION


def month(period, **cells):
    return [{**loan, "period": period, "default": 0, **cells} for loan in BY_HAND_LOANS]


def test_a_version_read_beyond_its_observations_warns_as_a_score_does(api):
    api.publish()
    for query in ({"period": "2026-01"}, {"as_of": "2025-12-31"}):
        warnings = api.read("/v1/models/m/versions/1", **query)["warnings"]
        assert len(warnings) == 1
        assert warnings == api.score(BY_HAND_LOANS, **query)["warnings"]
    assert api.read("/v1/models/m/versions/1")["warnings"] == []


def test_a_path_cut_short_as_a_table_names_the_cursor_of_the_rest(api):
    api.publish()
    api.observe(month("2025-01"))
    first = api.get("/v1/models/m/factors?limit=1", headers={"Accept": "text/csv"})
    [warning] = json.loads(first.headers["Loantide-Warnings"])
    rest = api.get(f"/v1/models/m/factors?{warning.split()[-1].rstrip('.')}", headers={"Accept": "text/csv"})
    assert [own.text.splitlines()[1][:9] for own in (first, rest)] == ['"2025-01"', '"2025-02"']
    assert "Loantide-Warnings" not in rest.headers


def test_as_of_lists_the_observations_of_the_periods_that_had_ended(api):
    api.publish()
    api.observe(month("2025-01") + month("2025-02"))
    for day, periods in {"2025-02-27": ["2025-01"], "2025-02-28": ["2025-01", "2025-02"]}.items():
        assert [own["period"] for own in api.read("/v1/models/m/observations", as_of=day)["items"]] == periods


def test_a_stale_version_in_force_names_a_remedy_that_works(api):
    api.publish()
    api.observe(month("2025-01"))
    parameters = {**BY_HAND_VERSION["parameters"], "coefficients": {"intercept": -9, "ltv": 0.03}}
    assert api.publish(spec={"terms": ["ltv"]}, parameters=parameters)["stale"]
    assert "restate=true" in api.observe(month("2025-02", ltv=80), 409)["detail"]
    api.observe(month("2025-01", ltv=80), restate=True)
    assert api.observe(month("2025-02", ltv=80))["version"] == 2
