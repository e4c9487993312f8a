import gzip
import json
from random import Random

import pandas as pd
import pytest

from loantide import InputError, LoantideWarning
from loantide.tables.formats import delimited
from loantide.tables.options import ReadOptions
from loantide.tables.reading import read
from tests.data import real_data
from tests.file_forms import csv_of, in_random_form, ods_of, xlsx_of, zip_of

TEXTS = ["Müller €", "a,b", "a;b", "a|b", "a\tb", 'say "hi"', "two\nlines", "007", "1,5", "Total", "x", ""]


def rows_of(content, **options):
    table = read(content, ReadOptions(**options))
    return [table.names, *(list(row.values()) for row in table.arrow.to_pylist())]


@pytest.mark.parametrize("seed", range(10))
def test_a_table_in_a_random_form_reads_back_cell_for_cell(seed):
    random = Random(seed)
    for _ in range(40):
        header = ["loan", "balance", *random.sample(["name", "a, b", "Größe", "x;y"], random.randrange(4))]
        rows = [
            [f"{number:03}", str(random.randrange(1, 10**6)), *random.choices(TEXTS, k=len(header) - 2)]
            for number in range(random.choice([2, 3, 10, 150]))
        ]
        totals = ["Total", str(sum(int(row[1]) for row in rows)), *[""] * (len(header) - 2)]
        content, has_totals = in_random_form(header, rows, totals, random)
        assert rows_of(content) == [header, *([cell or None for cell in row] for row in rows)], content
        assert any("row of totals" in own for own in read(content).warnings) == has_totals


def test_each_form_of_a_tape_scores_exactly_as_the_clean_one(model, loans):
    loans = loans.head(40).assign(fico=loans["fico"].round(), ltv=loans["ltv"].round(1), exposure=1000)
    header, rows = list(loans), loans.astype(str).to_numpy().tolist()
    totals = [{"loan": "Total", "exposure": "40000"}.get(name, "") for name in header]
    records, typed = json.dumps(loans.to_dict("records")), [header, *loans.to_numpy().tolist()]
    files = [in_random_form(header, rows, totals, Random(seed))[0] for seed in range(60)]
    files += [xlsx_of(*typed), ods_of(typed), records.encode("utf-16"), gzip.compress(records.encode())]
    clean = model.score(csv_of([header, *rows]).encode())
    assert clean["pd"].nunique() > 30
    for content in files:
        pd.testing.assert_frame_equal(model.score(content), clean, check_exact=True)


@pytest.mark.parametrize(
    ("content", "rows"),
    [
        (b"DATE,UNRATE\n2020-01-01,3.5", [["DATE", "UNRATE"], ["2020-01-01", "3.5"]]),
        (b"Jobless, in %\nDATE;UNRATE\n2020-01;3,5\n", [["DATE", "UNRATE"], ["2020-01", "3,5"]]),
        (b"a,b", [["a", "b"]]),
        (b"a\n1\n\n2\n", [["a"], ["1"], ["2"]]),
        (b"a,b\nx,y\nz,1\n", [["a", "b"], ["x", "y"], ["z", "1"]]),
        (b",a\n0,x\n1,y\n", [["column_1", "a"], ["0", "x"], ["1", "y"]]),
        (b",a\nx,y\nz,w\n", [["column_1", "a"], ["x", "y"], ["z", "w"]]),
        (b",a,b\nx,y,z\nu,v,1\n", [["column_1", "a", "b"], ["x", "y", "z"], ["u", "v", "1"]]),
        (b"a,b\n1,2,\n3,4,\n", [["a", "b"], ["1", "2"], ["3", "4"]]),
        (b"a,b,,\n1,2\n3,4\n", [["a", "b"], ["1", "2"], ["3", "4"]]),
        (b"a,b\n1,2\n  \n , \n3,4\n\x1a", [["a", "b"], ["1", "2"], ["3", "4"]]),
        (b"a,b\nx,p;q\ny,r;s\n", [["a", "b"], ["x", "p;q"], ["y", "r;s"]]),
        (b"[Loan id],b\n1,2\n", [["[Loan id]", "b"], ["1", "2"]]),
        (b"As of:,2024-01-31\n\na,b,c\n1,2,3\n", [["a", "b", "c"], ["1", "2", "3"]]),
        (b"Tape\nAs of:,2024-01-31\n\na,b\n1,2\n", [["a", "b"], ["1", "2"]]),
        (b"Tape\na,b\nx,\ny,z\nv,w\nu,1\n", [["a", "b"], ["x", None], ["y", "z"], ["v", "w"], ["u", "1"]]),
        (b'a,b\n5" disk,2\n', [["a", "b"], ['5" disk', "2"]]),
    ],
)
def test_small_tables_are_not_taken_for_something_else(content, rows):
    assert rows_of(content) == rows


def test_the_form_says_how_the_file_was_read():
    text = "sep=;\nTape\n\nloan;size\né;1,5\n\nb;2,5\nTotal;4,0\n"
    form = read(gzip.compress(text.encode("cp1252"))).form
    assert (form.format, form.compression, form.encoding) == ("csv", "gzip", "windows-1252")
    assert (form.separator, form.header_row, form.skipped_lines) == ("semicolon", 4, 5)
    reasons = {own.line: own.reason for own in form.skipped}
    assert reasons == {1: "separator", 2: "title", 3: "empty", 6: "empty", 8: "totals"}


def test_options_settle_what_cannot_be_inferred():
    assert rows_of("a,b\nŁódź,1\n".encode("cp1250"), encoding="windows-1250")[1] == ["Łódź", "1"]
    assert rows_of(b"x,y\n2020,2021\n1,2\n", header_row=2) == [["2020", "2021"], ["1", "2"]]
    assert rows_of(b"a,b;c\n1,2;3\n", separator="comma")[0] == ["a", "b;c"]
    assert rows_of(b"ltv\n80,5\n70,5\n", decimal="comma") == [["ltv"], ["80,5"], ["70,5"]]
    assert rows_of(zip_of({"a.csv": "a\n1", "in/b.csv": "b\n2"}), sheet="b.csv") == [["b"], ["2"]]
    assert rows_of(zip_of({"README.txt": "hi", "__MACOSX/._a": "", "a.csv": "a\n1"})) == [["a"], ["1"]]


@pytest.mark.parametrize(
    "last", ["Total,,,3000.5", "Grand total:,,650,", "TOTAL,EUR,1300,3000.50", ",,,3000.5", "Total,3000.5"]
)
def test_a_row_of_totals_is_reported_and_left_out(last):
    table = read(f"loan,unit,fico,size\nA,EUR,600,1000\nB,EUR,700,2000.5\n{last}\n".encode())
    assert table.column("loan").to_pylist() == ["A", "B"]
    assert table.warnings == ("Line 4 is a row of totals, and is left out.",)


@pytest.mark.parametrize(
    "last", ["Total,EUR,650,500", "Total,EUR,,500", "Total Energies,,,9", "C,EUR,1300,3000.5", ",EUR,650,500"]
)
def test_a_loan_is_never_taken_for_the_totals(last):
    assert len(read(f"loan,unit,fico,size\nA,EUR,600,1000\nB,EUR,700,2000.5\n{last}\n".encode())) == 3


def test_a_last_row_that_may_be_a_loan_is_kept_with_a_warning():
    table = read(b"loan,age,fico\nA,1,600\nB,2,700\nTotal,3,650\n")
    assert len(table) == 3
    assert "read as data" in table.warnings[0]


def test_a_file_with_bytes_changed_or_cut_off_is_read_or_plainly_refused():
    random, rows = Random(0), [["A", "600", "x,y"], ["B", "700", ""], ["C", "1.5", "z"]]
    outcomes = set()
    for _ in range(1500):
        content = bytearray(in_random_form(["loan", "size", "name"], rows, ["Total", "", ""], random)[0])
        for _ in range(random.randrange(1, 4)):
            content[random.randrange(len(content))] = random.choice(
                [*b'",;\n\r\0 \xff', random.randrange(256)]
            )
        try:
            read(bytes(content[: random.choice([None, None, random.randrange(len(content))])]))
            outcomes.add("read")
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}


def test_the_library_warns_of_the_totals(model, loans):
    content = loans.head(3).to_csv(index=False) + "Total\n"
    with pytest.warns(LoantideWarning, match="Line 5 is a row of totals"):
        assert len(model.score(content.encode())) == 3


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"a,b\n1,2\n3\n4,5\n", "line 3 of the CSV has 1 cell"),
        (b'Tape\n\na,b\n"x\ny",2\n\n3,4,5\n6,7\n', "line 7 of the CSV has 3 cells"),
        (b"a,b,c\nA,1,200,\nB,1,2\n", "line 2 of the CSV has 4 cells"),
        (b"a,b,,\nA,1,,\nB,1,200,,\nC,1,,\n", "line 3 of the CSV has 5 cells"),
        (b"a,b,c\n1,2,3\nTotal,1\n4,5,6\n", "line 3"),
        (b"a;b\n" + b"1;2\n" * 500 + b"1;2;3\n", "line 502"),
        (b'a,b\n1,"x\n2,y\n3,z\n', "line 2 has a quote"),
        (b'a,b\n1,"x\n2,"y\n3,z\n', "line 2 has a quote"),
        (b'a,"b\n1,2\n3,4\n', "line 1 has a quote"),
        ("a,b\né,è\n".encode() + b"\xff,1\n", "line 3 is not utf-8"),
        (b'// Loans\n{"loans": []}', "JSON cannot be read"),
        (b"sep=:\na:b\n", "declares the separator"),
        (b"\x89PNG\x00\x01\x02", "not a table"),
        (b"\xef\xbb\xbf\n", "no header"),
        (gzip.compress(b"a,b\n1,2\n" * 99)[:-12], "cut short"),
        (zip_of({"a.csv": "a\n1\n"})[:-30], "damaged"),
        (zip_of({"a.csv": "a\n1", "b.csv": "b\n2"}), 'Name one of "a.csv", "b.csv"'),
        (gzip.compress(gzip.compress(gzip.compress(b"a\n1\n"))), "several times"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_faulty_file_is_refused_by_line(content, message):
    with pytest.raises(InputError, match=message):
        read(content)


@pytest.mark.parametrize("options", [{"encoding": "zlib"}, {"encoding": "utf-8"}, {"header_row": 9}])
def test_an_option_that_does_not_fit_is_refused_by_name(options):
    with pytest.raises(InputError, match=next(iter(options))):
        rows_of(b"a,b\n\xe9,1\n", **options)


@pytest.mark.parametrize("row", [b"A1,700\n", b'"A1",700\r\n'])
def test_a_regular_file_is_not_gone_through_by_line(row, monkeypatch):
    monkeypatch.delattr(delimited, "_survey")
    table = read(b"loan,fico\n" + row * 400_000)
    assert (len(table), table.warnings) == (400_000, ())


@pytest.mark.parametrize(
    "name",
    [
        "dcr/dcr.csv",
        "fred/UNRATE.csv",
        "fred/T10Y3M.csv",
        "altman/credloss.csv",
        "ratings/rating_data_raw.csv",
        "sp-defaults/spdata.csv",
        "fed-scenarios/2022-table_1a_historic_domestic.csv",
    ],
)
def test_real_tables_read_as_pandas_reads_them(name):
    expected = pd.read_csv(real_data(name), dtype=str, keep_default_na=False, na_values=[""])
    table = read(real_data(name))
    pd.testing.assert_frame_equal(table.arrow.to_pandas(), expected)
    assert not table.warnings
