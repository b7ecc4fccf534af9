"""Recognise the text formats of other network software, and name their readers."""

import re
from collections.abc import Iterator
from itertools import islice

from peerlogit.hypergraph import named_attribute
from peerlogit.io._lines import read_lines

_EDGELIST = (
    "table = pandas.read_csv(path, sep=r'\\s+', comment='%', header=None), and then "
)
_KONECT = re.compile(r"%\s*(sym|asym|bip)\s+[a-z]*(weighted|positive|signed|dynamic)")
_GAL_LINES = 200
_CELL = re.compile(r"[^\s,;]+")


def refuse_other_formats(text: str) -> None:
    """Refuse a file whose own header says that its lines are not groups."""
    start = text[:4096].lstrip()
    if start.lower().startswith("%%matrixmarket"):
        raise ValueError(
            "This is a MatrixMarket file. Read it with matrix = scipy.io.mmread(path), "
            "and then Hypergraph.from_adjacency(matrix) for nodes by nodes, or "
            "Hypergraph.from_incidence(matrix) for nodes by groups."
        )
    if re.search(r"^\s*\*vertices\s+[0-9]", start, re.IGNORECASE | re.MULTILINE):
        raise ValueError(
            "This is a Pajek file. Read it with graph = networkx.read_pajek(path), and "
            "then Hypergraph.from_networkx(graph, nodes=ids, symmetrize='either')."
        )


def advice_on_format(text: str) -> str:
    """Name the reader of a file that has the layout of another format, or return ""."""
    rows = (line.text.split() for line in read_lines(text) if line.text.strip())
    if konect := _KONECT.match(text[:4096].lstrip()):
        if konect[1] == "bip":
            return (
                f"This looks like a KONECT file of people and groups. Use {_EDGELIST}"
                "Hypergraph.from_memberships(table[1], table[0], nodes=ids)."
            )
        if konect[1] == "asym" or len(next(rows, [])) > 2:
            return (
                "This looks like a KONECT file, whose directions, weights and times "
                f"are not members. Use {_EDGELIST}Hypergraph.from_edgelist(table[0], "
                "table[1], nodes=ids, weights=table.get(2))."
            )
    elif _is_gal(islice(rows, _GAL_LINES)):
        return (
            "This looks like a GAL file. Use w = libpysal.io.open(path).read(), and "
            "then Hypergraph.from_neighbors(w.neighbors, nodes=ids, symmetrize="
            "'either'), with the ids as text."
        )
    return _advice_on_header(text)


def _advice_on_header(text: str) -> str:
    """Read the last comment above the data as the names of its columns, if it fits."""
    names: list[str] = []
    for line in read_lines(text):
        cells = _CELL.findall(line.masked)
        if cells:
            return named_attribute(names) if len(names) == len(cells) else ""
        names = [
            name.strip("'\"") for name in _CELL.findall(line.comment.lstrip("#%/ \t"))
        ]
    return ""


def _is_gal(rows: Iterator[list[str]]) -> bool:
    """Spot a header with the count of areas, then "id count" above as many ids."""
    header = next(rows, [])
    count = header[0] if len(header) == 1 else "".join(header[1:2])
    if not count.isdecimal() or not (len(header) == 1 or header[0] == "0"):
        return False
    n_areas = 0
    for row in rows:
        if len(row) != 2 or not row[1].isdecimal():
            return False
        # An area without neighbours has a blank line, which has been skipped.
        neighbours = next(rows, None) if row[1].strip("0") else []
        if neighbours is not None and str(len(neighbours)) != row[1]:
            return False
        n_areas += 1
    return n_areas >= 2 and (str(n_areas) == count or n_areas >= _GAL_LINES // 2 - 1)
