import json

import pandas as pd
import pyarrow as pa
import pytest

from loantide import InputError, calibrate
from loantide.tables.reading import read
from tests.data import PANEL_SPEC


def arrow_bytes(rows, opener):
    table, sink = pa.Table.from_pandas(rows), pa.BufferOutputStream()
    with opener(sink, table.schema) as writer:
        writer.write_table(table, max_chunksize=1000)
    return sink.getvalue().to_pybytes()


def with_dates(rows):
    return rows.assign(period=pd.to_datetime(rows["period"]) + pd.offsets.MonthEnd())


FORMS = {
    "csv": lambda rows: rows.to_csv(index=False).encode(),
    "windows csv": lambda rows: rows.to_csv(index=False, lineterminator="\r\n").encode("utf-8-sig"),
    "parquet": lambda rows: rows.to_parquet(row_group_size=1000),
    "arrow stream": lambda rows: arrow_bytes(rows, pa.ipc.new_stream),
    "arrow file": lambda rows: arrow_bytes(rows, pa.ipc.new_file),
    "json": lambda rows: json.dumps({"loans": rows.to_dict("records")}).encode(),
    "records": lambda rows: rows.to_dict("records"),
    "arrow table": pa.Table.from_pandas,
    "categories": lambda rows: rows.astype(
        dict.fromkeys(["loan", "period", "purpose", "default"], "category")
    ),
    "nullable types": lambda rows: rows.convert_dtypes(),
    "booleans": lambda rows: rows.astype({"default": bool}),
    "indexed": lambda rows: rows.set_index(["loan", "period"]),
    "timestamps": with_dates,
    "zoned timestamps": lambda rows: rows.assign(
        period=pd.to_datetime(rows["period"]).dt.tz_localize("Europe/Paris")
    ),
    "dates": lambda rows: rows.assign(period=with_dates(rows)["period"].dt.date),
    "pandas periods": lambda rows: rows.assign(period=pd.PeriodIndex(rows["period"], freq="M")),
    "pandas periods in parquet": lambda rows: rows.assign(
        period=pd.PeriodIndex(rows["period"], freq="M")
    ).to_parquet(),
    "yyyymm": lambda rows: rows.assign(period=rows["period"].str.replace("-", "").astype(int)),
    "loud headers": lambda rows: rows.rename(columns=lambda name: f" {name.upper()}"),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_a_table_gives_the_same_fit(model, panel, form):
    same = calibrate(FORMS[form](panel), PANEL_SPEC)
    assert same.parameters.coefficients == pytest.approx(model.parameters.coefficients, rel=1e-12)
    assert same.state.period == "2023-01"


def test_a_file_is_recognised_by_its_content(loans, tmp_path):
    loans.to_parquet(tmp_path / "loans.csv")
    assert read(tmp_path / "loans.csv").column("fico").to_pylist() == list(loans["fico"])


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (b"", "is empty"),
        (b"PAR1 and no more", "damaged"),
        (b"\xff\xff\xff\xff\x10\x00", "damaged"),
        (b'{"loans": [', "JSON cannot be read"),
        (b'{"loan": []}', 'Unknown field "loan"'),
        (b"[1]", "row 1"),
        (b"a,b\n1,2,3\n", "CSV"),
        (b"ltv, LTV\n1,2\n", "More than one column"),
        ("no-such-file.csv", "cannot be read"),
        ({"loan": "a"}, "not a table"),
    ],
)
def test_what_is_no_table_is_refused(source, message):
    with pytest.raises(InputError, match=message):
        read(source)


def test_pandas_periods_are_dates_also_where_pandas_has_not_registered_their_type():
    metadata = {"ARROW:extension:name": "pandas.period", "ARROW:extension:metadata": '{"freq": "Q-DEC"}'}
    table = pa.table([[200, None]], schema=pa.schema([pa.field("period", pa.int64(), metadata=metadata)]))
    assert read(table).column("period").to_pylist() == ["2020Q1", None]


def test_bands_cut_by_pandas_serve_as_levels(panel):
    rows = panel.assign(band=pd.cut(panel["fico"], [500, 700, 900]))
    model = calibrate(rows, {"terms": [{"column": "band", "categorical": True}]})
    assert model.spec.terms[0].levels == ("(500, 700]", "(700, 900]")
