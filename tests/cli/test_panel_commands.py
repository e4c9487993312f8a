import json

import pandas as pd

from benchmarks.agency_files import histories, written

LOANS = "id;opened;closed;ending\nA;01/02/2020;01/04/2020;a:b\nB;01/03/2020;;\n"


def test_an_agency_panel_calibrates_with_the_spec_written_beside_it(loantide, refusal, folder):
    for name, text in written(histories(300), "freddie_47").items():
        (folder / name).write_text(text)
    made = loantide("panel agency performance.txt origination.txt --out p.parquet --spec-out s.json")
    assert "Warning: Left out" in made.stderr
    fit = json.loads(loantide("calibrate p.parquet --spec s.json").stdout)["fit"]
    assert fit["defaults"] == pd.read_parquet("p.parquet")["default"].sum()
    assert "Give the origination" in refusal("panel agency performance.txt --out q.parquet")
    assert "absent" in refusal("panel agency absent --out q.parquet")
    assert ".parquet" in refusal("panel agency performance.txt origination.txt --out q.csv")


def test_one_row_per_loan_becomes_a_panel(loantide, refusal, folder):
    (folder / "loans.csv").write_text(LOANS)
    line = "panel loans loans.csv --loan id --date-order day_first --last-period 2020-05"
    line += " --out p.parquet --endings"
    assert "--endings" in refusal(line, "a:b:lost")
    loantide(line, "a:b:default")
    assert pd.read_parquet("p.parquet")["default"].tolist() == [0, 0, 1, 0, 0, 0]
