import csv
import io

import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from loantide.tables import cells
from loantide.tables.reading import read
from loantide.tables.writing import write

RUN = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t1"]
HARMLESS = ["007", "-5", "+1.5e3", "<b>x</b>", 'a,"b"\nc']


def csv_cells(table, **options):
    return [row[0] for row in csv.reader(io.StringIO(write(table, "csv", **options).to_pybytes().decode()))]


@pytest.mark.parametrize("encode", [pa.array, lambda ids: pa.array(ids).dictionary_encode()])
def test_csv_escapes_only_what_a_spreadsheet_would_run(encode):
    table = pa.table({"=id": encode(RUN + HARMLESS)})
    assert csv_cells(table) == ["'=id", *(f"'{text}" for text in RUN), *HARMLESS]
    assert csv_cells(table, escape=False) == ["=id", *RUN, *HARMLESS]


@pytest.mark.parametrize("form", ["parquet", "arrow"])
def test_binary_formats_keep_text_as_it_is(form):
    table = pa.table({"loan": RUN + HARMLESS})
    assert read(write(table, form).to_pybytes()).arrow == table


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    st.lists(st.tuples(st.text(min_size=1), st.floats(allow_nan=False, allow_infinity=False)), min_size=1),
    st.sampled_from(["csv", "parquet", "arrow"]),
)
def test_what_is_written_reads_back_exactly(rows, form):
    ids, numbers = map(list, zip(*rows, strict=True))
    table = read(write(pa.table({"loan": ids, "pd": numbers}), form, escape=False).to_pybytes())
    assert table.column("loan").to_pylist() == ids
    assert cells.numbers(table, "pd").tolist() == numbers
