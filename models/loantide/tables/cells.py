"""Columns as the types that a model needs. A cell that does not fit is refused by row."""

import re
import unicodedata
from collections.abc import Container
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loantide.compiled import Flags, Floats, Ints
from loantide.errors import Fault, InputError, quoted
from loantide.periods import Calendar, Frequency
from loantide.spec import label_of
from loantide.tables.dating import TIME, Dating, Day, is_serial, lost_zeros, read_dates
from loantide.tables.distinct import surely_distinct
from loantide.tables.numerals import (
    MISSING,
    SAMPLE_ROWS,
    Numerals,
    likely_mark,
    plain_numbers,
    read_numerals,
)
from loantide.tables.table import Table, is_text
from loantide.threads import run_blocks, slices

NO_PERIOD = np.iinfo(np.int32).max
"""Stands for an empty period cell, where one is allowed. It is later than any period."""
OUTCOMES = {
    **dict.fromkeys(["1", "true", "y", "yes"], 1.0),
    **dict.fromkeys(["0", "false", "n", "no"], 0.0),
}

_BLOCK_ROWS = 2**18
_WHOLE = re.compile(r"(-?\d+)(?:\.0*|,00?)", re.ASCII)
_ROUNDED_ID = r"^\d[.,]\d+E\+\d\d$"


def _plain(table: Table, name: str) -> pa.ChunkedArray:
    """The column without dictionary encoding."""
    column = table.column(name)
    if pa.types.is_dictionary(column.type):
        column = column.cast(column.type.value_type)
    if pa.types.is_nested(column.type):
        message = "holds lists or objects, not single values"
        raise InputError(f"Column {quoted(name)} {message}. Flatten it.", [Fault(None, name, message)])
    return column


def _text(column: pa.ChunkedArray, name: str) -> pa.ChunkedArray:
    try:
        return column if is_text(column.type) else column.cast(pa.string())
    except pa.ArrowException:
        message = f"has the type {column.type}, which is neither text, a number nor a date"
        raise InputError(
            f"Column {quoted(name)} {message}. Convert it.", [Fault(None, name, message)]
        ) from None


def numbers(table: Table, name: str, remedy: str = "Correct it.") -> Floats:
    """The column as finite numbers, with NaN where a cell is empty."""
    if (plain := table.plain_cells(name, {int, float})) and all(abs(cell) < 2**53 for cell in plain):
        return np.array(plain, dtype=np.float64)
    kind = table.whole.column(name).type
    kind = kind.value_type if pa.types.is_dictionary(kind) else kind
    if pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_boolean(kind):
        return _finite(table, name, _plain(table, name), remedy)
    if pa.types.is_decimal(kind):
        return _finite(table, name, _plain(table, name).cast(pa.string()).cast(pa.float64()), remedy)
    if clean := clean_numbers(table, name):
        return _finite(table, name, clean[0], remedy)
    codes, found = written_numbers(table, name)
    codes = table.own_rows(codes)
    for bad, problem, own_remedy in found.faults:
        table.refuse(name, bad[codes], problem, own_remedy or remedy)
    for note in found.notes:
        table.note(name, note)
    values: Floats = found.values[codes]
    return values


def _finite(table: Table, name: str, column: pa.ChunkedArray, remedy: str) -> Floats:
    kind = column.type
    if column.null_count and pa.types.is_boolean(kind):
        column = column.cast(pa.float64())
    values: Floats = np.asarray(column.to_numpy(), dtype=np.float64)
    if not pa.types.is_integer(kind):
        finite = np.isfinite(values)
        if np.count_nonzero(finite) + column.null_count < len(values):
            table.refuse(name, ~finite & column.is_valid().to_numpy(), "is not a finite number", remedy)
    return values


def clean_numbers(table: Table, name: str) -> tuple[pa.ChunkedArray, str] | None:
    """A column of text as numbers, and its decimal mark, if the whole is written as programs write it."""
    converted: list[pa.ChunkedArray | None] = []

    def clean_mark() -> str | None:
        text = _text(_plain(table.whole, name), name)
        mark = likely_mark(text, table, name)
        converted.append(plain_numbers(text, mark) if mark else None)
        return None if converted[0] is None else mark

    if (mark := table.remembered("clean", name, clean_mark)) is None:
        return None
    if converted:
        return table.own_rows(converted[0]), mark
    return plain_numbers(_text(_plain(table, name), name), mark), mark


def written_numbers(table: Table, name: str) -> tuple[Ints, Numerals]:
    """The distinct texts of the whole column as numbers, and each of its rows' place among them."""

    def parse() -> tuple[Ints, Numerals]:
        text = _text(_plain(table.whole, name), name)
        encoded = pc.dictionary_encode(text, null_encoding="encode").combine_chunks()
        return encoded.indices.to_numpy(), read_numerals(encoded.dictionary, table, name)

    return table.remembered("numerals", name, parse)


def amounts(table: Table, name: str, what: str) -> Floats:
    """A number of 0 or more in every row."""
    values = numbers(table, name)
    table.refuse(name, np.isnan(values), "is empty", f"Give every row its {what}.")
    table.refuse(name, values < 0, "is negative", f"Give the {what} as 0 or more.")
    table.refuse(name, values > 1e18, "is too large", f"Correct the {what}.")
    return values


def counts(table: Table, name: str, what: str) -> Floats:
    values = amounts(table, name, what)
    table.refuse(name, (values != np.floor(values)) | (values > 1e12), "is not a count", f"Give the {what}.")
    return values


@dataclass(frozen=True)
class Labels:
    """A column of few distinct values. ``codes`` index ``values``, where None is an empty cell."""

    codes: Ints
    values: list[str | None]

    def where(self, chosen: list[bool]) -> Flags:
        return np.array(chosen, dtype=bool)[self.codes]


def labels(table: Table, name: str, levels: Container[str] = ()) -> Labels:
    """A code such as NA is an empty cell, unless it is among ``levels``, which are in lower case."""
    if plain := table.plain_cells(name, {str}):
        places = {cell: place for place, cell in enumerate(dict.fromkeys(plain))}
        return Labels(np.array([places[cell] for cell in plain]), [_label(cell, levels) for cell in places])
    column = table.column(name)
    if pa.types.is_dictionary(column.type) and not column.null_count and len(column):
        encoded = column.unify_dictionaries().combine_chunks()
        used = pc.dictionary_encode(encoded.indices)
        codes, distinct = used.indices, encoded.dictionary.take(used.dictionary)
    else:
        column = _plain(table, name)
        if pa.types.is_null(column.type) or not len(column):
            return Labels(np.zeros(len(column), dtype=np.int64), [None] if len(column) else [])
        encoded = _encoded(column)
        codes, distinct = encoded.indices, encoded.dictionary
    if pa.types.is_timestamp(distinct.type):
        distinct = pc.replace_substring_regex(_text(distinct, name), r" 00:00:00(\.0+)?$", "")
    elif not pa.types.is_floating(distinct.type):
        distinct = _text(distinct, name)
    return Labels(codes.to_numpy().astype(np.int64), [_label(own, levels) for own in distinct.to_pylist()])


def _encoded(column: pa.ChunkedArray) -> pa.DictionaryArray:
    """With the values in the order of their first rows. Arrow cannot join dictionaries that hold a null."""
    if column.null_count or not is_text(column.type):
        return pc.dictionary_encode(column, null_encoding="encode").combine_chunks()
    parts = run_blocks(lambda rows: pc.dictionary_encode(column[rows]), slices(len(column), _BLOCK_ROWS))
    return pa.chunked_array([chunk for part in parts for chunk in part.chunks]).combine_chunks()


def _label(value: str | float | None, levels: Container[str]) -> str | None:
    text = tidy(value)
    return None if text is None or ((key := text.casefold()) in MISSING and key not in levels) else text


def tidy(value: str | float | None) -> str | None:
    if value is None or value != value:
        return None
    # An accent may be written as a character of its own, as macOS does.
    text = unicodedata.normalize("NFC", label_of(value).strip())
    return (whole[1] if (whole := _WHOLE.fullmatch(text)) else text) or None


def outcomes(table: Table, name: str) -> Floats:
    """1 where the event happened, else 0."""
    if pa.types.is_integer(table.whole.column(name).type):
        values = np.array(table.column(name).to_numpy(), dtype=np.float64)
        if ((values == 0) | (values == 1)).all():
            return values
    found = labels(table, name)
    values = np.array([OUTCOMES.get((value or "").casefold(), np.nan) for value in found.values])
    if np.isnan(values).any():
        remedy = 'Write 1 or 0. If a row stands for several loans, name the spec\'s "count" column.'
        table.refuse(name, np.isnan(values)[found.codes], "is not an outcome", remedy)
    return values[found.codes]


@dataclass(frozen=True)
class Dates:
    days: Ints
    """Since 1970, of each row's date or of the first day of the month, quarter or year that it names."""
    empty: Flags
    months: int
    """The precision as written, or the coarsest if cells differ: 0 a day, else 1, 3 or 12 months."""


def dates(table: Table, name: str, *, optional: bool = False) -> Dates:
    found, days = _days(table, name, 0)
    empty = found.where([value is None for value in found.values])
    remedy = "Give a date such as 2025-01-31."
    if not optional:
        table.refuse(name, empty, "is empty", remedy)
    table.refuse(name, found.where([day is None for day in days]) & ~empty, "is not a date", remedy)
    numbers = np.array([day.number if day else 0 for day in days], dtype=np.int64)
    return Dates(numbers[found.codes], empty, max((day.months for day in days if day), default=0))


def written_dates(table: Table, name: str) -> tuple[Labels, Dating]:
    """The whole column's labels, and the date that each is."""

    def parse() -> tuple[Labels, Dating]:
        found = labels(_without_times(table.whole, name), name)
        return found, read_dates(found.values, table.given("date_order", name))

    return table.remembered("dates", name, parse)


def _without_times(table: Table, name: str) -> Table:
    """With their times, as many dates as rows might be distinct."""
    if len(table) <= SAMPLE_ROWS:
        return table
    column = table.column(name)
    if pa.types.is_timestamp(column.type):
        column = (pc.local_timestamp(column) if column.type.tz else column).cast(pa.date32(), safe=False)
    elif is_text(column.type) and pc.any(pc.match_substring(column[:SAMPLE_ROWS], ":")).as_py():
        column = pc.replace_substring_regex(column, TIME, "")
    return Table(pa.table({name: column}))


def _days(table: Table, name: str, months: int) -> tuple[Labels, list[Day | None]]:
    """The order of day and month is asked for only if it changes the period, which is ``months`` long."""
    whole, dating = written_dates(table, name)
    found = Labels(table.own_rows(whole.codes), whole.values)
    if dating.fault:
        filled = found.where([day is not None for day in dating.days])
        table.refuse(name, filled, dating.fault, "Write the years with four digits.")
    if dating.rival:
        differs = [
            one != other and not (months and one and other and one.month // months == other.month // months)
            for one, other in zip(dating.days, dating.rival, strict=True)
        ]
        remedy = "Where the file is sent or read, set date_order to day_first or month_first."
        table.refuse(name, found.where(differs), "may have its day or its month first", remedy)
    if dating.order and None in dating.days:
        other = read_dates(whole.values, "month_first" if dating.order == "day_first" else "day_first").days
        turned = [own is None and day is not None for own, day in zip(dating.days, other, strict=True)]
        source = "date_order says" if table.options.date_order else "the rest of its column has"
        problem = f"does not have its {dating.order.replace('_', ' ')}, as {source}"
        table.refuse(name, found.where(turned), problem, "Use one order of day and month.")
    if dating.note:
        table.note(name, dating.note)
    return found, dating.days


def calendar_of(table: Table, name: str, frequency: Frequency) -> Calendar:
    """Whether the column's periods are dated or numbered, going by its first row."""
    first = next(iter(labels(table.take(np.arange(min(len(table), 1))), name).values), None) or ""
    if len(first) == 5 and lost_zeros([own for own in labels(table.whole, name).values if own]):
        return Calendar(frequency)
    if is_serial(first):
        numbers = {int(own[:5]) for own in labels(table.whole, name).values if own and is_serial(own)}
        # Periods that are numbered follow one another, while the days of months lie apart.
        return Calendar(frequency, numbered=1 < len(numbers) == max(numbers) - min(numbers) + 1)
    return Calendar.of(frequency, first)


def periods(table: Table, name: str, calendar: Calendar, *, optional: bool = False) -> Ints:
    if calendar.numbered:
        found = labels(table, name)
        parsed = [None if value is None else calendar.find(value) for value in found.values]
    else:
        found, days = _days(table, name, months := calendar.months)
        parsed = [day.month // months if day and day.months <= months else None for day in days]
    if optional:
        parsed = [NO_PERIOD if text is None else own for text, own in zip(found.values, parsed, strict=True)]
    if None in parsed:
        bad = found.where([period is None for period in parsed])
        table.refuse(name, bad, f"is not a {calendar.frequency} period", f"Give {calendar.expected}.")
    return np.array([period or 0 for period in parsed], dtype=np.int64)[found.codes]


def identifiers(table: Table, name: str) -> tuple[Ints, pa.Array]:
    """A code for each row's id, and the distinct ids as text."""
    column = _plain(table, name)
    if is_text(column.type):
        column = pc.utf8_trim_whitespace(column)
    require_ids(table, name, column)
    if pa.types.is_floating(column.type):
        with suppress(pa.ArrowInvalid):
            column = column.cast(pa.int64())
    if surely_distinct(column):
        return np.arange(len(column)), _text(column, name).cast(pa.string()).combine_chunks()
    encoded = pc.dictionary_encode(column).combine_chunks()
    return encoded.indices.to_numpy().astype(np.int64), _text(encoded.dictionary, name).cast(pa.string())


def require_ids(table: Table, name: str, column: pa.ChunkedArray) -> None:
    if column.null_count:
        table.refuse(name, column.is_null().to_numpy(), "is empty", "Give every loan an id.")
    if pa.types.is_floating(column.type):
        ids = column.to_numpy()
        table.refuse(name, ~np.isfinite(ids), "is not an id", "Give every loan an id.")
        rounded = np.abs(ids) > 2.0 ** (np.finfo(ids.dtype).nmant + 1)
        table.refuse(name, rounded, "is a number too long to have kept its digits", "Give the ids as text.")
    elif is_text(column.type):
        if pc.min(pc.binary_length(column)).as_py() == 0:
            table.refuse(name, pc.equal(column, "").to_numpy(), "is empty", "Give every loan an id.")
        if pc.any(pc.match_substring_regex(column[:SAMPLE_ROWS], _ROUNDED_ID)).as_py():
            table.note(name, "has ids such as 1.2E+11, which a spreadsheet has rounded. Export them as text")
    elif not pa.types.is_integer(column.type):
        _text(column, name)
