import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from peerlogit import Hypergraph
from peerlogit.exceptions import UnknownRowsWarning
from peerlogit.io import read_hif, write_hif


def described(H):
    return H.nodes.tolist(), sorted(zip(map(sorted, H.edges), H.weights, strict=True))


@pytest.mark.parametrize("seed", range(5))
def test_growing_in_steps_equals_building_at_once(seed):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {
            "home": rng.integers(0, 25, 60),
            "club": rng.choice([*"abcdefghijklmnop", None], 60),
        },
        index=[f"p{at}" for at in range(60)],
    )
    H = Hypergraph.from_groups(table[:20])
    for part in (table[15:40], table[40:41], table[41:][["club", "home"]]):
        H = pickle.loads(pickle.dumps(H)).extend(Hypergraph.from_groups(part))
    whole = Hypergraph.from_groups(table)
    assert described(H) == described(whole)
    assert_allclose(H.degrees, whole.degrees)


def test_a_tie_that_both_have_counts_once_beside_named_groups(tmp_path):
    def build(ids, homes, ties):
        home = Hypergraph.from_groups(homes, nodes=list(ids))
        return Hypergraph.stack(
            {"home": home, "friends": Hypergraph(ties, nodes=list(ids))}
        )

    H = build("abc", [0, 0, 1], [("a", "b"), ("b", "c")])
    other = build("dbc", [1, None, None], [("d", "b"), ("c", "b")])
    assert H.extend(other).edges == [
        ("a", "b"),
        ("c", "d"),
        ("a", "b"),
        ("b", "c"),
        ("b", "d"),
    ]
    for name, edges in (("old", ["ab", "bc"]), ("new", ["cd", "de"])):
        write_hif(
            Hypergraph(list(map(tuple, edges)), nodes=list("abcde")), tmp_path / name
        )
    assert read_hif(tmp_path / "old").extend(read_hif(tmp_path / "new")).n_edges == 4


def test_slices_extend_and_select_by_id():
    H = Hypergraph.from_groups([1, 1, 2, 2], nodes=list("abcd"))
    grown = H[[2, 0]].extend(Hypergraph.from_groups([1, 2], nodes=["b", "e"]))
    assert grown.nodes.tolist() == ["c", "a", "b", "e"]
    assert grown.edges == [("a", "b"), ("c", "d", "e")]
    assert H[:2].extend(H[1:3]).nodes.tolist() == ["a", "b", "c"]
    assert grown.select(["e", "c"]).nodes.tolist() == ["e", "c"]
    with pytest.raises(ValueError, match=r"1 id\(s\) are not among.*'d'"):
        grown.select(["d"])
    with pytest.raises(ValueError, match="repeat"):
        H.select(["a", "a"])


def test_a_named_group_keeps_its_weight_and_its_lone_member():
    H = Hypergraph({"x": ["a"], "y": ["a", "b"]}, [3, 2], nodes=["a", "b"])
    grown = H.extend(Hypergraph({"x": ["c"], "y": ["c"]}, nodes=["c"]))
    assert described(grown)[1] == [(["a", "b", "c"], 2), (["a", "c"], 3)]


HOMES = Hypergraph.from_groups(["x", "x", "y", "y", "z"], nodes=range(1, 6))


def as_in_format_2(H):
    state, old = H.__getstate__(), copy.copy(H)
    del state["network"]["singles"]
    old.__setstate__(state | {"format": 2})
    return old


@pytest.mark.parametrize(
    ("H", "other", "reason"),
    [
        (HOMES, Hypergraph.from_groups(["y"], nodes=[1]), "now in two"),
        (HOMES, Hypergraph([(0, 1)]), "row numbers 0 to 1"),
        (
            as_in_format_2(HOMES),
            Hypergraph.from_groups(["z"], nodes=[9]),
            "groups of one",
        ),
        (Hypergraph([(0, 1)]), Hypergraph.from_groups(["z"], nodes=[9]), "no names"),
    ],
)
def test_what_may_join_the_wrong_people_is_warned_of(H, other, reason):
    with pytest.warns(UnknownRowsWarning, match=reason):
        H.extend(other)


def test_other_layers_and_scales_are_named():
    two = Hypergraph.stack({"a": HOMES, "b": HOMES})
    with pytest.raises(ValueError, match=r"Hypergraph.stack\(\{'a'"):
        two.extend(HOMES)
    with pytest.raises(ValueError, match="After by_size"):
        HOMES.by_size().extend(HOMES)
    with pytest.warns(UserWarning, match="same scale"):
        Hypergraph([(0, 1), (1, 2)]).normalized().extend(Hypergraph([(2, 3)]))
