"""Tables that were written in different ways, brought to one, so that their rows can be stacked."""

from collections.abc import Sequence
from contextlib import suppress

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from loantide.errors import InputError, quoted
from loantide.periods import Calendar
from loantide.tables import cells
from loantide.tables.survey import ColumnReading, survey
from loantide.tables.table import Table, header_key, is_text


def as_text(
    tables: Sequence[Table], period: str, calendar: Calendar
) -> tuple[list[pd.DataFrame], dict[str, str], list[str]]:
    """Each table as text with decimal points and ISO dates, and with the columns of them all.

    The columns go by their header keys. Also gives each key's name, and the keys that hold numbers.
    """
    names: dict[str, str] = {}
    frames, numeric = [], []
    for table in tables:
        columns = {}
        for own in survey(table).columns:
            key = header_key(own.name)
            names.setdefault(key, own.name)
            text = _periods(table, own.name, calendar) if key == header_key(period) else _text(table, own)
            columns[key] = pd.Series(text.to_numpy(zero_copy_only=False), dtype=object)
            if own.type == "number" and (own.decimal or not is_text(table.column(own.name).type)):
                numeric.append(key)
        frames.append(pd.DataFrame(columns))
    return [frame.reindex(columns=list(names)).astype(object) for frame in frames], names, numeric


def _periods(table: Table, name: str, calendar: Calendar) -> pa.Array:
    """Days are kept, since they order rating events."""
    if not calendar.numbered:
        with suppress(InputError):
            if not (found := cells.dates(table, name)).months:
                return _days(found)
    return pa.array([calendar.label(own) for own in cells.periods(table, name, calendar).tolist()])


def _days(found: cells.Dates) -> pa.Array:
    return pa.array(found.days.astype("datetime64[D]"), mask=found.empty).cast(pa.string())


def _text(table: Table, own: ColumnReading) -> pa.Array:
    column = table.column(own.name)
    # A column that cannot be typed stays as written, and is refused by whatever reads it.
    with suppress(InputError):
        if own.type == "number" and own.decimal == "comma":
            column = pa.array(cells.numbers(table, own.name), from_pandas=True)
        elif own.type == "date" and own.date_order:
            return _days(cells.dates(table, own.name, optional=True))
    try:
        text = column.cast(pa.string())
    except pa.ArrowException:
        raise InputError(f"Column {quoted(own.name)} cannot be merged with other rows. Flatten it.") from None
    return pc.if_else(pc.equal(pc.utf8_trim_whitespace(text), ""), pa.scalar(None, pa.string()), text)
