import io
import json
import warnings

import numpy as np
import pytest
import xgi
from numpy.testing import assert_array_equal

from peerlogit import Hypergraph
from peerlogit.io import read_hif, write_hif

NODES = ["zoë", 7, "7", '"</b>\n', "alone"]
Y = [1, -1, 1, 1, -1]
PAIR = [{"edge": "e", "node": "a"}, {"edge": "e", "node": "b"}]


def read(document, **options):
    return read_hif(io.StringIO(json.dumps(document)), **options)


def layered():
    home = Hypergraph({"a": NODES[:3], "b": NODES[2:4]}, [0.1, -2], nodes=NODES)
    work = Hypergraph({"a": NODES[1:4]}, nodes=NODES)
    empty = Hypergraph([], nodes=NODES)
    return Hypergraph.stack({"work": work, "none": empty, "home": home})


@pytest.mark.parametrize("name", ["ties.json", "ties.json.gz"])
@pytest.mark.parametrize("order", [[0, 1, 2, 3, 4], [4, 2, 0, 1, 3]])
def test_a_round_trip_keeps_ids_order_weights_and_layers(tmp_path, name, order):
    H = layered()[order]
    write_hif(H, tmp_path / name)
    for back in (read_hif(tmp_path / name), read_hif(tmp_path / name, nodes=H.nodes)):
        assert (back.nodes.tolist(), back.layer_names) == (list(H.nodes), H.layer_names)
        assert_array_equal(back.local_field(Y), H.local_field(Y))


def test_xgi_reads_our_files_and_keeps_our_layers(tmp_path):
    write_hif(layered(), tmp_path / "ours.json")
    theirs = xgi.read_hif(tmp_path / "ours.json")
    assert set(theirs.nodes) == set(NODES)
    assert theirs.edges.members("home: b") == set(NODES[2:4])
    assert theirs.edges["home: b"]["weight"] == -2
    xgi.write_hif(theirs, tmp_path / "theirs.json")
    back = read_hif(tmp_path / "theirs.json", nodes=NODES)
    assert_array_equal(back.local_field(Y), layered().local_field(Y))


def test_we_read_xgis_files(tmp_path):
    theirs = xgi.Hypergraph()
    theirs.add_edge([2, 3], weight=2.5)
    theirs.add_edge([0, 1, 2])
    theirs.add_node(4)
    xgi.write_hif(theirs, tmp_path / "theirs.json")
    H = read_hif(tmp_path / "theirs.json", nodes=5)
    assert H.degrees.tolist() == [1, 1, 3.5, 2.5, 0]


def test_the_files_order_is_the_row_order():
    H = read({"nodes": [{"node": "z"}, {"node": "b"}], "incidences": PAIR})
    assert H.nodes.tolist() == ["z", "b", "a"]
    with pytest.warns(UserWarning, match="pass nodes=2"):
        H = read({"incidences": [{"edge": 0, "node": 1}, {"edge": 0, "node": 0}]})
    assert H.nodes.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"incidences": [PAIR[0] | {"direction": "head"}, PAIR[1]]}, "directions"),
        ({"incidences": [PAIR[0] | {"weight": 3}, PAIR[1]]}, "incidence weights"),
        ({"edges": [{"edge": "e", "attrs": {"weight": "3"}}]}, "'3' of edge 'e'"),
        ({"edges": [{"edge": "e", "weight": w} for w in (1, 3)]}, "3 of edge 'e'"),
    ],
)
def test_what_the_model_cannot_use_is_dropped_with_a_warning(document, message):
    with pytest.warns(UserWarning, match=message):
        assert read({"incidences": PAIR} | document).degrees.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("document", "message"),
    [
        ({"incidences": [*PAIR, {"edge": "e"}]}, r"incidences\[2\].*lacks.*'node'"),
        ({"incidences": [[]]}, r"incidences\[0\].*must be an object"),
        ({"nodes": [{"node": True}]}, r"nodes\[0\].*string or an integer"),
        ({"edges": [{"edge": 1, "size": 2}]}, r"edges\[0\].*'size'"),
        ({"network-type": ["asc"]}, "top level.*'network-type'"),
        ({"metadata": {"peerlogit": {"format": 2}}}, "format 2.*Upgrade"),
        ({"metadata": {"peerlogit": {"format": 1, "layers": 3}}}, "distinct names"),
        ({"metadata": {"peerlogit": {"format": 1, "layers": ["a", "b"]}}}, "edge 'e'"),
    ],
)
def test_a_bad_record_is_named(document, message):
    with pytest.raises(ValueError, match=message):
        read({"incidences": PAIR} | document)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[" * 100_000 + "]" * 100_000, "limit of 200 levels"),
        ("0,1\n", "read_hyperedges"),
        ('{"incidences": [{"edge": 1, "node": 1, "node": 2}]}', "'node' twice"),
    ],
    ids=["deep", "not JSON", "repeated key"],
)
def test_bad_json_is_refused(text, message):
    with pytest.raises(ValueError, match=message):
        read_hif(io.StringIO(text))


def test_brackets_in_strings_are_not_nesting():
    assert read({"incidences": PAIR, "metadata": {"a": '\\"[' * 999}}).n_edges == 1


def test_two_of_the_files_nodes_cannot_be_one_row():
    with pytest.raises(ValueError, match="both match 1"):
        read({"incidences": [{"edge": 0, "node": n} for n in (1, "1")]}, nodes=2)


@pytest.mark.parametrize(
    ("H", "message"),
    [(layered()[:2], "whole network"), (Hypergraph([], nodes=[1.5]), "row 0 has 1.5")],
)
def test_a_refused_write_leaves_the_file_alone(tmp_path, H, message):
    (tmp_path / "old.json").write_text("old")
    with pytest.raises(ValueError, match=message):
        write_hif(H, tmp_path / "old.json")
    assert (tmp_path / "old.json").read_text() == "old"


def test_the_standards_non_compliant_files_are_refused(reference):
    paths = list(reference.path_of("formats/HIF-non-compliant").iterdir())
    assert paths
    for path in paths:
        with pytest.raises(ValueError, match=r"Not valid HIF: (the top|\w+\[0\])"):
            read_hif(path)


def test_the_standards_compliant_files_and_examples_load(reference):
    folder = reference.path_of("formats")
    examples = ["diseasome.json", "lesmis.hif.json", "e-coli.json"]
    for path in [
        *(folder / "HIF-compliant").iterdir(),
        *map(folder.joinpath, examples),
    ]:
        document, groups = json.loads(path.read_text("utf-8")), {}
        for record in document["incidences"]:
            groups.setdefault(record["edge"], set()).add(record["node"])
        nodes = {r["node"] for r in document.get("nodes", []) + document["incidences"]}
        with warnings.catch_warnings(action="ignore"):
            H = read_hif(path)
        assert set(H.nodes) == nodes
        assert H.n_edges == np.sum([len(group) > 1 for group in groups.values()])


def test_incidence_weights_of_one_lose_nothing(tmp_path):
    records = [
        {"edge": 0, "node": 0, "weight": 1},
        {"edge": 0, "node": 1, "attrs": {"weight": 1.0}},
    ]
    (path := tmp_path / "a.json").write_text(json.dumps({"incidences": records}))
    assert read_hif(path).edges == [(0, 1)]
