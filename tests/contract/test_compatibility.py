import json

import pytest

from loantide_service.openapi.changes import breaks
from loantide_service.openapi.release import release, without_prose
from tests.contract.document import DOCUMENT, FILE

GONE = object()
SCORE = ("paths", "/v1/models/{name}/scores", "post")
SIMULATE = ("paths", "/v1/models/{name}/simulations", "post")
NAME = (*SCORE, "parameters", 0)
SCHEMAS = ("components", "schemas")
ASKED = (*SCHEMAS, "SimulationRequest", "properties")
TOLD = (*SCHEMAS, "Score", "properties")
UNIT = (*SCHEMAS, "Shock", "properties", "unit", "enum")
OPTION = {"name": "new", "in": "query", "schema": {"type": "string"}}


def changed(*place):
    """The document with the last argument put at that place, or applied to what is there."""
    *path, key, value = place
    part = document = dict(DOCUMENT)
    for step in path:
        part[step] = part[step].copy()
        part = part[step]
    if value is GONE:
        del part[key]
    else:
        part[key] = value(part[key]) if callable(value) else value
    return document


BREAKS = {
    "scores: operation removed": (*SCORE, GONE),
    "operationId changed": (*SCORE, "operationId", "other"),
    "scope changed": (*SCORE, "security", [{"key": ["admin"]}]),
    "query as_of: removed": (*SCORE, "parameters", lambda own: [p for p in own if p["name"] != "as_of"]),
    "query new: newly required": (*SCORE, "parameters", lambda own: [*own, OPTION | {"required": True}]),
    "query as_of: newly required": (*SCORE, "parameters", lambda own: [p | {"required": True} for p in own]),
    "path name: pattern changed": (*NAME, "schema", "pattern", "^[a-z]+$"),
    "path name: maxLength tightened": (*NAME, "schema", "maxLength", 8),
    "path name: now takes only listed values": (*NAME, "schema", "enum", ["m"]),
    "path name: format changed": (*NAME, "schema", "format", "uuid"),
    "body text/csv: media type removed": (*SCORE, "requestBody", "content", "text/csv", GONE),
    "200 text/csv: media type removed": (*SCORE, "responses", "200", "content", "text/csv", GONE),
    "answer 202: status removed": (*SIMULATE, "responses", "202", GONE),
    ".paths: field removed": (*ASKED, "paths", GONE),
    ".description: field removed": (*SCHEMAS, "Scenario", "properties", "description", GONE),
    ".lgd: newly required": (*SCHEMAS, "SimulationRequest", "required", ["portfolio", "lgd"]),
    ".paths: default changed from 100000 to 5000": (*ASKED, "paths", "default", 5000),
    ".paths: minimum tightened": (*ASKED, "paths", "minimum", 5000),
    ".lgd: maximum tightened": (*ASKED, "lgd", "anyOf", 0, "exclusiveMaximum", 1),
    ".lgd: type null removed": (*ASKED, "lgd", "anyOf", lambda own: own[:1]),
    ".lgd: type number removed": (*ASKED, "lgd", "anyOf", 0, "type", "integer"),
    ".levels: maxItems tightened": (*ASKED, "levels", "maxItems", 1),
    ".unknown_levels.*: no longer allowed": (*ASKED, "unknown_levels", "additionalProperties", False),
    ".scenarios[].shocks[].unit: value 'logit' removed": (*UNIT, ["sd"]),
    ".status: value 'queued' removed": (*SCHEMAS, "Run", "properties", "status", "enum", lambda own: own[1:]),
    ".scores[].ttc: field removed": (*TOLD, "ttc", GONE),
    ".scores[].pd: no longer guaranteed": (*SCHEMAS, "Score", "required", ["loan"]),
    ".scores[].pd: may now be null": (*TOLD, "pd", "type", ["number", "null"]),
    ".scores[].pd: may now be string": (*TOLD, "pd", {}),
    ".result.rwa: field removed": (*SCHEMAS, "CapitalResult", "properties", "rwa", GONE),
    ".created_at: format changed": (*SCHEMAS, "Run", "properties", "created_at", "format", GONE),
    ".detail: no longer guaranteed": (*SCHEMAS, "Problem", "required", ["title", "status"]),
}
ALLOWED = {
    "operation": ("paths", "/v1/new", {"get": {"responses": {}}}),
    "option": (*SCORE, "parameters", lambda own: [OPTION, *reversed(own)]),
    "status": (*SCORE, "responses", "201", {}),
    "request field": (*ASKED, "new", {"type": "string"}),
    "answer field": (*TOLD, "new", {"type": "string"}),
    "enum value": (*UNIT, lambda own: [*own, "new"]),
    "wider bound": (*ASKED, "paths", "minimum", GONE),
    "wider type": (*ASKED, "paths", "type", ["number", "null"]),
    "no pattern": (*NAME, "schema", "pattern", GONE),
    "optional input": (*SCHEMAS, "SimulationRequest", "required", []),
    "guaranteed answer": (*SCHEMAS, "Score", "required", lambda own: [*own, "ttc"]),
    "answer never null": (*TOLD, "ttc", {"type": "number"}),
    "kind of result": (
        *SCHEMAS,
        "Run",
        "properties",
        "result",
        "anyOf",
        lambda own: [{"type": "object"}, *own],
    ),
    "prose": (*ASKED, "paths", "description", "Other words."),
}
BASELINE = without_prose(
    DOCUMENT | {"paths": {own[1]: DOCUMENT["paths"][own[1]] for own in (SCORE, SIMULATE)}}
)


def test_nothing_that_was_released_is_dropped_or_narrowed():
    released = FILE.with_name("released.json")
    assert breaks(json.loads(released.read_text()), DOCUMENT) == []
    assert released.stat().st_size < 450_000


@pytest.mark.parametrize("message", BREAKS)
def test_a_break_is_named(message):
    found = breaks(BASELINE, changed(*BREAKS[message]))
    assert any(own.endswith(message) for own in found), found


@pytest.mark.parametrize("name", ALLOWED)
def test_an_addition_is_no_break(name):
    assert breaks(BASELINE, changed(*ALLOWED[name])) == []


def test_a_schema_may_be_renamed_and_may_hold_itself():
    nested = changed(*SCHEMAS, "Shock", "properties", "then", {"$ref": "#/components/schemas/Shock"})
    renamed = json.loads(json.dumps(nested).replace('"Shock"', '"Jolt"').replace('/Shock"', '/Jolt"'))
    assert breaks(nested, renamed) == []


def test_the_record_takes_an_addition_and_refuses_a_break(tmp_path):
    file = tmp_path / "released.json"
    release(DOCUMENT, file)
    release(changed(*ALLOWED["operation"]), file)
    before = file.read_text()
    with pytest.raises(SystemExit, match="GET /v1/new: operation removed"):
        release(DOCUMENT, file)
    assert file.read_text() == before
