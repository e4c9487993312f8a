"""JSON rows to a table."""

import re
from collections.abc import Iterable, Mapping, Sequence
from functools import cached_property
from itertools import chain
from typing import Any

import numpy as np
import pyarrow as pa
from pydantic_core import from_json

from loantide.errors import Fault, InputError, listed, quoted
from loantide.limits import Limits, current_limits
from loantide.spec import label_of
from loantide.tables.formats.decoding import to_utf8
from loantide.tables.numerals import without_mark
from loantide.tables.table import Table, header_key

FEW_ROWS = 64

_JSON_START = re.compile(rb'(\xef\xbb\xbf)?\s*(//.*\s+)?(\{|\[\s*([][{"\d-]|null|true|false|$))')
_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}'))
_TYPES = {str: pa.string(), float: pa.float64(), int: pa.int64(), bool: pa.bool_()}


def looks_like_json(start: bytes) -> bool:
    """A CSV from SQL Server may start with a bracket too: ``[Loan id]``."""
    return _JSON_START.match(start) is not None


def parse_json(content: bytes, limits: Limits | None = None) -> Any:
    """NaN and Infinity are let through, so that they can be refused by row and column."""
    limits = limits or current_limits()
    limits.check_json(len(content))
    if content[:1] not in b"{[" or content[1:2] == b"\0":
        content = to_utf8(pa.py_buffer(content), None)[0].to_pybytes()
    if _nests_deeper(content, limits.max_json_depth):
        raise InputError(
            f"The JSON is nested more than {limits.max_json_depth} deep. "
            "Flatten it, or raise LOANTIDE_MAX_JSON_DEPTH."
        )
    try:
        return from_json(content, allow_inf_nan=True)
    except ValueError as error:
        raise InputError(f"The JSON cannot be read: {error}. Correct it there.") from None


def _nests_deeper(content: bytes, most: int) -> bool:
    """Counts the brackets outside strings, before anything is built from them."""
    if b"\\" in content:
        content = content.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = content.translate(None, _NOT_STRUCTURE).replace(b'""', b"")
    if len(marks) <= most:
        return False
    codes = np.frombuffer(marks, np.uint8)
    steps = np.isin(codes, list(b"[{")).astype(np.int8) - np.isin(codes, list(b"]}"))
    steps[np.logical_xor.accumulate(codes == ord('"'))] = 0
    return bool(steps.cumsum(dtype=np.int32).max() > most)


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


def from_records(records: Sequence[Mapping[str, Any]], limits: Limits | None = None) -> Table:
    names: dict[str, Any] = {}
    for row, record in enumerate(records, 1):
        if not isinstance(record, dict | Mapping):
            message = f"{quoted(record)} is not an object"
            raise InputError(
                f'row {row}: {message}. Write each row as {{"column": value}}.', [Fault(row, None, message)]
            )
        names.update(record)
    (limits or current_limits()).check_columns(len(names))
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
    return pa.array([None if cell is None else _as_text(cell) for cell in cells], pa.string())


def _as_text(cell: Any) -> str:
    """A number with three decimals must not pass for text with a thousands mark."""
    text = str(label_of(cell))
    return without_mark(float(cell)) if isinstance(cell, float) and text[-4:-3] == "." else text
