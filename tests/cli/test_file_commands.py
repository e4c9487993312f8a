"""Each command gives what the library gives."""

import io
import json
from pathlib import Path

import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import loantide as lt
from tests.data import BY_HAND_LOANS, BY_HAND_NEXT_FACTOR, BY_HAND_VERSION

SEVERE = {
    "name": "severe",
    "shocks": [{"factor": "cycle", "size": 2, "unit": "sd"}],
    "covariates": [{"column": "ltv", "multiply": 1.3}],
}


def piped(result):
    return pd.read_csv(io.StringIO(result.stdout), dtype={"loan": "str"})


@pytest.mark.parametrize("cut", ["--last-period 2022-09", "--calibration-date 2022-09-30"])
def test_calibrate_writes_the_model_that_the_library_fits(loantide, model, cut):
    result = loantide(f"calibrate history.parquet --spec spec.json --out new.json {cut}")
    assert lt.Model.load("new.json").to_dict() == model.to_dict()
    assert result.stdout == ""
    assert "purpose[refinance]" in result.stderr
    assert f"{model.fit.log_likelihood:,.3f}" in result.stderr
    assert "Warning: Left out 900 rows" in result.stderr


def test_a_piped_model_is_json_alone(loantide, model):
    result = loantide("calibrate history.parquet --spec spec.json --last-period 2022-09")
    assert json.loads(result.stdout) == model.to_dict()


def test_a_static_model_goes_through_every_command_and_no_database_is_made(loantide, folder):
    Path("spec.json").write_text('{"family": "static", "terms": ["fico"]}')
    before = set(folder.rglob("*"))
    loantide("calibrate history.parquet --spec spec.json --last-period 2022-09 --out model.json")
    loantide("advance model.json book.csv --out model.json")
    assert len(piped(loantide("score model.json book.csv"))) == 300
    losses = json.loads(loantide("simulate model.json book.csv --lgd 0.4 --paths 500").stdout)
    assert losses["period"] == "2022-11"
    assert set(folder.rglob("*")) == before


def test_piped_scores_are_csv_alone(loantide, model, book):
    result = loantide("score model.json book.csv")
    expected = model.score(book)
    assert_frame_equal(piped(result), expected, rtol=1e-12)
    assert f"{expected['pd'].mean():.3%}" in result.stderr


@pytest.mark.parametrize(
    ("name", "read"), [("a.CSV", pd.read_csv), ("a.parquet", pd.read_parquet), ("a.arrow", pd.read_feather)]
)
def test_scores_take_every_option_and_the_format_of_the_suffix(loantide, model, book, name, read):
    options = "--horizon-months 3 --period 2021-06 --include ttc,drivers --include term_structure"
    assert loantide(f"score model.json book.csv {options} --out {name}").stdout == ""
    expected = model.at("2021-06").score(book, horizon_months=3, include=["ttc", "drivers", "term_structure"])
    assert_frame_equal(read(name), expected, rtol=1e-12)


def test_json_scores_carry_their_period_factors_and_warnings(loantide, model, book):
    result = loantide("score model.json book.csv --period 2023-03 --out scores.json")
    document, later = json.loads(Path("scores.json").read_text()), model.at("2023-03")
    assert (document["period"], document["factors"]) == ("2023-03", later.state.factors)
    assert document["scores"] == later.score(book).to_dict("records")
    assert f"Warning: {document['warnings'][0]}" in result.stderr


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_a_model_saved_by_windows_scores_the_same(loantide, encoding):
    Path("windows.json").write_text(Path("model.json").read_text(), encoding=encoding)
    assert loantide("score windows.json book.csv").stdout == loantide("score model.json book.csv").stdout


def test_a_dash_reads_standard_input(loantide):
    result = loantide("score model.json -", stdin=Path("book.csv").read_bytes())
    assert result.stdout == loantide("score model.json book.csv").stdout


def test_a_book_without_loans_scores_to_a_header(loantide, book):
    book.head(0).to_csv("book.csv", index=False)
    assert loantide("score model.json book.csv").stdout == '"loan","pd"\n'


def test_ids_stay_as_written_unless_a_spreadsheet_would_run_them(loantide, book):
    book.head(2).assign(loan=["007", "=1+1"]).to_csv("book.csv", index=False)
    assert list(piped(loantide("score model.json book.csv"))["loan"]) == ["007", "'=1+1"]
    assert list(piped(loantide("score model.json book.csv --no-escape"))["loan"]) == ["007", "=1+1"]


@pytest.mark.parametrize("command", ["score", "advance", "simulate --lgd 0.4 --paths 500 --seed 1"])
def test_an_unknown_level_is_refused_until_a_flag_settles_it(loantide, refusal, book, command):
    book.replace({"purpose": {"refinance": "bridge"}}).to_csv("odd.csv", index=False)
    assert "--unknown-level=purpose:purchase" in refusal(f"{command} model.json odd.csv")
    settled = loantide(f"{command} model.json odd.csv --unknown-level purpose:refinance")
    known = loantide(f"{command} model.json book.csv")
    assert settled.stdout.partition('\n "warnings"')[0] == known.stdout.partition('\n "warnings"')[0]
    assert 'Warning: "purpose" has the unknown level "bridge"' in settled.stderr


def test_a_column_with_a_colon_can_be_given_a_level(loantide, book):
    known = loantide("score model.json book.csv").stdout
    Path("model.json").write_text(Path("model.json").read_text().replace("purpose", "use:code"))
    odd = book.replace({"purpose": {"refinance": "bridge"}}).rename(columns={"purpose": "use:code"})
    odd.to_csv("odd.csv", index=False)
    assert loantide("score model.json odd.csv --unknown-level use:code:refinance").stdout == known


def test_advance_takes_the_step_worked_by_hand_and_leaves_its_input_alone(loantide):
    Path("model.json").write_text(json.dumps({**BY_HAND_VERSION, "version": 3, "status": "approved"}))
    Path("january.json").write_text(json.dumps({"loans": BY_HAND_LOANS}))
    before = Path("model.json").read_bytes()
    result = loantide("advance model.json january.json --out next.json")
    assert lt.Model.load("next.json").state.factors["cycle"] == pytest.approx(BY_HAND_NEXT_FACTOR)
    assert "2025-02, with cycle at +1.387" in result.stderr
    assert Path("model.json").read_bytes() == before


def test_advancing_a_file_twice_with_one_month_is_refused(loantide, refusal):
    loantide("advance model.json book.csv --out model.json")
    assert "already seen 2022-10" in refusal("advance model.json book.csv --out model.json")


def test_a_skipped_month_needs_allow_gap(loantide, refusal, panel, model):
    december = panel[panel["period"] == "2022-12"]
    december.to_csv("december.csv", index=False)
    assert "set --allow-gap" in refusal("advance model.json december.csv --out model.json")
    result = loantide("advance model.json december.csv --allow-gap")
    assert json.loads(result.stdout) == model.advance(december, allow_gap=True).to_dict()
    assert "Warning: Skipped 2 periods" in result.stderr


@pytest.mark.parametrize("document", [[SEVERE], {"scenarios": [SEVERE]}])
def test_simulate_takes_every_option(loantide, model, book, document):
    Path("scenarios.json").write_text(json.dumps(document))
    result = loantide(
        "simulate model.json book.csv --scenarios scenarios.json --lgd 0.4 --paths 2000 --seed 7 "
        "--horizon-months 6 --levels 0.9,0.95 --period 2021-06"
    )
    expected = model.at("2021-06").simulate(
        book, scenarios=[SEVERE], lgd=0.4, paths=2000, seed=7, horizon_months=6, levels=[0.9, 0.95]
    )
    assert json.loads(result.stdout) == expected.model_dump(mode="json")
    assert "VaR 95%" in result.stderr


def test_a_loss_table_records_the_seed_that_repeats_it(loantide):
    command = "simulate model.json book.csv --lgd 0.4 --paths 500"
    loantide(f"{command} --out first.csv")
    loantide(f"{command} --seed {pd.read_csv('first.csv')['seed'][0]} --out second.parquet")
    second = pd.read_parquet("second.parquet")
    # CSV has no types, and under some seeds a mean count is a whole number.
    first = pd.read_csv("first.csv", dtype=second.dtypes.to_dict())
    assert_frame_equal(second, first, rtol=1e-12)
    assert list(first["level"]) == [0.99, 0.999]


@pytest.mark.parametrize(("name", "start"), [("losses.png", b"\x89PNG"), ("losses.svg", b"<?xml")])
def test_the_chart_has_the_format_of_its_suffix(loantide, name, start):
    loantide(f"simulate model.json book.csv --lgd 0.4 --paths 500 --plot {name}")
    assert Path(name).read_bytes().startswith(start)
