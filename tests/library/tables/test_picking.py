import numpy as np
import pyarrow as pa
import pytest

from loantide.tables import cells
from loantide.tables.picking import LEAST_SCATTERED_ROWS, Picker
from loantide.tables.table import Table

ROWS = 3 * LEAST_SCATTERED_ROWS


@pytest.mark.parametrize("kind", ["all", "most", "few", "some twice"])
def test_rows_are_picked_as_numpy_and_arrow_take_them(kind):
    random = np.random.default_rng(0)
    order = random.permutation(ROWS)
    positions = {"all": order, "most": order[7:], "few": order[:9], "some twice": order // 2}[kind]
    pick, floats = Picker(positions, ROWS), random.normal(size=ROWS)
    whole = random.integers(-(2**63), 2**63 - 1, ROWS)
    for column in (floats, whole, whole.astype(np.int32), np.repeat(floats, 2)[::2]):
        assert pick(column).dtype == column.dtype
        assert np.array_equal(pick(column), column[positions])
    gaps = pa.array(floats, mask=floats > 2)
    for chunks in ([floats[:5], floats[5:]], [whole], [gaps], [floats > 0]):
        column = pa.chunked_array(chunks)
        assert pick(column).equals(column.take(positions))


def test_a_long_columns_labels_are_numbered_by_their_first_rows():
    texts = np.array(["b", "a", "d", "c"])[np.arange(ROWS) * 4 // ROWS]
    texts[-1] = "e"
    found = cells.labels(Table(pa.table({"x": texts})), "x")
    assert found.values == ["b", "a", "d", "c", "e"]
    assert np.array_equal(np.array(found.values)[found.codes], texts)
