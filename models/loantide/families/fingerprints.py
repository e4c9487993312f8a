"""Digests that are the same for tables that are equal in what a version reads."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from loantide.compiled import Ints
from loantide.families.groups import assign_cells
from loantide.spec import Term
from loantide.tables import cells
from loantide.tables.panel import read_outcomes
from loantide.tables.table import Table
from loantide.version import Version


def loans_fingerprint(version: Version, table: Table, periods: Ints, further: Sequence[str] = ()) -> str:
    """``further`` names numeric columns that the family reads besides its terms, if they are there."""
    spec = version.spec
    columns: list[Any] = [periods]
    for side in filter(None, [spec, spec.prepayment_spec]):
        columns += [*read_outcomes(table, side), *term_columns(table, side.tape_terms)]
        criteria = [*side.criteria, *([side.vintage.grouping] if side.vintage else [])]
        columns += [_labels(table, own.by) for own in criteria if own.by and not own.cohort_months]
        cohorts = [own for own in criteria if own.cohort_months]
        found_cells, cell_of = assign_cells(cohorts, table, version.calendar)
        if cell_of is not None:
            columns.append(hashed(["".join(own) for own in found_cells])[cell_of])
    columns += [_numbers(table, own) for own in further if own in table]
    if spec.columns.loan in table:
        columns += id_columns(table, spec.columns.loan, periods)
    return digest(columns)


def term_columns(table: Table, terms: Sequence[Term]) -> list[Any]:
    return [
        _labels(table, own.column) if own.categorical else _numbers(table, own.column)
        for own in terms
        if own.column
    ]


def _numbers(table: Table, column: str) -> Any:
    return np.nan_to_num(cells.numbers(table, column), nan=np.inf) + 0.0


def _labels(table: Table, column: str) -> Any:
    found = cells.labels(table, column)
    return hashed([(value or "").casefold() for value in found.values])[found.codes]


def hashed(texts: Any) -> Any:
    return pd.util.hash_array(np.array(texts, dtype=object))


def id_columns(table: Table, column: str, times: Ints) -> list[Any]:
    """The order of a loan's repeated rows decides which is kept, so it counts too."""
    loans, ids = cells.identifiers(table, column)
    turns = pd.Series(loans).groupby([loans, times]).cumcount().to_numpy()
    return [hashed(ids.to_numpy(zero_copy_only=False))[loans], turns]


def digest(columns: Sequence[Any]) -> str:
    rows = pd.util.hash_pandas_object(pd.DataFrame(dict(enumerate(columns))), index=False).to_numpy()
    return hashlib.sha256(np.sort(rows).tobytes()).hexdigest()
