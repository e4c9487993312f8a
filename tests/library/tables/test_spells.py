from datetime import date

import numpy as np
import pandas as pd
import pytest

import loantide as lt
from loantide.tables.options import ReadOptions
from loantide.tables.reading import read
from loantide.tables.spells import Spells, convert_spells

ENDINGS = {"written off": "default", "repaid": "prepaid", "sold": "censored"}
FEW = [
    {"loan": "007", "opened": "2020-01-15", "closed": "2020-03-02", "ending": "Written off "},
    {"loan": "B", "opened": "2019-11-30", "closed": "2020-02-29", "ending": "repaid"},
    {"loan": "C", "opened": "2020-02-01", "closed": None, "ending": None},
]


@pytest.fixture
def convert(tmp_path):
    def run(loans, endings=ENDINGS, **options):
        panel = lt.panel_from_loans(loans, out=tmp_path / "out.parquet", endings=endings, **options)
        return panel, pd.read_parquet(panel.path)

    return run


def book(count=400, seed=0):
    """Numbered periods, with constant hazards of 1% for default and 2% for each other exit."""
    rng = np.random.default_rng(seed)
    opened = rng.integers(1, 40, count)
    closed = opened + rng.geometric(0.05, count) - 1
    loans = pd.DataFrame({"loan": np.arange(count), "opened": opened, "closed": closed.astype(float)})
    loans["ending"] = rng.choice(list(ENDINGS), count, p=[0.2, 0.4, 0.4])
    loans.loc[closed > 60, ["closed", "ending"]] = None
    return loans.assign(fico=rng.integers(600, 800, count), region=rng.choice(["N", "S"], count))


def test_each_loan_has_a_row_for_each_period_in_the_window(convert):
    panel, rows = convert(FEW, first_period="2020-01", last_period="2020-04")
    assert rows.to_numpy().tolist() == [
        ["007", "2020-01", 0, 0, 0, 2020, "2020-01"],
        ["007", "2020-02", 0, 0, 1, 2020, "2020-01"],
        ["007", "2020-03", 1, 0, 2, 2020, "2020-01"],
        ["B", "2020-01", 0, 0, 2, 2019, "2019-11"],
        ["B", "2020-02", 0, 1, 3, 2019, "2019-11"],
        *(["C", f"2020-0{2 + age}", 0, 0, age, 2020, "2020-02"] for age in range(3)),
    ]
    assert (panel.loans, panel.defaults, panel.prepayments, panel.censored, panel.warnings) == (
        3,
        1,
        1,
        1,
        (),
    )


def test_a_day_as_a_bound_takes_in_only_whole_periods(convert):
    panel, rows = convert(FEW, first_period=date(2019, 12, 2), last_period="2020-03-30")
    assert (rows["period"].min(), rows["period"].max(), panel.defaults) == ("2020-01", "2020-02", 0)
    assert panel.warnings == ("Censored 1 row (row 1) of loans that ended after 2020-02.",)


def test_without_an_end_the_latest_period_is_taken_with_a_warning(convert):
    panel, rows = convert(FEW, frequency="quarterly")
    assert rows["period"].tolist() == ["2020Q1", "2019Q4", "2020Q1", "2020Q1"]
    assert "1 open loan as observed up to 2020Q1" in panel.warnings[0]
    assert panel.spec.frequency == "quarterly"


@pytest.mark.parametrize("batch_rows", [7, 500, 10**6])
def test_the_rows_equal_a_plain_loop_whatever_the_batch_size(tmp_path, batch_rows):
    loans, spells = book(150), Spells(endings=ENDINGS, first_period=20, last_period=50)
    expected = [
        [str(own.loan), str(period), last and own.ending == "written off", period - own.opened, own.region]
        for own in loans.itertuples()
        for period in range(max(own.opened, 20), 51)
        if not period > own.closed
        for last in [period == own.closed]
    ]
    rows = pd.read_parquet(convert_spells(read(loans), spells, tmp_path / "out", None, batch_rows).path)
    assert rows[["loan", "period", "default", "age", "region"]].to_numpy().tolist() == expected


def test_a_truncated_and_censored_book_gives_back_its_hazard(convert):
    panel = convert(book(5000), first_period=25, last_period=60)[0]
    assert panel.defaults / panel.rows == pytest.approx(0.01, abs=3 * np.sqrt(0.01 / panel.rows))
    assert lt.calibrate(panel.path, panel.spec, calibration_date="2020-12-31").fit.defaults == panel.defaults


def test_columns_that_give_the_outcome_away_are_left_out_and_named(convert):
    loans = book()
    lost = loans["ending"] == "written off"
    loans = loans.assign(
        written_off=np.where(lost, loans["fico"], 0),
        balance=np.where(loans["closed"].isna(), loans["fico"], 0),
        desk=np.where(lost, "recoveries", loans["region"]),
        severity=np.where(lost, 0.4, np.nan),
        age=44,
    )
    panel, rows = convert(loans, last_period=60, lgd="severity")
    assert list(rows.columns[-3:]) == ["lgd", "fico", "region"]
    assert panel.warnings[0].startswith('Left out "age"')
    assert panel.warnings[1].startswith('Left out "written_off", "balance", "desk", which would give away')
    assert rows["lgd"].notna().equals(rows["default"] == 1)
    panel, rows = convert(loans, last_period=60, carry=["desk"])
    assert list(rows.columns[-2:]) == ["origination", "desk"]
    assert panel.warnings[0].startswith('Kept "desk"')


def test_the_files_decimal_mark_and_date_order_carry_into_the_panel(tmp_path):
    text = b"loan;opened;closed;ending;rate;code\nA;01/02/2020;01/03/2020;repaid;1,250;007\n"
    table = read(text, ReadOptions(decimal="comma", date_order="day_first"))
    rows = pd.read_parquet(convert_spells(table, Spells(endings=ENDINGS), tmp_path / "out").path)
    assert rows[["period", "rate", "code"]].to_numpy().tolist() == [
        [f"2020-0{n}", 1.25, "007"] for n in (2, 3)
    ]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"ending": "lost"}, 'row 2, column "ending": "lost" is not among the endings'),
        ({"ending": None}, 'row 2, column "ending": .* the loan is closed'),
        ({"closed": None}, 'row 2, column "closed": .* the loan has ended'),
        ({"closed": "2019-10-31"}, 'row 2, column "closed": .* before the loan was opened'),
        ({"opened": "soon"}, 'row 2, column "opened"'),
        ({"opened": "1801-01-01"}, 'row 2, column "opened": .* 2,400 periods'),
        ({"loan": "C"}, 'row 2, column "loan": "C" has more than one row'),
    ],
)
def test_a_bad_row_is_refused_and_nothing_is_written(convert, tmp_path, change, message):
    with pytest.raises(lt.InputError, match=message):
        convert([FEW[0], FEW[1] | change, FEW[2]])
    assert not list(tmp_path.iterdir())


def test_options_that_do_not_fit_the_table_are_refused(convert):
    for options, message in [
        ({"opened": "begun"}, 'no column "begun"'),
        ({"first_period": 37}, "does not fit the table"),
        ({"first_period": "2021-01", "last_period": "2020-01"}, "No whole period"),
        ({"last_period": "2001-01"}, "outside the window"),
        ({"carry": ["closed"]}, "more than once"),
    ]:
        with pytest.raises(ValueError, match=message):
            convert(FEW, **options)
