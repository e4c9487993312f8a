"""The quick start runs as written, and the service's manual leaves nothing out."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from loantide_service.app import bare_app
from loantide_service.cli.serving import in_background
from loantide_service.database import metadata
from loantide_service.settings import Settings
from tests.data import ROOT


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.mark.skipif(not (shutil.which("curl") and shutil.which("sh")), reason="The page needs curl and sh.")
def test_the_quick_start_does_the_whole_job(tmp_path):
    # The first block only chooses the environment, the folder and the URL, which are ours here.
    _, *blocks = re.findall(r"^```sh\n(.*?)^```$", page("quick-start.md"), re.MULTILINE | re.DOTALL)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    with in_background(Settings(home=tmp_path / "home", database_url=None, datasets_url=None)) as url:
        done = subprocess.run(
            ["sh", "-euc", "".join(blocks)],
            cwd=tmp_path,
            env={**os.environ, "URL": url, "PATH": path, "no_proxy": "127.0.0.1"},
            capture_output=True,
            text=True,
            timeout=300,
        )
    assert done.returncode == 0, done.stdout + done.stderr
    assert "about:blank" not in done.stdout, "A request was answered with a problem document."
    assert done.stdout.endswith("identical\n")

    def saved(name):
        return json.loads((tmp_path / name).read_text())

    assert saved("calibration.json")["result"]["fit"]["converged"]
    losses = saved("simulation.json")["result"]
    assert (saved("before.json")["period"], losses["period"]) == ("2008-01", "2008-02")
    baseline, severe = losses["scenarios"]
    from_pds = 0.25 * pd.read_csv(tmp_path / "scores.csv").pd @ pd.read_csv(tmp_path / "book.csv").exposure
    assert abs(baseline["expected_loss"] - from_pds) < 4 * baseline["expected_loss_se"] + 0.005 * from_pds
    assert severe["tail"][0]["var"] > baseline["tail"][0]["var"]


def test_the_http_page_mentions_every_route_and_option():
    text, wanted = page("http-api.md"), set()
    for path, operations in bare_app().openapi()["paths"].items():
        for method, operation in operations.items():
            wanted.add(f"`{method.upper()} {path}`")
            wanted |= {f"`{own['name']}" for own in operation.get("parameters", []) if own["in"] != "path"}
    assert sorted(name for name in wanted if name not in text) == []


def test_the_operations_page_mentions_every_setting_and_table():
    text = page("operations.md")
    wanted = [*(f"LOANTIDE_{name.upper()}" for name in Settings.model_fields), *metadata.tables]
    assert [name for name in wanted if f"`{name}`" not in text] == []
