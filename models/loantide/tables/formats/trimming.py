"""From all that lies under a header to the table: without empty rows and columns, or a row of totals."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from loantide.compiled import Flags, Ints
from loantide.errors import counted, quoted
from loantide.tables.formats.header import Line
from loantide.tables.formats.totals import has_totals_label, is_totals
from loantide.tables.options import FileForm, SkippedLine
from loantide.tables.table import Table

MOST_SKIPPED = 20


@dataclass
class Skips:
    """The lines that are left out, and the warnings that go with them."""

    count: int = 0
    first: list[SkippedLine] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, lines: Sequence[int] | Ints, reason: str) -> None:
        self.count += len(lines)
        self.first += [SkippedLine(line=int(line), reason=reason) for line in lines[:MOST_SKIPPED]]

    def add_above(self, header: Line, sample: Sequence[Line], *, inferred: bool) -> None:
        above = [line for line in sample if line.number < header.number]
        titles = [line for line in above if line.filled]
        self.add([line.number for line in titles], "title")
        self.add([line.number for line in above if not line.filled], "empty")
        if titles and inferred:
            self.warnings.append(
                f"Line {header.number} is taken as the header, and {counted(len(titles), 'line')} above it "
                f"as a title ({quoted(titles[0].filled[0])}). If that is wrong, give header_row."
            )

    def add_totals(self, line: int) -> None:
        self.add([line], "totals")
        self.warnings.append(f"Line {line} is a row of totals, and is left out.")


def trimmed(body: pa.Table, lines: Ints | range, header: Line, skips: Skips, **form: Any) -> Table:
    """``lines`` has the line of each row of ``body``, and ``form`` the fields of its ``FileForm``."""
    if (empty := _empty_rows(body.columns)) is not None:
        numbers = np.asarray(lines)
        skips.add(numbers[empty], "empty")
        kept = len(empty) - int(np.count_nonzero(empty))
        body, lines = body.filter(~empty) if empty[:kept].any() else body[:kept], numbers[~empty]
    given = [*header.cells, *[""] * body.num_columns]
    names = {
        index: name.strip() or f"column_{index + 1}"
        for index, (name, column) in enumerate(zip(given, body.columns, strict=False))
        if name.strip() or not _blank(column).all()
    }
    body = body.select(list(names)).rename_columns(list(names.values()))
    if body.num_rows:
        last = ["" if (cell := column[-1].as_py()) is None else str(cell) for column in body.columns]
        if is_totals(last, above := body[:-1]):
            body = above
            skips.add_totals(int(lines[-1]))
        elif has_totals_label(last):
            skips.warnings.append(
                f"Line {lines[-1]} is labelled like a row of totals, but does not add up the rows above, "
                "so it is read as data. Delete it if it is not."
            )
    table = Table(body, skips.warnings)
    first = tuple(sorted(skips.first, key=lambda own: own.line)[:MOST_SKIPPED])
    table.form = FileForm(**form, header_row=header.number, skipped_lines=skips.count, skipped=first)
    return table


def _empty_rows(columns: Sequence[pa.ChunkedArray]) -> Flags | None:
    """A clean table is cleared by its first column."""
    empty = _blank(columns[0])
    for column in columns[1:]:
        if not empty.any():
            break
        empty = empty & _blank(column)
    return empty if empty.any() else None


def _blank(column: pa.ChunkedArray) -> Flags:
    blank = pc.utf8_is_space(column).fill_null(True) if pa.types.is_string(column.type) else column.is_null()
    return np.asarray(blank.to_numpy(), dtype=bool)
