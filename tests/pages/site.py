"""What the pages are tested on. All of it is synthetic."""

from datetime import timedelta

from loantide_service.database import now
from loantide_service.runs import store
from tests.api import WAIT
from tests.data import simulated_panel

MARKUP = "<i id=x>&amp;</i>"
"""A level, a scenario and a spec have this name."""
PANEL = simulated_panel(400, 48, a=0.1).replace({"purpose": {"refinance": MARKUP}})
SPEC = {"terms": ["fico", "ltv", {"column": "purpose", "categorical": True, "levels": ["purchase", MARKUP]}]}
SCENARIOS = [{"name": "baseline"}, {"name": MARKUP, "shocks": [{"factor": "cycle", "size": 2, "unit": "sd"}]}]


class Site:
    def __init__(self, client, database):
        self.client, self.database, self.url = client, database, str(client.base_url).rstrip("/")
        self.when_empty = {path: client.get(path).text for path in ("/", "/runs")}
        self.runs = {}
        """Ids, by kind or status."""
        history = {"dataset": self.upload(PANEL)}
        static = {"family": "static", "terms": ["fico"]}
        self.run("calibrations", **history, spec=SPEC, last_period="2022-12", approve=True)
        self.run("calibrations", **history, spec=static, last_period="2022-12", calibration_date="2023-01-15")
        book = {"portfolio": {"dataset": self.upload(PANEL[PANEL.period == "2023-01"])}, "lgd": 0.4}
        weighted = [own | {"weight": 0.5} for own in SCENARIOS]
        provision = {"scenarios": weighted, "lifetime_months": 24, "segments": ["purpose"]}
        opening = self.run("provisions", **book, **provision)
        self.post("/v1/models/home/observations", PANEL[PANEL.period.between("2023-01", "2023-11")])
        book["portfolio"] = {"dataset": self.upload(PANEL[PANEL.period == "2023-12"])}
        self.run("movements", opening=opening, closing=self.run("provisions", **book, **provision))
        self.run("capital", **book, asset_class="residential_mortgage")
        drawn = {**book, "paths": 1000, "seed": 1}
        self.run("simulations", **drawn, scenarios=SCENARIOS, segments=["purpose"])
        self.run("impulse-responses", **drawn, horizon_months=12)
        self.run("reverse-stresses", **drawn, target=2e7)
        specs = {MARKUP: static}
        self.run("backtests", **history, specs=specs, horizons_months=[12], paths=200, seed=1, by=["purpose"])
        study = {"windows_months": [12, 24], "forecasts": 0, "cycles": None, "seed": 1}
        self.run("sample-length-studies", **history, spec=static, **study)
        self.run("selections", **history, spec=static)
        problem = {
            "title": "Unprocessable Entity",
            "status": 422,
            "detail": f"{MARKUP} is no number.",
            "errors": [],
        }
        self.runs["failed"] = self.plant(status="failed", error=problem, finished_at=now())
        self.runs["cancelled"] = self.plant(status="cancelled", finished_at=now())

    def post(self, path, table=None, **body):
        sent = {"json": body} if table is None else {"content": table.to_parquet(index=False)}
        answer = self.client.post(path, headers=WAIT, **sent)
        assert answer.is_success, answer.text
        return answer.json()

    def upload(self, table):
        return self.post("/v1/datasets", table)["id"]

    def run(self, route, model="home", **body):
        run = self.post(f"/v1/models/{model}/{route}", **body)
        assert run["status"] == "succeeded", run["error"]
        if model == "home":
            self.runs[run["kind"]] = run["id"]
        return run["id"]

    def result(self, kind):
        return self.client.get(f"/v1/runs/{self.runs[kind]}").json()["result"]

    def plant(self, model="home", **state):
        """A run in a state that a real one passes through too quickly. No worker takes it."""
        with self.database.write() as connection:
            fields = {"kind": "simulation", "model": model, "caller": "test", "warnings": []}
            identifier = store.add_run(connection, **fields, request={"name": MARKUP})
            state = {"lease_until": now() + timedelta(hours=1), **state}
            connection.execute(store.runs.update().where(store.runs.c.id == identifier).values(state))
        return identifier
