"""The digest of a joint model's observation."""

import hashlib
from typing import Any

import numpy as np
import pandas as pd

from loantide.compiled import Ints
from loantide.families.fingerprints import digest, hashed, id_columns, loans_fingerprint, term_columns
from loantide.families.joint.lgds import defaults_behind, lgd_values, loan_ids
from loantide.families.joint.rows import rows_of, sort_rows
from loantide.tables.ratings import event_days, firm_counts, rating_codes
from loantide.tables.table import Table
from loantide.version import Version


def joint_fingerprint(version: Version, table: Table, periods: Ints) -> str:
    """Each measurement counts by itself, so it does not matter which of them share a row."""
    spec, brought = version.spec, sort_rows(version.spec, table, [])
    assert spec.measurements
    ratings, parts = spec.measurements.ratings, {"periods": digest([np.unique(periods)])}
    for name, values in brought.macro.items():
        given = ~np.isnan(values)
        pairs = pd.DataFrame({"period": periods[given], "value": values[given] + 0.0}).drop_duplicates()
        parts[f"macro {name}"] = digest([pairs["period"], pairs["value"]])
    if brought.loans.any():
        parts["loans"] = loans_fingerprint(version, rows_of(table, brought.loans), periods[brought.loans])
    if ratings and not ratings.next_column:
        parts["watched"] = digest([np.unique(periods[brought.watching])])
    if ratings and brought.ratings.any():
        rows, when = rows_of(table, brought.ratings), periods[brought.ratings]
        columns: list[Any] = [rating_codes(rows, ratings.column, ratings)]
        if ratings.next_column:
            columns += [rating_codes(rows, ratings.next_column, ratings), firm_counts(rows, spec)]
        else:
            when = event_days(rows, spec, version.calendar)
        if spec.columns.loan in rows and not (ratings.next_column and spec.columns.count):
            columns += id_columns(rows, spec.columns.loan, when)
        parts["ratings"] = digest([when, *columns])
    counts = defaults_behind(spec, table, brought)
    if (used := counts > 0).any():
        loans = loan_ids(spec, table, used).reindex(np.flatnonzero(used), fill_value="")
        columns = [
            periods[used],
            lgd_values(spec, table, used)[used] + 0.0,
            counts[used],
            hashed(loans.tolist()),
        ]
        parts["lgds"] = digest([*columns, *term_columns(rows_of(table, used), spec.lgd_terms)])
    return hashlib.sha256(repr(parts).encode()).hexdigest()
