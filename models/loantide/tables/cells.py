"""Columns as the types that a model needs. A cell that does not fit is refused by row."""

import re
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loantide.compiled import Flags, Floats, Ints
from loantide.errors import Fault, InputError, quoted
from loantide.periods import Calendar, Frequency
from loantide.spec import label_of
from loantide.tables.table import Table

NO_PERIOD = np.iinfo(np.int32).max
"""Stands for an empty period cell, where one is allowed. It is later than any period."""

_PLAIN_NUMBER = r"^[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?$"
_WHOLE = re.compile(r"(-?\d+)\.0*", re.ASCII)
_OUTCOMES = {"1": 1.0, "true": 1.0, "0": 0.0, "false": 0.0}


def is_text(kind: pa.DataType) -> bool:
    return bool(pa.types.is_string(kind) or pa.types.is_large_string(kind))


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
    column = _plain(table, name)
    kind = column.type
    if not (pa.types.is_floating(kind) or pa.types.is_integer(kind) or pa.types.is_boolean(kind)):
        column = _parse_numbers(table, name, _text(column, name), remedy)
    elif column.null_count and pa.types.is_boolean(kind):
        column = column.cast(pa.float64())
    values: Floats = np.asarray(column.to_numpy(), dtype=np.float64)
    if not pa.types.is_integer(kind):
        finite = np.isfinite(values)
        if np.count_nonzero(finite) + column.null_count < len(values):
            table.refuse(name, ~finite & column.is_valid().to_numpy(), "is not a finite number", remedy)
    return values


def _parse_numbers(table: Table, name: str, text: pa.ChunkedArray, remedy: str) -> pa.ChunkedArray:
    with suppress(pa.ArrowInvalid):
        return text.cast(pa.float64())
    text = pc.utf8_trim_whitespace(text)
    text = pc.if_else(pc.equal(text, ""), None, text)
    plain = pc.match_substring_regex(text, _PLAIN_NUMBER).fill_null(True)
    table.refuse(name, ~plain.to_numpy(), "is not a number", remedy)
    return text.cast(pa.float64())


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


def labels(table: Table, name: str) -> Labels:
    if plain := table.plain_cells(name, {str}):
        places = {cell: place for place, cell in enumerate(dict.fromkeys(plain))}
        return Labels(np.array([places[cell] for cell in plain]), [tidy(cell) for cell in places])
    column = table.column(name)
    if pa.types.is_dictionary(column.type) and not column.null_count and len(column):
        encoded = column.unify_dictionaries().combine_chunks()
        used = pc.dictionary_encode(encoded.indices)
        codes, distinct = used.indices, encoded.dictionary.take(used.dictionary)
    else:
        column = _plain(table, name)
        if pa.types.is_null(column.type) or not len(column):
            return Labels(np.zeros(len(column), dtype=np.int64), [None] if len(column) else [])
        encoded = pc.dictionary_encode(column, null_encoding="encode").combine_chunks()
        codes, distinct = encoded.indices, encoded.dictionary
    if not pa.types.is_floating(distinct.type):
        distinct = _text(distinct, name)
    return Labels(codes.to_numpy().astype(np.int64), [tidy(value) for value in distinct.to_pylist()])


def tidy(value: str | float | None) -> str | None:
    if value is None or value != value:
        return None
    text: str = label_of(value).strip()
    return (whole[1] if (whole := _WHOLE.fullmatch(text)) else text) or None


def outcomes(table: Table, name: str) -> Floats:
    """1 where the event happened, else 0."""
    found = labels(table, name)
    values = np.array([_OUTCOMES.get((value or "").casefold(), np.nan) for value in found.values])
    if np.isnan(values).any():
        remedy = 'Write 1 or 0. If a row stands for several loans, name the spec\'s "count" column.'
        table.refuse(name, np.isnan(values)[found.codes], "is not an outcome", remedy)
    return values[found.codes]


def calendar_of(table: Table, name: str, frequency: Frequency) -> Calendar:
    """Whether the column's periods are dated or numbered, going by its first row."""
    first = labels(table.take(np.arange(min(len(table), 1))), name).values
    return Calendar.of(frequency, (first[0] or "") if first else "")


def periods(table: Table, name: str, calendar: Calendar, *, optional: bool = False) -> Ints:
    found = labels(table, name)
    empty = NO_PERIOD if optional else None
    parsed = [empty if value is None else calendar.find(value) for value in found.values]
    if None in parsed:
        bad = found.where([period is None for period in parsed])
        table.refuse(name, bad, f"is not a {calendar.frequency} period", f"Give {calendar.expected}.")
    return np.array(parsed, dtype=np.int64)[found.codes]


def identifiers(table: Table, name: str) -> tuple[Ints, pa.Array]:
    """A code for each row's id, and the distinct ids as text."""
    column = _plain(table, name)
    if is_text(column.type):
        column = pc.utf8_trim_whitespace(column)
    require_ids(table, name, column)
    if pa.types.is_floating(column.type):
        with suppress(pa.ArrowInvalid):
            column = column.cast(pa.int64())
    encoded = pc.dictionary_encode(column).combine_chunks()
    return encoded.indices.to_numpy().astype(np.int64), _text(encoded.dictionary, name).cast(pa.string())


def require_ids(table: Table, name: str, column: pa.ChunkedArray) -> None:
    if column.null_count:
        table.refuse(name, column.is_null().to_numpy(), "is empty", "Give every loan an id.")
    if pa.types.is_floating(column.type):
        table.refuse(name, ~np.isfinite(column.to_numpy()), "is not an id", "Give every loan an id.")
    elif is_text(column.type):
        if pc.min(pc.binary_length(column)).as_py() == 0:
            table.refuse(name, pc.equal(column, "").to_numpy(), "is empty", "Give every loan an id.")
    elif not pa.types.is_integer(column.type):
        _text(column, name)
