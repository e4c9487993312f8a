import json
import subprocess
import sys

import httpx
import pytest

from loantide_service.cli.serving import in_background
from loantide_service.openapi import render
from loantide_service.settings import Settings
from tests.data import BY_HAND_VERSION, ROOT, simulated_panel

FILE = ROOT / "openapi" / "openapi.json"
DOCUMENT = json.loads(FILE.read_text())
OPERATIONS = {own["operationId"]: own for path in DOCUMENT["paths"].values() for own in path.values()}


def test_the_file_is_current():
    assert FILE.read_text() == render() + "\n", "Run `make openapi`."


@pytest.mark.parametrize("name", OPERATIONS)
def test_every_request_and_answer_has_an_example(name):
    operation = OPERATIONS[name]
    assert operation["description"]
    for part in [operation.get("requestBody", {}), *operation["responses"].values()]:
        for media_type, content in part.get("content", {}).items():
            if media_type.endswith("json") and "example" not in content:
                assert DOCUMENT["components"]["schemas"][content["schema"]["$ref"].rpartition("/")[2]][
                    "examples"
                ]


def test_the_running_service_keeps_the_contract(tmp_path):
    with (
        in_background(Settings(home=tmp_path, max_paths=100_000)) as url,
        httpx.Client(base_url=url, trust_env=False) as client,
    ):
        client.post(
            "/v1/models/mortgages/versions", json={**BY_HAND_VERSION, "approve": True}
        ).raise_for_status()
        client.post("/v1/datasets", content=simulated_panel(50, 12).to_parquet()).raise_for_status()
        while client.get("/ready").status_code != 200:
            pass
        command = [
            sys.executable,
            "-m",
            "schemathesis.cli",
            "--config-file",
            FILE.parent.parent / "tests/contract/schemathesis.toml",
        ]
        end = subprocess.run(
            [*command, "run", FILE, "--url", url], cwd=tmp_path, capture_output=True, text=True
        )
    assert end.returncode == 0, end.stdout + end.stderr
    assert f"Tested: {len(OPERATIONS)}" in end.stdout
