import gzip
import json
import tracemalloc
from random import Random

import pandas as pd
import pyarrow as pa
import pytest

from loantide import InputError, calibrate
from loantide.errors import TooLargeError
from loantide.limits import Limits
from loantide.tables.formats.unpacking import open_unpacked
from loantide.tables.reading import read
from loantide.tables.records import parse_json
from tests.data import PANEL_SPEC
from tests.file_forms import xlsx_of, zip_of


def packed_arrow(frame):
    table, sink = pa.Table.from_pandas(frame), pa.BufferOutputStream()
    with pa.ipc.new_stream(sink, table.schema, options=pa.ipc.IpcWriteOptions(compression="zstd")) as writer:
        writer.write_table(table)
    return sink.getvalue().to_pybytes()


PACKED = {
    "gzip": lambda frame: gzip.compress(frame.to_csv(index=False).encode()),
    "zip": lambda frame: zip_of({"a.csv": frame.to_csv(index=False)}),
    "json": lambda frame: gzip.compress(frame.to_json(orient="records").encode()),
    "xlsx": lambda frame: xlsx_of(list(frame), *frame.to_numpy().tolist()),
    "parquet": lambda frame: frame.to_parquet(),
    "arrow": packed_arrow,
}


@pytest.mark.parametrize("form", PACKED)
def test_every_format_obeys_the_limits_on_unpacked_size_and_columns(form):
    content = PACKED[form](pd.DataFrame({"a": ["x" * 100] * 1000, "b": 1, "c": 2}))
    assert len(content) < 50_000
    assert len(read(content, limits=Limits(max_columns=3))) == 1000
    with pytest.raises(TooLargeError, match="LOANTIDE_MAX_UNPACKED_BYTES"):
        read(content, limits=Limits(max_unpacked_bytes=50_000))
    with pytest.raises(InputError, match="LOANTIDE_MAX_COLUMNS"):
        read(content, limits=Limits(max_columns=2))


def test_unpacking_stops_at_the_limit_and_holds_little_in_memory():
    content = gzip.compress(b"1,2\n" * 2**18) * 10_000
    tracemalloc.start()
    with pytest.raises(TooLargeError):
        read(content, limits=Limits(max_unpacked_bytes=60 * 2**20))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * 2**20


@pytest.mark.parametrize("pack", [bytes, gzip.compress, lambda own: zip_of({"a.txt": own})])
def test_a_path_streams_unpacked(pack, tmp_path):
    (tmp_path / "file").write_bytes(pack(b"a|b\n1|2\n"))
    with open_unpacked(tmp_path / "file", Limits()) as stream:
        assert list(stream) == [b"a|b\n", b"1|2\n"]


def test_a_stray_cell_far_from_the_table_is_refused_before_the_sheet_is_loaded():
    content = xlsx_of(["a", "b"], *[[]] * 20_000, [""] * 16_000 + ["stray"])
    with pytest.raises(TooLargeError, match="LOANTIDE_MAX_SHEET_CELLS"):
        read(content)


def test_json_depth_is_counted_outside_strings():
    random = Random(0)
    for depth in range(2, 30):
        document = []
        for _ in range(depth - 1):
            text = "".join(random.choices('[]{}"\\a', k=8))
            document = random.choice([[text, document, []], {text: document}])
        content = json.dumps(document).encode()
        assert parse_json(content, Limits(max_json_depth=depth)) == document
        with pytest.raises(InputError, match="LOANTIDE_MAX_JSON_DEPTH"):
            parse_json(content, Limits(max_json_depth=depth - 1))


@pytest.mark.parametrize(
    ("variable", "value", "work"),
    [
        ("LOANTIDE_MAX_LEVELS", "1", lambda model, rows: calibrate(rows, PANEL_SPEC)),
        ("LOANTIDE_MAX_COLUMNS", "2", lambda model, rows: model.score(rows)),
        ("LOANTIDE_MAX_COLUMNS", "many", lambda model, rows: model.score(rows)),
        ("LOANTIDE_MAX_JSON_BYTES", "9", lambda model, rows: model.score(b'[{"fico": 700}]')),
        ("LOANTIDE_MAX_HORIZON_MONTHS", "11", lambda model, rows: model.score(rows)),
        ("LOANTIDE_MAX_HORIZON_MONTHS", "11", lambda model, rows: model.simulate(rows)),
        ("LOANTIDE_MAX_PATHS", "99999", lambda model, rows: model.simulate(rows)),
    ],
)
def test_the_library_obeys_the_variables(variable, value, work, model, panel, monkeypatch):
    monkeypatch.setenv(variable, value)
    with pytest.raises(InputError, match=variable):
        work(model, panel)
