"""JSON rows to a table."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import pyarrow as pa
from pydantic_core import from_json

from loantide.errors import Fault, InputError, listed, quoted
from loantide.spec import label_of
from loantide.tables.table import Table, header_key

FEW_ROWS = 64

_BOM = b"\xef\xbb\xbf"
_TYPES = {str: pa.string(), float: pa.float64(), int: pa.int64(), bool: pa.bool_()}


def looks_like_json(start: bytes) -> bool:
    return start.removeprefix(_BOM).lstrip()[:1] in (b"{", b"[")


def parse_json(content: bytes) -> Any:
    """NaN and Infinity are let through, so that they can be refused by row and column."""
    try:
        return from_json(content.removeprefix(_BOM), allow_inf_nan=True)
    except ValueError as error:
        raise InputError(f"The JSON cannot be read: {error}. Correct it there.") from None


def records_of(document: Any) -> Sequence[Any]:
    """The rows of ``{"loans": [...]}``, or of a bare list."""
    if isinstance(document, dict):
        if unknown := [name for name in document if name != "loans"]:
            raise InputError(
                f'Unknown field {listed(unknown)}. Give the rows as "loans", and options in the query string.'
            )
        document = document.get("loans")
    if not isinstance(document, list):
        raise InputError('Give the rows as {"loans": [{"column": value, ...}, ...]}.')
    return document


def from_records(records: Sequence[Mapping[str, Any]]) -> Table:
    names: dict[str, Any] = {}
    for row, record in enumerate(records, 1):
        if not isinstance(record, dict | Mapping):
            message = f"{quoted(record)} is not an object"
            raise InputError(
                f'row {row}: {message}. Write each row as {{"column": value}}.', [Fault(row, None, message)]
            )
        names.update(record)
    if records and not names:
        raise InputError("The rows have no columns.")
    return (
        Records(records, list(names)) if len(records) <= FEW_ROWS else Table(_to_arrow(records, list(names)))
    )


class Records(Table):
    """A few rows, kept as they came. Arrow takes longer to hold one loan than we take to score it."""

    def __init__(self, records: Sequence[Mapping[str, Any]], keys: list[Any]) -> None:
        self._records, self._keys, self._positions, self.warnings = records, keys, None, ()
        self._name_columns(list(map(str, keys)))

    def __len__(self) -> int:
        return len(self._records)

    @cached_property
    def _arrow(self) -> pa.Table:
        return _to_arrow(self._records, self._keys)

    def plain_cells(self, name: str, kinds: set[type]) -> list[Any] | None:
        index = self._index.get(header_key(name))
        cells = [] if index is None else [record.get(self._keys[index]) for record in self._records]
        return cells if cells and kinds.issuperset(map(type, cells)) else None

    def plain_rows(self, names: Iterable[str], kinds: set[type]) -> list[list[Any]] | None:
        try:
            keys = [self._keys[self._index[key]] for key in map(header_key, names)]
        except KeyError:
            return None
        rows = [list(map(record.get, keys)) for record in self._records]
        return rows if kinds.issuperset(map(type, chain.from_iterable(rows))) else None


def _to_arrow(records: Sequence[Mapping[str, Any]], keys: list[Any]) -> pa.Table:
    arrays = [to_array([record.get(key) for record in records]) for key in keys]
    return pa.Table.from_arrays(arrays, names=list(map(str, keys)))


def to_array(cells: list[Any]) -> pa.Array:
    """One type where the cells share one, else text, which loses nothing."""
    kinds = set(map(type, cells)) - {type(None)}
    try:
        if kinds == {int, float}:
            return pa.array(cells, pa.float64())
        if len(kinds) == 1 and not kinds & {list, dict}:
            return pa.array(cells, _TYPES.get(kinds.pop()))
    except (pa.ArrowException, OverflowError):
        pass
    return pa.array([None if cell is None else str(label_of(cell)) for cell in cells], pa.string())
