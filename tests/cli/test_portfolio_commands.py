import json

import pandas as pd
import pytest


def test_a_provision_gives_its_totals_as_json_and_its_loans_as_a_table(loantide, model, book):
    totals = json.loads(loantide("provision model.json book.csv --lgd 0.4").stdout)
    assert totals["ecl"] == model.provision(book, lgd=0.4).ecl
    loantide("provision model.json book.csv --lgd 0.4 --out loans.parquet")
    assert pd.read_parquet("loans.parquet").ecl.sum() == pytest.approx(totals["ecl"])


def test_the_last_totals_are_refused_in_place_of_the_last_loans(refusal, folder):
    (folder / "totals.json").write_text('{"loans": 3, "ecl": 12.5}')
    message = refusal("provision model.json book.csv --lgd 0.4 --previous totals.json")
    assert "--previous totals.json: It holds no loans." in message
    assert "--out loans.csv" in message


def test_a_flag_overrides_the_request_file(loantide, folder, model, book):
    (folder / "request.json").write_text('{"asset_class": "other_retail", "lgd": 0.9}')
    totals = json.loads(loantide("capital model.json book.csv --request request.json --lgd 0.4").stdout)
    assert totals["rwa"] == pytest.approx(model.capital(book, asset_class="other_retail", lgd=0.4).rwa)


def test_a_simulation_writes_the_table_that_is_asked_for(loantide, folder):
    (folder / "request.json").write_text('{"lgd": 0.4, "paths": 500, "segments": ["purpose"]}')
    loantide("simulate model.json book.csv --request request.json --table segments --out segments.csv")
    assert set(pd.read_csv("segments.csv").paths) == {500}


def test_a_reverse_stress_reaches_its_loss(loantide, folder):
    (folder / "request.json").write_text('{"lgd": 0.4, "paths": 500, "target": 9e6, "seed": 1}')
    found = json.loads(loantide("reverse-stress model.json book.csv --request request.json").stdout)
    assert found["outcome"] == "found"
    assert found["loss"] == pytest.approx(9e6, rel=0.01)


def test_a_misspelt_field_is_named(refusal, folder):
    (folder / "request.json").write_text('{"lgd": 0.4, "discount": {"rat": 0.05}}')
    assert "discount.rat: There is no such field" in refusal(
        "provision model.json book.csv --request request.json"
    )
