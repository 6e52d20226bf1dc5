import math

import pytest
from numpy.testing import assert_array_equal

from demosaic.batch.convert import columns


@pytest.mark.parametrize("most_repeated", [0, 100])
def test_columns_come_in_order_whether_or_not_their_rows_are_alike(monkeypatch, most_repeated):
    monkeypatch.setattr(columns, "_MOST_REPEATED", most_repeated)
    table = columns.Columns(
        {"same": "", "late": 0, "absent": math.nan, "pair": [math.nan], "ragged": [math.nan]}
    )
    for place in (2, 0, 1):
        table.add(place, {"same": "a", "late": 5 + (place == 1), "pair": [1, 2], "ragged": [7] * (place + 1)})
    assert table.pop("same").tolist() == ["a"] * 3
    assert_array_equal(table.pop("late"), [5, 6, 5], strict=True)
    assert_array_equal(table.pop("absent"), [math.nan] * 3)
    assert_array_equal(table.pop("pair", 3), [[1, 2, math.nan]] * 3)
    assert_array_equal(table.pop("ragged"), [[7, math.nan, math.nan], [7, 7, math.nan], [7, 7, 7]])
