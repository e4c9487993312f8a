"""What a person sees."""

import json
import subprocess
import sys
from importlib import metadata
from pathlib import Path

import pytest

from loantide_service.cli import terminal
from loantide_service.cli.outputs import Output

HOSTILE = "[/b]:smile:\x1b[2J\u202e"
SPELT_OUT = r"[/b]:smile:\x1b[2J\u202e"
COMMAND = [sys.executable, "-m", "loantide_service"]


@pytest.fixture
def screen(monkeypatch):
    monkeypatch.setattr(Output, "is_screen", property(lambda output: output.path is None))


def test_version_is_the_installed_one(loantide):
    assert loantide("--version").stdout == f"loantide {metadata.version('loantide')}\n"


def test_help_imports_nothing_slow():
    command = [sys.executable, "-X", "importtime", "-m", "loantide_service", "simulate", "--help"]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.rpartition("|")[2].strip() for line in result.stderr.splitlines()}
    assert "Usage" in result.stdout
    assert "typer" in imported
    assert not imported & {"loantide", "numpy", "pandas", "pyarrow", "fastapi", "sqlalchemy"}


def test_a_screen_gets_the_first_scores_and_a_way_to_the_rest(loantide, screen, model, book):
    result = loantide("score model.json book.csv")
    first = model.score(book).iloc[0]
    assert [first["loan"], f"{first['pd']:.3%}"] in [line.split() for line in result.stderr.splitlines()]
    assert "The first 24 of 300 rows" in result.stderr
    assert result.stdout == ""


def test_many_columns_are_turned_to_fit_a_screen(loantide, screen):
    lines = loantide("score model.json book.csv --include term_structure,drivers").stderr.splitlines()
    assert sum(line.startswith("term_structure[") for line in lines) == 12
    assert max(len(line) for line in lines if not line.startswith("Warning")) <= 80


@pytest.mark.parametrize(
    "command", ["calibrate history.parquet --spec spec.json", "advance model.json book.csv"]
)
def test_a_model_is_never_made_only_to_scroll_off_a_screen(refusal, screen, command):
    assert "--out model.json" in refusal(command)


def test_a_users_text_is_shown_as_text_in_errors_warnings_and_tables(loantide, refusal, screen, book):
    book.head(1).assign(loan=HOSTILE, purpose=HOSTILE).to_csv("odd.csv", index=False)
    Path("scenarios.json").write_text(json.dumps([{"name": HOSTILE}]))
    error = refusal("score model.json odd.csv")
    scored = loantide("score model.json odd.csv --unknown-level purpose:purchase").stderr
    simulated = loantide(
        "simulate model.json book.csv --lgd 0.4 --paths 50 --scenarios scenarios.json"
    ).stderr
    assert [text.count(SPELT_OUT) for text in (error, scored, simulated)] == [1, 2, 1]
    assert "\x1b" not in error + scored + simulated


def test_a_narrow_screen_cuts_no_figure_short(capsys, monkeypatch):
    monkeypatch.setenv("COLUMNS", "12")
    terminal.show_table(["Name", "Loss", "VaR"], [["baseline", "123,456,789.12", "987,654,321.98"]])
    assert "123,456,789.12" in capsys.readouterr().err.splitlines()[-1]


def test_progress_is_drawn_on_a_terminal_and_kept_out_of_the_data(loantide, monkeypatch):
    command = "simulate model.json book.csv --lgd 0.4 --paths 500"
    assert "Simulating" not in loantide(command).stderr
    monkeypatch.setenv("TTY_COMPATIBLE", "1")
    monkeypatch.setenv("TERM", "xterm")
    result = loantide(command)
    assert "Simulating" in result.stderr
    assert "100%" in result.stderr
    assert json.loads(result.stdout)["paths"] == 500


def test_a_reader_that_stops_early_causes_no_error_message(folder):
    command = [*COMMAND, "score", "model.json", "history.parquet", "--include", "term_structure"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        assert process.stdout.readline().startswith('"loan","pd"')
        process.stdout.close()
        assert "Error" not in process.stderr.read()
