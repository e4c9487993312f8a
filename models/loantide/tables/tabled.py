"""A result that is a summary, with the tables that it is summed from."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Generic, TypeVar

import pandas as pd
import pyarrow as pa

from loantide.errors import InputError, listed, quoted
from loantide.files import replacing
from loantide.spec import Value
from loantide.tables.writing import Format, write

Summary = TypeVar("Summary", bound=Value)

_FORMATS: dict[str, Format] = {".csv": "csv", ".parquet": "parquet", ".xlsx": "xlsx"}


@dataclass(frozen=True, repr=False, eq=False)
class Tabled(Generic[Summary]):
    summary: Summary
    tables: Mapping[str, pa.Table]

    @property
    def warnings(self) -> tuple[str, ...]:
        warnings: tuple[str, ...] = dict(self.summary)["warnings"]
        return warnings

    @cached_property
    def loans(self) -> pd.DataFrame:
        """The loans table, in the tape's order."""
        frame: pd.DataFrame = self.tables["loans"].to_pandas()
        return frame

    def save(self, path: str | os.PathLike[str], *, table: str = "loans") -> None:
        """Write one of ``tables`` as CSV, Parquet or xlsx, whichever the path ends in."""
        path = Path(path)
        if (form := _FORMATS.get(path.suffix.lower())) is None:
            raise InputError(f"{quoted(path.name)} names no format. End it in one of {listed(_FORMATS)}.")
        if table not in self.tables:
            raise InputError(f"There is no table {quoted(table)}. Choose from {listed(self.tables)}.")
        written = write(self.tables[table], form, warnings=self.warnings)
        with replacing(path) as scratch:
            scratch.write_bytes(written)

    def to_dict(self) -> dict[str, Any]:
        """The summary as plain JSON values."""
        return self.summary.model_dump(mode="json")
