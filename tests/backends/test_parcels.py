"""The form in which Spark holds and shuffles rows."""

import numpy as np
import pyarrow as pa
from hypothesis import given
from hypothesis import strategies as st

from dfmatch._backends.spark import parcels


def table_of(buckets):
    rows = np.arange(len(buckets))
    return pa.table({"row": rows, "of": pa.array(buckets, pa.int64()), "text": rows.astype(str)})


@given(st.lists(st.sampled_from([0, 0, 0, 1, 2, 7, 300]), max_size=120), st.integers(1, 40))
def test_small_buckets_share_a_call_and_none_is_split(buckets, rows):
    table = table_of(buckets)
    parts = ((own, own["of"].to_numpy()) for own in parcels.gathered(table.to_batches(7), 20))
    sent = pa.Table.from_batches(parcels.packed(3, parts), parcels._SCHEMA)
    arrived = sent.sort_by([("bucket", "ascending"), ("origin", "ascending")]).to_batches(3)
    calls = list(parcels.unpacked(arrived, rows))
    assert [row for own in calls for row in own.to_pylist()] == table.sort_by("of").to_pylist()
    assert sum(len(set(own["of"].to_pylist())) for own in calls) == len(set(buckets))
    assert all(len(own) >= rows for own in calls[:-1])


def test_wide_rows_make_smaller_parcels_and_calls(monkeypatch):
    monkeypatch.setattr(parcels, "_BYTES_IN_A_PARCEL", 2_000)
    monkeypatch.setattr(parcels, "_BYTES_IN_A_CALL", 10_000)
    table = table_of([0] * 5_000)
    sent = list(parcels.packed(0, [(table, None)]))
    calls = list(parcels.unpacked(sent, 10**6))
    assert max(own.nbytes for own in sent) < 5_000
    assert max(own.nbytes for own in calls) < 13_000
    assert pa.concat_tables(calls).equals(table)


def test_where_a_loose_row_goes_does_not_depend_on_the_order():
    table = table_of([parcels.LOOSE, 4] * 20)
    for rows in (table, table[::-1]):
        (sent,) = parcels.packed(6, [(rows, rows["of"].to_numpy())])
        assert sent.select(["bucket", "rows"]).to_pydict() == {"bucket": [-7, 4], "rows": [20, 20]}
