"""``loantide demo``: the whole job on a synthetic mortgage book, through the real service."""

import os
import re
from itertools import count
from pathlib import Path
from typing import Any

import pandas as pd

from loantide import synthetic_mortgages
from loantide.files import replacing
from loantide.reports import stress_report
from loantide.version import Version
from loantide_service.cli import summaries, terminal
from loantide_service.cli.demo import figures
from loantide_service.cli.demo.client import Client, connected
from loantide_service.cli.demo.figures import heading, note
from loantide_service.cli.installation import keys, serving
from loantide_service.settings import Settings

NAME = "demo-mortgages"
# The book's default rate is at its lowest in 2018 and climbs through 2019, which gives the factor work to do.
LAST_FITTED = "2018-12"
NEW_MONTHS = [f"2019-{month:02}" for month in range(1, 13)]
COMING = "2020-01"
LGD = 0.25

SPEC = {
    "family": "gas",
    "terms": [
        {"column": "fico"},
        {"column": "ltv"},
        {"column": "dti"},
        {"column": "age", "ages": True, "knots": [24]},
        {"column": "purpose", "categorical": True, "levels": ["purchase", "refinance", "cash_out"]},
    ],
}
SCENARIOS = [
    {"name": "baseline"},
    {"name": "adverse", "shocks": [{"factor": "cycle", "size": 1, "unit": "sd"}]},
    {
        "name": "severe",
        "shocks": [{"factor": "cycle", "size": 2, "unit": "sd"}],
        "covariates": [{"column": "ltv", "multiply": 1.25}],
    },
]
ABOUT = (
    "The loans are synthetic. Adverse lifts the cycle by one standard deviation. Severe lifts it by two, "
    f"and takes a fifth off house prices. A default loses {LGD:.0%} of its exposure."
)


def run_demo(loans: int) -> None:
    # A database or dataset store that the environment names may be a real one, so only the home is kept.
    settings = Settings.model_construct(home=serving.load_settings().home)
    heading("Loantide demo")
    note("The data are synthetic: no loan is real. Their default rate follows the published")
    note("yearly rates of Freddie Mac loans (Sentjens, 2023).")
    with (
        serving.in_background(settings) as url,
        keys.borrowed_key(settings, "demo") as key,
        connected(url, key) as client,
    ):
        with terminal.progress("Drawing the synthetic book"):
            panel = synthetic_mortgages(loans)
        client.wait_until_ready()
        demo = Demo(client, panel)
        demo.calibrate()
        before, _ = demo.score(3, NEW_MONTHS[0])
        demo.advance()
        after, book = demo.score(5, COMING)
        figures.show_change(before, after)
        report = demo.write_report(demo.simulate(book), settings.home)
    _next_steps(demo.name, book, settings.home)
    if key:
        note("This installation has keys, so add -H 'Authorization: Bearer YOUR_KEY' to each.")
    heading("The stress report")
    note("Its charts and tables are in one file. Open it in a browser:")
    note(f"  {report.as_uri()}")


class Demo:
    def __init__(self, client: Client, panel: pd.DataFrame) -> None:
        self._client, self._panel = client, panel
        # Observations reach every version of a model, so the demo never uses one that exists.
        taken = {model["name"] for model in client.items("/v1/models")}
        names = (f"{NAME}-{number}" if number > 1 else NAME for number in count(1))
        self.name = next(name for name in names if name not in taken)
        self._model = f"/v1/models/{self.name}"
        self._warned: set[str] = set()

    def calibrate(self) -> None:
        heading("1. Upload the history", "POST /v1/datasets")
        history = self._panel[self._panel["period"] <= LAST_FITTED]
        with terminal.progress("Uploading"):
            dataset = self._client.post_table("/v1/datasets", history)
        note(f"{dataset['rows']:,} loan-months of {history['loan'].nunique():,} loans, to {LAST_FITTED}")
        self._warn(dataset)

        heading("2. Calibrate and approve", f"POST {self._model}/calibrations")
        request = {"dataset": dataset["id"], "spec": SPEC}
        version = self._client.run("Calibrating", f"{self._model}/calibrations", request)
        self._client.post(f"{self._model}/versions/{version['version']}/approval")
        summaries.show_estimates(Version.parse(version), stderr=False)
        note(f"Version {version['version']} of {self.name} is approved.")
        self._warn(version["fit"])
        figures.show_years(self._client.items(f"{self._model}/factors"))

    def score(self, step: int, month: str) -> tuple[pd.DataFrame, str]:
        """The loans alive at the start of ``month`` with their PDs, and the dataset that holds them."""
        heading(f"{step}. Score the book of {month}", f"POST {self._model}/scores")
        book = self._month(month).drop(columns=["period", "default", "prepaid"])
        dataset = self._client.post_table("/v1/datasets", book)["id"]
        answer = self._client.post(f"{self._model}/scores?include=ttc", {"dataset": dataset})
        scored = book.merge(pd.DataFrame(answer["scores"]), on="loan", validate="one_to_one")
        figures.show_bands(scored)
        self._warn(answer)
        return scored, dataset

    def advance(self) -> None:
        heading("4. Post each new month", f"POST {self._model}/observations")
        answers: list[Any] = []
        with terminal.progress("Posting") as progress:
            for month in NEW_MONTHS:
                answers.append(self._client.post_table(f"{self._model}/observations", self._month(month)))
                progress(len(answers) / len(NEW_MONTHS))
        figures.show_months(answers)
        self._warn(*answers)

    def simulate(self, book: str) -> Any:
        heading("6. Simulate losses", f"POST {self._model}/simulations")
        request = {"portfolio": {"dataset": book}, "lgd": LGD, "seed": 1, "scenarios": SCENARIOS}
        losses = self._client.run("Simulating", f"{self._model}/simulations", request | {"by_period": True})
        note("Adverse lifts the cycle by one standard deviation. Severe lifts it by two, and takes")
        note(f"a fifth off house prices. A default loses {LGD:.0%} of its exposure.")
        summaries.show_losses(losses, stderr=False)
        self._warn(losses)
        return losses

    def write_report(self, losses: Any, home: Path) -> Path:
        path = home.resolve() / "reports" / f"{self.name}.html"
        with terminal.progress("Writing the report"):
            version = self._client.get(f"{self._model}/versions/1", period=COMING)
            page = stress_report(losses, model=version, title=f"Stress report: {self.name}", note=ABOUT)
            path.parent.mkdir(exist_ok=True)
            with replacing(path) as scratch:
                scratch.write_text(page, encoding="utf-8")
        return path

    def _month(self, month: str) -> pd.DataFrame:
        return self._panel[self._panel["period"] == month]

    def _warn(self, *answers: Any) -> None:
        """A warning that comes back each month with other figures is shown the first time."""
        for warning in (warning for answer in answers for warning in answer["warnings"]):
            kind = " ".join(re.findall(r"[a-z]+", warning.lower())[:5])
            if kind not in self._warned:
                self._warned.add(kind)
                terminal.warn([warning])


def _next_steps(name: str, book: str, home: Path) -> None:
    heading("What to try next")
    note(f"The model {name} is kept in {home.resolve()}.")
    for variable in ("LOANTIDE_DATABASE_URL", "LOANTIDE_DATASETS_URL"):
        if os.environ.get(variable):
            note(f"The demo did not use {variable}. Unset it to serve what the demo made.")
    note("Start the service with `loantide serve` (`make serve` in a checkout), open")
    note("http://127.0.0.1:8000 for its pages or /docs for its API, or run:")
    note()
    model = f"http://127.0.0.1:8000/v1/models/{name}"
    loan = '{"loan": "A1", "fico": 680, "ltv": 90, "dti": 40, "age": 18, "purpose": "cash_out"}'
    post = "-H 'Content-Type: application/json' -d"
    note(f"  curl '{model}/scores?include=ttc,drivers' \\")
    note(f"    {post} '{{\"loans\": [{loan}]}}'")
    note(f"  curl '{model}/scores?horizon_months=36' -o scores.csv -H 'Accept: text/csv' \\")
    note(f'    {post} \'{{"dataset": "{book}"}}\'')
    note(f"  curl {model}/factors")
