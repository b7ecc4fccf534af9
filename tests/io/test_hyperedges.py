import gzip
import io
import tracemalloc
from io import StringIO

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from peerlogit import Hypergraph
from peerlogit.io import read_hif, read_hyperedges

NODES = ["Zoë", "Ann", "Bo", "O'Neil", "Ed"]
GROUPS = [["Ann", "Bo", "Zoë"], ["Bo", "O'Neil"]]
PLAIN = "Ann,Bo,Zoë\nBo,O'Neil\n"


def read(data, **options):
    data = data.encode() if isinstance(data, str) else data
    return read_hyperedges(io.BytesIO(data), **options)


def assert_same(H, groups, nodes):
    expected, y = Hypergraph(groups, nodes=nodes), np.resize([1, -1, 1], len(nodes))
    assert (H.nodes.tolist(), H.n_edges) == (list(nodes), expected.n_edges)
    assert_array_equal(H.degrees, expected.degrees)
    assert_array_equal(H.local_field(y), expected.local_field(y))


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_encodings_line_ends_and_gzip(encoding, line_end, pack, tmp_path):
    path = tmp_path / "groups.txt"
    path.write_bytes(pack(PLAIN.replace("\n", line_end).encode(encoding)))
    assert_same(read_hyperedges(path, nodes=NODES), GROUPS, NODES)


@pytest.mark.parametrize("separator", [",", ";", "\t", " ", " , ", ";\t", "   "])
@pytest.mark.parametrize("cell", ["{}", '"{}"'])
@pytest.mark.parametrize(
    "layout",
    ["{0}\n{1}", "# a, b; c\n\n  {0}{s}\n \n% d\n{1}{s}{s} # it's; odd\n{s}\n"],
)
def test_separators_quotes_padding_and_comments(separator, cell, layout):
    lines = [separator.join(map(cell.format, group)) for group in GROUPS]
    assert_same(read(layout.format(*lines, s=separator), nodes=NODES), GROUPS, NODES)


@pytest.mark.parametrize(
    "text",
    [
        '"Lee, A","Flat #3"\n"Flat #3","say ""hi"""',
        'Lee, A;"Flat #3"\n"Flat #3";say "hi"',
        '"Lee, A" \'Flat #3\'\n"Flat #3" "say ""hi"""',
    ],
)
def test_ids_may_hold_separators_and_quotes(text):
    nodes = ["Lee, A", "Flat #3", 'say "hi"']
    assert_same(read(text, nodes=nodes), [nodes[:2], nodes[1:]], nodes)


@pytest.mark.parametrize("kind", [int, float, str])
def test_ids_match_numbers_or_text(kind):
    nodes = [kind(node) for node in (10, 2, 1)]
    assert read("1,10\n10.0,2", nodes=nodes).degrees.tolist() == [2, 1, 1]


@pytest.mark.parametrize("cell", ["1e+02", "1.00E+02", "100.000000", "0100"])
def test_numbers_may_be_written_as_r_and_numpy_write_them(cell):
    assert read(f"{cell},1", nodes=[1, 10, 100]).degrees.tolist() == [1, 0, 1]


def test_accents_may_be_separate_characters():
    assert_same(read(PLAIN.replace("ë", "e\u0308"), nodes=NODES), GROUPS, NODES)


def test_leading_zeros_count_in_text_ids():
    assert read("007,8", nodes=["7", "007", "8"]).degrees.tolist() == [0, 1, 1]


def test_an_empty_file_has_no_edges():
    assert read("", nodes=3).degrees.tolist() == [0, 0, 0]


@pytest.mark.parametrize("drop_unknown", [False, True])
@pytest.mark.parametrize(
    ("text", "nodes", "message"),
    [
        ("\nsource,target\n0,1", 3, "line 2.*header"),
        ("a,b\nAnn,Bo", NODES, "line 1.*header"),
        (",0,1\n0,1,2", 3, "line 1.*header"),
        ("0,1\n1;2", 3, "',' in line 1 and ';' in line 2"),
        ("0,1\n1 2", 3, "'1 2' in line 2.*several"),
        ("0,1\n1.000,2", 3, "'1.000' in line 2"),
        ('0,1\n"1,2', 3, "line 2 does not close"),
        ("a,b\n#1,b", ["a", "b", "#1"], "line 2 could be a node or a comment"),
        ("0,1\n#N/A,1,2", 3, "line 2 is a spreadsheet's error"),
        ("0,1\n1.2E+11,2", 3, "'1.2E.11' in line 2"),
        ("1,2", [1, "1", 2], "either of the nodes"),
        (b"PK\x03\x04", 3, "not a text file"),
        (b"0,1\n\x81", 3, "line 2 has the byte 0x81"),
        (gzip.compress(b"0,1\n" * 99, mtime=0)[:-9], 3, "damaged"),
    ],
)
def test_anything_ambiguous_is_named(text, nodes, message, drop_unknown):
    with pytest.raises(ValueError, match=message):
        read(text, nodes=nodes, drop_unknown=drop_unknown)


def test_options_settle_what_the_file_does_not_show():
    nodes = ["Łoś", "a,b"]
    H = read("Łoś|a,b".encode("cp1250"), nodes=nodes, delimiter="|", encoding="cp1250")
    assert H.n_edges == 1


@pytest.mark.parametrize("reader", [read_hif, read_hyperedges])
def test_a_gzip_bomb_is_refused_in_little_memory(reader):
    bomb = io.BytesIO(gzip.compress(b"0" * 2**24) * 256)  # 4 GiB
    tracemalloc.start()
    with pytest.raises(ValueError, match="limit of 200 times"):
        reader(bomb)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 2**24


def test_the_senate_committees(reference):
    path = reference.path_of("formats/hyperedges-senate-committees.txt")
    groups = [set(map(int, line.split(","))) for line in path.read_text().split()]
    nodes = range(1, max(map(max, groups)) + 1)
    with pytest.warns(UserWarning, match="counted once"):
        H = read_hyperedges(path, nodes=nodes)
    assert H.n_edges == 315
    assert H.degrees.tolist() == [sum(n in group for group in groups) for n in nodes]


@pytest.mark.parametrize("header", ["% from\tto\tweight", "# a title\n# i, j, time"])
def test_a_commented_header_may_name_a_weight(header):
    with pytest.warns(UserWarning, match="looks like a weight or a time"):
        read_hyperedges(io.StringIO(f"{header}\n0\t1\t2\n1\t2\t3\n"))


@pytest.mark.parametrize("first", ["sep=;", '"sep=;"', "SEP=;;;"])
def test_a_spreadsheet_may_name_its_separator(first):
    file = StringIO(f"{first}\na,b;c\nc;d\n")
    found = read_hyperedges(file, nodes=["a,b", "c", "d"])
    assert found.edges == [("a,b", "c"), ("c", "d")]
