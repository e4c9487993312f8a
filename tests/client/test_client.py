"""The client against a real service, with the library as the reference."""

import subprocess
import sys
from datetime import date

import httpx
import numpy as np
import pandas as pd
import pytest

import loantide as lt
from loantide.validating import _by_name
from loantide_client import Client, ServiceError, ServiceWarning
from loantide_client._encoding import specs_by_name
from loantide_service.access.keys import create_key
from loantide_service.cli.installation.serving import in_background
from loantide_service.context import Context
from loantide_service.settings import Settings
from tests.data import (
    BY_HAND_LOANS,
    BY_HAND_NEXT_FACTOR,
    BY_HAND_VERSION,
    PANEL_SPEC,
    simulated_panel,
)

pytestmark = [
    pytest.mark.xdist_group("client"),
    pytest.mark.filterwarnings("ignore::loantide_client.ServiceWarning"),
]
MODEL, PANEL = lt.Model.from_dict(BY_HAND_VERSION), simulated_panel(200, 24)
LOANS = pd.DataFrame(BY_HAND_LOANS).assign(loan=["=1+1", "007", "é/1"], exposure=1000.0)


class Lossy(httpx.HTTPTransport):
    """Loses the first two answers to every call, after the service has given them."""

    tries = 0

    def handle_request(self, request):
        response = super().handle_request(request)
        self.tries += 1
        if self.tries % 3 == 0:
            return response
        response.read()
        response.close()
        if self.tries % 3 == 1:
            raise httpx.ReadError("lost")
        return httpx.Response(504, text="<h1>Gateway Timeout</h1>")


@pytest.fixture(scope="module")
def client(url):
    with Client(url, trust_env=False) as client:
        client.import_version("m", MODEL, approve=True)
        yield client


@pytest.mark.parametrize(
    "loans",
    [
        LOANS,
        LOANS.iloc[[2, 0, 1]],
        LOANS.set_index("loan"),
        LOANS.assign(loan=[30, 10, 20], purpose=LOANS["purpose"].astype("category")),
        LOANS.assign(note=[1, "a", None], period=pd.Period("2025-01")),
    ],
    ids=["text", "shuffled", "indexed", "typed", "mixed"],
)
def test_scores_are_the_librarys_with_ids_order_and_index(client, loans):
    options = {"horizon_months": 6, "include": ["ttc", "drivers"]}
    scores = client.score("m", loans, **options)
    pd.testing.assert_frame_equal(scores, MODEL.score(loans, **options))
    assert (scores.attrs["version"], scores.attrs["period"]) == (1, "2025-01")
    assert client.score("m", loans, known_at=pd.Timestamp(scores.attrs["known_at"]), **options).equals(scores)


def test_a_file_and_a_stored_dataset_stand_for_a_frame(client, tmp_path):
    LOANS.to_csv(tmp_path / "loans.csv", index=False, sep=";")
    stored = client.store_dataset(LOANS)
    assert client.dataset(stored["id"])["rows"] == 3
    for table in (tmp_path / "loans.csv", stored):
        assert client.score("m", table, as_of=date(2025, 1, 1)).equals(client.score("m", LOANS))


def test_warnings_are_issued_at_the_callers_line_and_kept(client):
    with pytest.warns(ServiceWarning) as said:
        scores = client.score("m", LOANS.assign(purpose="boat"), unknown_levels={"purpose": "purchase"})
    assert scores.attrs["warnings"] == [str(own.message) for own in said]
    assert {own.filename for own in said} == {__file__}


def test_a_refusal_and_a_failed_run_name_the_row_and_column(client):
    bad = PANEL.astype({"fico": object})
    bad.loc[1, "fico"] = "7OO"
    for call in (lambda: client.score("m", bad), lambda: client.calibrate("bad", bad, {"terms": ["fico"]})):
        with pytest.raises(ServiceError, match="7OO") as caught:
            call()
        error = caught.value
        assert (error.status, error.faults[0].row, error.faults[0].column) == (422, 2, "fico")
    assert client.run(error.run_id).document["error"] == error.problem
    with pytest.raises(ServiceError, match="Unknown") as caught:
        client.simulate("m", LOANS, path=10)
    assert caught.value.faults[0].field == "path"


def test_a_name_is_only_text(client):
    for name in ("m?version=1", "m#", "m%2Fversions", "{}", "m\n"):
        with pytest.raises(ServiceError) as caught:
            client.versions(name)
        assert caught.value.faults[0].field == "name"
    for name in ("m/versions/1", "..", ""):
        with pytest.raises(ValueError, match="not a name"):
            client.request("GET", "/v1/models/{}", name)


def test_the_month_end_gives_the_librarys_figures(client):
    spec, past, last = lt.Spec.model_validate(PANEL_SPEC), PANEL.iloc[:-200], PANEL.iloc[-200:]
    shares, model = [], lt.calibrate(past, spec)
    version = client.calibrate("end", past, spec, progress=shares.append).result
    assert (version["status"], shares[-1]) == ("draft", 1)
    assert version["parameters"]["coefficients"] == pytest.approx(model.parameters.coefficients)
    client.approve("end", 1)
    rules = {"lgd": 0.4, "lifetime_months": 24, "discount": {"rate": 0.05}}
    opening = client.provision("end", last, **rules)
    client.advance("end", last)
    model, book = model.advance(last), last.drop(columns="period")
    path = client.factor_path("end")
    assert (len(path), path["factors[cycle]"].iloc[-1]) == (25, pytest.approx(model.state.factors["cycle"]))
    assert client.monitoring("end")["versions"][0]["version"] == 1

    closing = client.provision("end", book, previous=opening, wait=False, **rules)
    movement, loans = client.movement("end", opening, closing), closing.table("loans")
    assert movement.result["closing"] == pytest.approx(model.provision(book, **rules).ecl)
    assert (list(loans["loan"]), loans.attrs["period"]) == (list(book["loan"]), "2022-01")
    weights = {"asset_class": "residential_mortgage", "lgd": 0.25}
    capital = client.capital("end", book, version=1, **weights)
    assert capital.result["rwa"] == pytest.approx(model.capital(book, **weights).rwa)
    severe = lt.Scenario("severe", shocks=[lt.Shock("cycle", 2, unit="sd")])
    options = {"scenarios": [severe], "lgd": 0.4, "paths": np.int64(1000), "seed": 1}
    losses = client.simulate("end", book, **options)
    own = model.simulate(book, **options).scenarios[0].expected_loss
    assert losses.result["scenarios"][0]["expected_loss"] == pytest.approx(own)
    assert "severe" in losses.report(join=[capital])

    static = lt.Spec(family="static", terms=["fico"])
    tested = client.backtest("end", PANEL, static, horizons_months=[1], first_period="2021-11", seed=1)
    assert tested.result["performance"][0]["spec"] == "static"
    assert len(client.runs(model="end", limit=2)) == 7
    assert client.retire("end", 1)["status"] == client.version("end", 1)["status"] == "retired"


@pytest.mark.parametrize(
    ("specs", "names"),
    [
        ({"terms": ["fico"]}, ["gas"]),
        ({"family": "static"}, ["static"]),
        ({"columns": {"loan": "id"}}, ["gas"]),
        (lt.Spec(family="static"), ["static"]),
        ({"baseline": lt.Spec(), "vintage": {"terms": ["fico"]}}, ["baseline", "vintage"]),
    ],
)
def test_the_client_and_the_library_tell_one_spec_from_several_alike(specs, names):
    assert list(specs_by_name(specs)) == list(_by_name(specs)) == names


def test_a_series_comes_back_as_it_was_stored(client):
    rates = pd.Series([4.2, 4.1, 4.0], pd.date_range("2024-10", periods=3, freq="MS"))
    client.store_series("UNRATE", rates)
    frame = client.series("UNRATE")
    assert (list(frame["UNRATE"]), frame.attrs["revision"]) == (list(rates), 1)
    assert client.request("get", "/v1/series/{}", "UNRATE", as_frame=True).equals(frame)


def test_each_change_is_made_once_although_its_answers_are_lost(url, client, pauses, tmp_path):
    LOANS.to_csv(tmp_path / "month.csv", index=False)
    with Client(url, transport=Lossy()) as lossy:
        assert lossy.import_version("lossy", MODEL)["version"] == 1
        assert lossy.approve("lossy", 1)["status"] == "approved"
        lossy.advance("lossy", tmp_path / "month.csv", restate=True)
        run = lossy.simulate("lossy", LOANS, lgd=0.4, paths=1000)
        lossy.retire("lossy", lossy.import_version("lossy", MODEL)["version"])
    assert len(pauses) >= 14
    assert [own["status"] for own in client.versions("lossy")] == ["approved", "retired"]
    assert [own["id"] for own in client.runs(model="lossy")] == [run.id]
    assert len(client.request("GET", "/v1/models/lossy/observations")["items"]) == 1
    assert client.factor_path("lossy")["factors[cycle]"].iloc[-1] == pytest.approx(BY_HAND_NEXT_FACTOR)


def test_with_a_key_a_run_that_waits_times_out_and_can_be_cancelled(tmp_path):
    settings = Settings(home=tmp_path, workers=0)
    database = Context(settings).database
    key = create_key(database, "all", ["read", "score", "calibrate", "approve"], by="test")["key"]
    database.close()
    with in_background(settings) as url, Client(url, key=f"{key}\n", trust_env=False) as client:
        with Client(url, trust_env=False) as stranger, pytest.raises(ServiceError, match="401"):
            stranger.runs()
        client.import_version("m", BY_HAND_VERSION, approve=True)
        run, shares = client.simulate("m", LOANS, lgd=0.4, wait=False), []
        with pytest.raises(TimeoutError, match=run.id):
            run.wait(0.1, progress=shares.append)
        assert (set(shares), client.run(run.id).status) == ({0}, "queued")
        with pytest.raises(ServiceError, match="cancelled"):
            run.cancel().wait()


def test_it_loads_neither_the_library_nor_the_service():
    code = "import sys, loantide_client; print(*sys.modules)"
    loaded = set(subprocess.check_output([sys.executable, "-c", code], text=True).split())
    assert not loaded & {"loantide", "loantide_service", "numba", "scipy", "pydantic", "fastapi"}
