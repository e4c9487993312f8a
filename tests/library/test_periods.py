from datetime import timedelta

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from loantide import InputError
from loantide.periods import Calendar


@pytest.mark.parametrize(
    ("frequency", "label", "spellings"),
    [
        (
            "monthly",
            "2024-02",
            ["2024-02", "2024-2", "2024-02-29", "202402", 20240215, "2024-02-29T23:59:59"],
        ),
        ("quarterly", "2024Q2", ["2024Q2", "2024 q2", "2024-Q2", "2024-04", "2024-06-30"]),
        ("annual", "2024", ["2024", 2024, "2024Q4", "2024-12-31"]),
    ],
)
def test_any_date_in_a_period_names_it(frequency, label, spellings):
    calendar = Calendar(frequency)
    assert {calendar.label(calendar.parse(text)) for text in spellings} == {label}


@pytest.mark.parametrize("text", ["2024-13", "2023-02-29", "2024Q1", "2024", "37", "", "0024-01", "soon"])
def test_what_names_no_single_month_is_refused(text):
    with pytest.raises(InputError, match="such as 2025-01"):
        Calendar("monthly").parse(text)


def test_four_digits_are_a_year_only_at_annual_frequency():
    assert not Calendar.of("annual", "1999").numbered
    assert Calendar.of("annual", "12").numbered
    assert Calendar.of("monthly", "1999").numbered


@settings(max_examples=80, derandomize=True, deadline=None, database=None)
@given(st.sampled_from(["monthly", "quarterly", "annual"]), st.integers(1900 * 12, 2200 * 12))
def test_labels_and_ends_agree_and_periods_follow_one_another(frequency, month):
    calendar = Calendar(frequency)
    period = month // calendar.months
    end = calendar.end(period)
    assert calendar.parse(calendar.label(period)) == calendar.parse(str(end)) == period
    assert calendar.parse(str(end + timedelta(1))) == period + 1
    assert (calendar.last_ended(end), calendar.last_ended(end - timedelta(1))) == (period, period - 1)
