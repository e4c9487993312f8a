import pytest

import loantide as lt
from loantide_service.database import now
from tests.data import BY_HAND_LOANS, BY_HAND_VERSION, simulated_panel

VERSIONS = "/v1/models/m/versions"


def test_a_draft_is_used_only_when_asked_for(api):
    assert api.publish(approve=False)["status"] == "draft"
    assert "no approved version" in api.score(BY_HAND_LOANS, 404)["detail"]
    assert api.score(BY_HAND_LOANS, version=1)["warnings"] == ["Version 1 is a draft."]
    approved = api.call(f"{VERSIONS}/1/approval")
    assert approved["status"] == "approved"
    assert api.call(f"{VERSIONS}/1/approval") == approved
    assert api.score(BY_HAND_LOANS)["version"] == 1


def test_the_latest_calibration_date_wins_and_then_the_highest_number(api):
    for day in ["2024-06-30", "2024-12-31", "2024-12-31", "2024-09-30"]:
        api.publish(calibration_date=day)
    assert api.score(BY_HAND_LOANS)["version"] == api.read("/v1/models/m")["version"] == 3
    assert api.score(BY_HAND_LOANS, as_of="2024-12-30", period="2025-01")["version"] == 4
    assert api.score(BY_HAND_LOANS, as_of="2024-12-31", version=1)["version"] == 1
    assert "2024-01-01" in api.score(BY_HAND_LOANS, 404, as_of="2024-01-01")["detail"]


def test_known_at_sees_the_registry_as_it_was(api):
    before = now()
    api.publish()
    api.publish(approve=False)
    then = now()
    api.call(f"{VERSIONS}/2/approval")
    api.call(f"{VERSIONS}/1/retirement")
    api.publish()
    assert api.score(BY_HAND_LOANS)["version"] == 3
    assert api.score(BY_HAND_LOANS, known_at=then.isoformat())["version"] == 1
    unescaped = api.get(f"{VERSIONS}?known_at={then.isoformat()}").json()
    assert [own["status"] for own in unescaped["items"]] == ["approved", "draft"]
    api.score(BY_HAND_LOANS, 404, known_at=before.isoformat())
    assert api.read("/v1/models", known_at=before.isoformat())["items"] == []


def test_retirement_is_final(api):
    api.publish()
    assert api.call(f"{VERSIONS}/1/retirement")["status"] == "retired"
    api.call(f"{VERSIONS}/1/approval", status=409)
    api.observe(BY_HAND_LOANS, 409)
    api.call(f"{VERSIONS}/2/retirement", status=404)


def test_a_fit_that_did_not_converge_is_not_approved_by_accident(api):
    assert api.publish(fit={"converged": False})["status"] == "draft"
    assert "force=true" in api.call(f"{VERSIONS}/1/approval", status=409)["detail"]
    assert api.call(f"{VERSIONS}/1/approval", force=True)["status"] == "approved"


@pytest.mark.parametrize("period", ["2021-03", "2022-07", "2023-01", "2023-06"])
def test_a_version_read_scores_the_same_elsewhere(api, period):
    panel = simulated_panel()
    api.calibrate(panel, last_period="2022-06")
    api.observe(panel[panel.period > "2022-06"])
    book, exported = panel.tail(20), api.read(f"{VERSIONS}/1", period=period)
    api.publish(exported, model="copy")
    original = api.score(book, period=period, include="ttc,drivers")
    assert api.score(book, model="copy", include="ttc,drivers")["scores"] == original["scores"]
    assert lt.Model.from_dict(exported).score(book).pd.tolist() == [row["pd"] for row in original["scores"]]
    assert api.read(f"{VERSIONS}/1")["state"]["period"] == "2022-07"


def test_an_import_that_does_not_fit_changes_nothing(api):
    assert (
        "fico"
        in api.publish(parameters={**BY_HAND_VERSION["parameters"], "coefficients": {}}, status=422)["detail"]
    )
    assert "state" in api.publish(state=None, status=422)["detail"]
    api.publish(model="a b", status=422)
    api.read("/v1/models/m", 404)
    api.publish()
    quarterly = {**BY_HAND_VERSION["spec"], "frequency": "quarterly"}
    assert "another name" in api.publish(spec=quarterly, status=409)["detail"]


def test_pages_hold_every_item_once(api):
    for name in "edcba":
        api.publish(model=name)
        api.publish()
    for path, key, expected in [
        ("/v1/models", "name", list("abcdem")),
        (VERSIONS, "version", [1, 2, 3, 4, 5]),
    ]:
        pages = [api.read(path, limit=2)]
        while pages[-1]["next"]:
            pages.append(api.read(path, limit=2, cursor=pages[-1]["next"]))
        assert [item[key] for page in pages for item in page["items"]] == expected
    api.read(VERSIONS, 422, cursor="x")
