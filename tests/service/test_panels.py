import gzip

import pytest

import loantide as lt
from benchmarks.agency_files import histories, written
from loantide_service.panels import uploads
from loantide_service.settings import Settings
from tests.api import WAIT, Api, expect
from tests.data import real_data

FILES = written(histories(30), "freddie")
LOANS = "id,opened,closed,ending\nA,2020-01,2020-03,bad\nB,2020-02,,\n"


def send(api, files=FILES, status=200, headers=WAIT, **query):
    parts = [("file", (name, text)) for name, text in files.items()]
    return expect(api.post("/v1/panels/agency", files=parts, headers=headers, params=query), status)


def left_over(home):
    return [*home.glob("scratch/*/*"), *home.glob("datasets/uploads/*")]


def test_fannie_maes_2007q3_calibrates_with_its_starting_spec(api, settings):
    files = {
        name: real_data(f"fannie/{name}_2007Q3.txt").read_bytes() for name in ("Acquisition", "Performance")
    }
    run = send(api, files)
    panel = run["result"]
    assert (run["kind"], run["model"], panel["loans"], panel["defaults"]) == ("agency_panel", None, 177, 31)
    assert api.read(f"/v1/datasets/{panel['dataset']}")["rows"] == panel["rows"]
    version = api.finish("/v1/models/m/calibrations", {"dataset": panel["dataset"], "spec": panel["spec"]})
    assert (version["fit"]["converged"], version["fit"]["defaults"]) == (True, 31)
    assert version["parameters"]["coefficients"]["credit_score"] < 0
    assert left_over(settings.home) == []


def test_a_packed_body_gives_the_librarys_panel(api, settings, tmp_path):
    (text,) = written(histories(30), "fannie_113").values()
    (tmp_path / "loans").write_text(text)
    own = lt.panel_from_agency(tmp_path / "loans", out=tmp_path / "out", default_months_late=2)
    result = api.finish("/v1/panels/agency", gzip.compress(text.encode()), default_months_late=2)
    assert (settings.home / f"datasets/{result['dataset']}.parquet").read_bytes() == own.path.read_bytes()


def test_a_wrong_file_is_refused_at_once_and_a_bad_line_fails_the_run(tmp_path):
    with Api(Settings(home=tmp_path, max_body_bytes=200_000)) as api:
        assert "Give the performance" in send(api, {"o": FILES["origination.txt"]}, 422)["detail"]
        send(api, FILES | {"more": "x" * 200_000}, 413)
        cut = {"Content-Type": "multipart/form-data; boundary=b"}
        api.call("/v1/panels/agency", b"--b\r\n\r\nabc", 422, cut)
        assert api.read("/v1/runs")["items"] == []
        run = send(api, FILES | {"origination.txt": FILES["origination.txt"] + "a|b\n"})
        assert (run["status"], run["error"]["errors"][0]["row"]) == ("failed", 31)
    assert left_over(tmp_path) == []


@pytest.mark.parametrize("store", [None, "memory://panels"])
def test_queued_files_outlive_a_restart_and_those_of_a_cancelled_run_are_swept(tmp_path, monkeypatch, store):
    monkeypatch.setattr(uploads, "GRACE_SECONDS", -5)
    with Api(Settings(home=tmp_path, workers=0, datasets_url=store)) as api:
        kept, cancelled = (send(api, status=202, headers={}) for _ in range(2))
        expect(api.delete(f"/v1/runs/{cancelled['id']}"))
        send(api, status=202, headers={})
        if store is None:
            assert len(left_over(tmp_path)) == 2
    with Api(Settings(home=tmp_path, datasets_url=store)) as api:
        assert expect(api.get(f"/v1/runs/{kept['id']}", headers=WAIT))["status"] == "succeeded"


def test_an_idempotency_key_goes_by_the_files_content(api):
    headers = WAIT | {"Idempotency-Key": "k"}
    assert send(api, headers=headers)["id"] == send(api, headers=headers)["id"]
    send(api, written(histories(5), "freddie"), 422, headers)


def test_one_row_per_loan_becomes_a_stored_panel(api):
    body = {
        "dataset": api.upload(LOANS),
        "loan": "id",
        "endings": {"bad": "default"},
        "last_period": "2020-06",
    }
    panel = api.finish("/v1/panels/loans", body)
    assert (panel["rows"], panel["defaults"], panel["censored"]) == (8, 1, 1)
    assert api.read(f"/v1/datasets/{panel['dataset']}")["columns"] == panel["columns"]
    assert 'no column "loan"' in api.call("/v1/panels/loans", body | {"loan": "loan"}, 422)["detail"]
    run = api.call("/v1/panels/loans", body | {"endings": {}}, headers=WAIT)
    assert run["error"]["errors"][0]["column"] == "ending"
