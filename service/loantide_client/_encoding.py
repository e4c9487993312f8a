"""Python values to paths, queries and bodies, and Parquet answers to frames."""

import json
import os
from collections.abc import Mapping
from datetime import date
from pathlib import Path
from typing import Any, TypeAlias
from urllib.parse import quote

import httpx
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq

JSON = "application/json"
PARQUET = "application/vnd.apache.parquet"

Document: TypeAlias = dict[str, Any]
Source: TypeAlias = "pd.DataFrame | pa.Table | str | os.PathLike[str] | Mapping[str, Any]"
"""A table, the path of a file, or a stored dataset as ``{"id": ...}``."""

_HEADERS = {"version": int, "revision": int, "period": str, "known_at": str}


def path_of(template: str, *names: object) -> str:
    """``template`` with a name in each ``{}``. No name can lead to another route or host."""
    if not template.startswith("/") or template.startswith("//") or template.count("{}") != len(names):
        raise ValueError(f'{template!r} must start with one "/", and have a {{}} for each name.')
    for name in map(str, names):
        # The server decodes %2F before it chooses the route.
        if "/" in name or name in ("", ".", ".."):
            raise ValueError(f'{name!r} is not a name. Use letters, digits, ".", "_" and "-".')
    return template.format(*(quote(str(name), safe="") for name in names))


def query_of(options: Mapping[str, Any]) -> Document:
    query = {name: value for name, value in options.items() if value is not None}
    if levels := query.pop("unknown_levels", None):
        query["unknown_level"] = [f"{column}:{level}" for column, level in levels.items()]
    plain: Document = json.loads(json_of(query))
    return plain


def json_of(value: object) -> bytes:
    return json.dumps(value, default=_plain, allow_nan=False).encode()


def _plain(value: Any) -> Any:
    """The library's values are known by their methods, so that it need not be imported."""
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, pd.Period):
        return str(value)
    if isinstance(value, Mapping):
        return dict(value)
    if hasattr(value, "model_dump"):
        return value.model_dump(mode="json", exclude_unset=True)
    if hasattr(value, "tolist"):
        return value.tolist()
    if hasattr(value, "to_dict") and not isinstance(value, pd.DataFrame):
        return value.to_dict()
    raise TypeError(f"A {type(value).__name__} cannot be sent. Give numbers, text, lists and dicts.")


def specs_by_name(specs: object) -> Document:
    """A lone spec is named by its family. It has ``columns``, or a value that is no spec."""
    fields: Document = json.loads(json_of(specs))
    several = isinstance(specs, Mapping) and "columns" not in fields
    if several and all(isinstance(own, dict) for own in fields.values()):
        return fields
    return {getattr(specs, "family", None) or fields.get("family", "gas"): fields}


def dataset_id(stored: Mapping[str, Any]) -> str:
    if not isinstance(stored.get("id"), str):
        raise TypeError('Give a DataFrame, the path of a file, or a stored dataset as {"id": ...}.')
    return str(stored["id"])


def table_body(table: Source) -> tuple[bytes | Path, str]:
    """The body and its media type. A file is sent as it is, and never held in memory."""
    if isinstance(table, str | os.PathLike):
        return Path(table), "application/octet-stream"
    if isinstance(table, Mapping):
        return json_of({"dataset": dataset_id(table)}), JSON
    sink = pa.BufferOutputStream()
    pq.write_table(_arrow(table) if isinstance(table, pd.DataFrame) else pa.table(table), sink)
    return sink.getvalue().to_pybytes(), PARQUET


def _arrow(frame: pd.DataFrame) -> pa.Table:
    """As in the library, a named index is a column and an unnamed one is not sent."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    return pa.table([_array(column) for _, column in frame.items()], names=list(map(str, frame.columns)))


def _array(column: "pd.Series[Any]") -> pa.Array:
    kind = column.cat.categories.dtype if isinstance(column.dtype, pd.CategoricalDtype) else column.dtype
    if not isinstance(kind, pd.PeriodDtype | pd.IntervalDtype):
        try:
            return pa.array(column, from_pandas=True)
        except (pa.ArrowException, OverflowError):
            pass  # Mixed values go as text, so that the service can name the row that it cannot read.
    return pa.array(column.astype("str").where(column.notna()), from_pandas=True)


def frame_of(response: httpx.Response) -> pd.DataFrame:
    """What the headers and the file's metadata say goes into ``attrs``."""
    table = pq.read_table(pa.BufferReader(response.content))
    frame: pd.DataFrame = table.to_pandas()
    for name, kind in _HEADERS.items():
        if value := response.headers.get(f"loantide-{name.replace('_', '-')}"):
            frame.attrs[name] = kind(value)
    frame.attrs["warnings"] = json.loads((table.schema.metadata or {}).get(b"loantide.warnings", "[]"))
    return frame
