import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from loantide.tables import cells, distinct
from loantide.tables.table import Table

ROWS = distinct.LEAST_HASHED_ROWS + 10
KINDS = [pa.string(), pa.large_string(), pa.int64(), pa.uint32()]


def column_of(numbers, kind):
    """In uneven slices of one array, one of them empty."""
    text = kind in (pa.string(), pa.large_string())
    whole = pa.array([f"é{own}" for own in [0, *numbers]] if text else [0, *numbers], kind)
    return pa.chunked_array([whole[1:7], whole[7:7], whole[7:50_000], whole[50_000:]])


@pytest.mark.parametrize("kind", KINDS, ids=str)
@pytest.mark.parametrize("repeats", [0, 1, ROWS // 3])
def test_ids_are_coded_as_pandas_codes_them(kind, repeats):
    numbers = np.random.default_rng(repeats).permutation(ROWS)
    numbers[ROWS - repeats :] = numbers[:repeats]
    column = column_of(numbers.tolist(), kind)
    codes, ids = cells.identifiers(Table(pa.table({"loan": column})), "loan")
    expected_codes, expected_ids = pd.factorize(np.array([str(own) for own in column.to_pylist()]))
    assert distinct.surely_distinct(column) == (repeats == 0)
    assert np.array_equal(codes, expected_codes)
    assert isinstance(ids, pa.StringArray)
    assert ids.to_pylist() == expected_ids.tolist()


def test_ids_that_differ_by_a_space_are_one_loan():
    loans = [*(f"L{own}" for own in range(ROWS)), " L5 "]
    codes, ids = cells.identifiers(Table(pa.table({"loan": loans})), "loan")
    assert (codes[-1], len(ids)) == (5, ROWS)


def test_ids_that_share_a_hash_stay_apart(monkeypatch):
    monkeypatch.setattr(distinct, "text_hashes", lambda column: np.zeros(len(column), np.uint64))
    _, ids = cells.identifiers(Table(pa.table({"loan": column_of(range(ROWS), pa.string())})), "loan")
    assert len(ids) == ROWS
