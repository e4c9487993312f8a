"""Schemathesis' requests and checks, against the installation that the walk filled."""

import json
import time
from contextlib import closing
from http.client import HTTPConnection

import pytest
import requests
import schemathesis
from schemathesis.engine import Status, events

from loantide_service.cli.installation.serving import in_background
from loantide_service.settings import Settings
from loantide_service.web.answers import TABLE_TYPES
from tests.contract.document import FILE, OPERATIONS
from tests.contract.walk import PLACES

pytestmark = pytest.mark.xdist_group("contract")
CONFIG = {
    "seed": 1,
    "generation": {"max-examples": 10, "database": "none"},
    "phases": {"coverage": {"enabled": False}, "stateful": {"enabled": False}},
    # A request can fit the schema and still be wrong: a column that the table lacks, a period out of turn.
    "checks": {"positive_data_acceptance": {"enabled": False}},
}


def with_stored_examples(walked):
    """The document, with examples that name what is stored, so that a request gets past the 404."""
    text = FILE.read_text().replace("5f0c" * 16, walked.history).replace("wait=60", "wait=0")
    document = json.loads(text.replace("9b1d" * 8, walked.run).replace("4c7e" * 8, walked.run))
    for own in document["components"]["schemas"].values():
        if "dataset" in own.get("required", ()):
            own["properties"]["dataset"]["examples"] = [walked.history]
    stored = {"/v1/datasets/": walked.history, "/v1/runs/": walked.run}
    stored |= {"/v1/scenarios/": "severe", "/v1/staging-policies/": "retail", "/v1/keys/": "reader"}
    for method, path in PLACES.values():
        first = next((own for start, own in stored.items() if path.startswith(start)), None)
        if path.endswith(("vintage-effects", "vintage-curves", "past-hazards")):
            first = "risks"
        # Version 2 is retired already, so the one in force stays so.
        known = {"id": first, "name": first, "table": "loans", "number": 2 if "retirement" in path else 1}
        for parameter in document["paths"][path][method].get("parameters", ()):
            if parameter["in"] == "path" and known.get(parameter["name"]):
                parameter["schema"]["examples"] = [known[parameter["name"]]]
    return document


def without_repeats(document):
    """Each object that bodies share is whole where it is first used, and has only its required fields later.

    A spec alone has over a thousand cases, and one class checks it for all the routes that take one.
    """
    schemas, seen = document["components"]["schemas"], set()

    def inlined(part, whole=False):
        if isinstance(part, list):
            return [inlined(own) for own in part]
        if not isinstance(part, dict):
            return part
        if "$ref" in part:
            name = part["$ref"].rpartition("/")[2]
            part = schemas[name] | {key: own for key, own in part.items() if key != "$ref"}
            if name in seen and not whole and "properties" in part:
                part = {key: own for key, own in part.items() if key not in ("default", "examples")}
                part["properties"] = {field: part["properties"][field] for field in part.get("required", ())}
            seen.add(name)
        return {key: inlined(own) for key, own in part.items()}

    for method, path in PLACES.values():
        for content in document["paths"][path][method].get("requestBody", {}).get("content", {}).values():
            content["schema"] = inlined(content["schema"], whole=True)
    return document


@pytest.fixture(scope="module")
def load(walked, tmp_path_factory):
    # Runs are queued and never done: the walk has seen their results.
    settings = Settings(home=walked.home, workers=0, max_paths=100_000, max_queued_runs=100_000)
    for media_type in TABLE_TYPES:
        schemathesis.serializer.alias(media_type, "application/octet-stream")
    with in_background(settings) as url, pytest.MonkeyPatch.context() as patch:
        patch.chdir(tmp_path_factory.mktemp("fuzzing"))
        patch.setenv("NO_PROXY", "127.0.0.1")
        while requests.get(f"{url}/ready").status_code != 200:
            time.sleep(0.05)
        config = CONFIG | {"base-url": url, "headers": walked.headers}
        yield lambda own: schemathesis.openapi.from_dict(own, config=schemathesis.Config.from_dict(config))


@pytest.fixture(scope="module")
def schema(walked, load):
    return load(without_repeats(with_stored_examples(walked)))


def send(connection, case, headers):
    """Lighter than ``case.call``, which matters over thousands of cases."""
    request = requests.Request(**case.as_transport_kwargs(headers=headers)).prepare()
    connection.request(request.method, request.path_url, request.body, request.headers)
    answer = connection.getresponse()
    received = {name: [value] for name, value in answer.getheaders()}
    return schemathesis.Response(answer.status, received, answer.read(), request, elapsed=0, verify=False)


@pytest.mark.parametrize("name", OPERATIONS)
def test_each_value_at_and_past_its_bounds_keeps_the_contract(walked, schema, name):
    method, path = PLACES[name]
    cases = schema.iter_coverage_cases(
        schema[path][method],
        generation_modes=list(schemathesis.GenerationMode),
        generation_config=schema.config.generation,
    )
    statuses = []
    with closing(HTTPConnection(schema.config.base_url.removeprefix("http://"), timeout=60)) as connection:
        for case in list(cases):
            response = send(connection, case, walked.headers)
            case.validate_response(response, headers=walked.headers)
            statuses.append(response.status_code)

    assert set(statuses) - {401, 403, 404, 405, 429}


def test_examples_and_random_requests_keep_the_contract(walked, load):
    schema, faults, fuzzed = load(with_stored_examples(walked)), [], set()
    for event in schemathesis.engine.from_schema(schema).execute():
        if isinstance(event, events.NonFatalError | events.FatalError):
            faults.append(getattr(event, "value", None) or event.exception)
        elif isinstance(event, events.ScenarioFinished):
            failures = [own.failure_info for each in event.recorder.checks.values() for own in each]
            faults += [f"{own.failure}\n{own.code_sample}" for own in failures if own]
            if event.status == Status.SUCCESS and event.phase.name == "FUZZING":
                fuzzed.add(event.label)
    assert not faults, "\n\n".join(map(str, faults))
    assert fuzzed == {f"{method.upper()} {path}" for method, path in PLACES.values()}
