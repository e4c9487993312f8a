import json

import pytest
from typer.testing import CliRunner

import loantide as lt
from loantide_service.cli.commands import app
from tests.data import PANEL_SPEC, simulated_panel


@pytest.fixture(scope="session")
def panel():
    """2020-01 to 2022-12."""
    return simulated_panel()


@pytest.fixture(scope="session")
def model(panel):
    return lt.calibrate(panel, PANEL_SPEC, last_period="2022-09")


@pytest.fixture(scope="session")
def book(panel):
    return panel[panel["period"] == "2022-10"].reset_index(drop=True)


@pytest.fixture
def folder(tmp_path, monkeypatch, panel, model, book):
    """The working folder, holding history.parquet, spec.json, model.json and book.csv."""
    monkeypatch.chdir(tmp_path)
    for name in ("LOANTIDE_HOME", "LOANTIDE_DATABASE_URL", "FORCE_COLOR", "TTY_COMPATIBLE"):
        monkeypatch.delenv(name, raising=False)
    panel.to_parquet("history.parquet")
    (tmp_path / "spec.json").write_text(json.dumps(PANEL_SPEC))
    model.save("model.json")
    book.to_csv("book.csv", index=False)
    return tmp_path


@pytest.fixture
def loantide(folder):
    """Runs a command that must succeed."""

    def run(line, *more, status=0, stdin=None):
        result = CliRunner().invoke(app, [*line.split(), *more], input=stdin, catch_exceptions=False)
        assert result.exit_code == status, result.stderr
        return result

    return run


@pytest.fixture
def refusal(loantide, folder):
    """Runs a command that must fail with one line and change no file, and gives that line."""

    def contents():
        return {path: path.is_file() and path.read_bytes() for path in folder.rglob("*")}

    def run(line, *more):
        before = contents()
        result = loantide(line, *more, status=1)
        assert contents() == before
        assert result.stdout == ""
        (message,) = result.stderr.splitlines()
        assert message.startswith("Error: ")
        return message

    return run
