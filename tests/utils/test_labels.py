"""Which labels are equal."""

import datetime as dt
import uuid
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

from peerlogit import Hypergraph
from peerlogit.identity import hash_column
from peerlogit.utils import LabelIndex, as_column, factorize

JUNE, NOON = pd.Timestamp("2024-06-01"), pd.Timestamp("2024-06-01 12:00", tz="UTC")
SAME = [
    [7, 7.0, "7", "7.0", np.int8(7), np.float32(7)],
    [-0.5, "-0.5", Decimal("-0.5")],
    [10**18 + 1, str(10**18 + 1)],
    [10**18 + 2, Decimal(10**18 + 2)],
    [JUNE, JUNE.date(), JUNE.to_datetime64(), "2024-06-01", "2024-06-01 00:00:00"],
    [NOON, NOON.tz_convert("Asia/Tokyo"), "2024-06-01T14:00:00+02:00"],
    [(1, "a"), ("1", "a")],
    ["1.10"],
    ["1.1", 1.1],
    ["07"],
]


def column(values):
    return as_column(list(values), "labels")


def test_a_label_is_one_in_any_type_and_no_other():
    values = [value for spellings in SAME for value in spellings]
    expected = [at for at, spellings in enumerate(SAME) for _ in spellings]
    assert factorize(values, "labels")[0].tolist() == expected
    for pick in (0, -1):
        known = LabelIndex(column(spellings[pick] for spellings in SAME))
        assert known.find(column(values)).tolist() == expected
        assert [known.find(column([each]))[0] for each in values] == expected


@pytest.mark.parametrize(
    ("known", "value", "place"),
    [
        ([6, 7], "07", 1),
        (["006", "007"], 7.0, 1),
        (["a", "b"], " b ", 1),
        ([False, True], "True", 1),
        ([uuid.UUID(int=1)], str(uuid.UUID(int=1)), 0),
        ([7, "7"], "7", 1),
        (["07", "7"], 7, 1),
        (["1", "01", "7"], "07", -1),
        ([12000], "12e3", -1),
        ([dt.date(2024, 6, 1)], JUNE + pd.Timedelta(1, "h"), -1),
    ],
)
def test_a_looser_spelling_counts_only_where_one_label_is_meant(known, value, place):
    assert LabelIndex(column(known)).find(column([value])).tolist() == [place]


def test_a_spelling_that_two_labels_share_is_named():
    with pytest.warns(UserWarning, match="7 could be any of several"):
        assert LabelIndex(column(["07", "007"])).find(column([7])).tolist() == [-1]


def test_times_match_across_units_and_keep_their_nanoseconds():
    times = np.datetime64("2024-06-01", "ns") + np.arange(3)
    assert LabelIndex(times).find(times[::-1]).tolist() == [2, 1, 0]
    assert LabelIndex(times).find(times.astype("M8[D]")).tolist() == [0, 0, 0]


def test_stored_hashes_stay_and_long_integers_stay_apart():
    assert hash_column([7]).tolist() == np.array([7.0]).view(np.uint64).tolist()
    assert hash_column(["a"]).tolist() == [0xCA978112CA1BBDCA]  # SHA-256's start
    long = 10**18 + np.arange(3)
    assert len(set(hash_column(long))) == 3
    assert (
        hash_column([*long.tolist(), None])[:3].tolist() == hash_column(long).tolist()
    )


def test_builders_and_extend_go_by_the_same_labels():
    H = Hypergraph([("5", 6.0)], nodes=[5, 6])
    assert H.extend(Hypergraph([("5", "new")], nodes=["5", "new"])).edges == [
        (5, 6),
        (5, "new"),
    ]
    assert len(H.extend(Hypergraph([], nodes=["5", "05"]))) == 3
    assert Hypergraph([(7, "7")], nodes=[7, "7"]).degrees.tolist() == [1, 1]
