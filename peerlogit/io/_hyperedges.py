"""Text files with one group on each line."""

import re
from array import array
from collections import defaultdict
from itertools import count

import numpy as np

from peerlogit.hypergraph import (
    Hypergraph,
    Memberships,
    advising,
    as_hypergraph,
    assemble,
    lookalike,
)
from peerlogit.io._lines import SPACES, Line, read_lines
from peerlogit.io._other_formats import advice_on_format, refuse_other_formats
from peerlogit.io._spelling import Spellings, as_whole_number
from peerlogit.io._text import Source, read_text
from peerlogit.utils import NodeIds, as_column, show

#: A first line by which a spreadsheet names its separator.
_DECLARED_SEPARATOR = re.compile(r'"?sep=(.)"?[,;\t ]*(?=\n|$)', re.IGNORECASE)
_SPREADSHEET_ERROR = re.compile(r"#(?:N/[AD]\b|NV\b|[A-Z/0]+[!?])")


def read_hyperedges(
    path: Source,
    *,
    nodes: NodeIds = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    drop_unknown: bool = False,
) -> Hypergraph:
    r"""Read a text file that lists the members of one group on each line.

    Ids may be quoted and padded. Empty cells and blank lines are skipped, and so are
    comments: from a ``#`` that starts a word, and lines that start with ``%`` or
    ``//``. A header, or anything else ambiguous, is an error that names its line.
    Edge lists with weights, and the formats of other software, are recognised, and the
    message names the call that reads them.

    Parameters
    ----------
    path : path or open file
        The file. It may be compressed with gzip, to no less than 1/200 of its size
        once it is over 16 MiB. It may hold 100 million memberships: past the first
        million, at most 20 for each byte as it is stored.
    nodes : int or array-like, optional
        The ids in the order of X's rows, as numbers or text. By default the ids are
        row numbers, from 0.
    delimiter : str, optional
        The character between ids, with " " for any run of white space. By default a
        comma, a semicolon, a tab or spaces, as the file shows.
    encoding : str, optional
        By default UTF-8 or UTF-16 as the file shows, and otherwise Windows-1252.
    drop_unknown : bool, default=False
        Leave out members that are not in ``nodes``, instead of raising an error.

    Returns
    -------
    Hypergraph

    Examples
    --------
    >>> from io import StringIO
    >>> file = StringIO("# clubs\n1; 2; 3\n3; 4\n")
    >>> read_hyperedges(file, nodes=[4, 3, 2, 1]).degrees
    array([1., 2., 1., 1.])
    """
    if delimiter is not None and not (
        isinstance(delimiter, str) and len(delimiter) == 1
    ):
        raise ValueError(f"delimiter must be one character; got {show(delimiter)}.")
    text = read_text(path, lambda part: _count_cells(part, delimiter), encoding)
    if declared := _DECLARED_SEPARATOR.match(text):  # its line stays, for the numbers
        text, delimiter = text[declared.end() :], delimiter or declared[1]
    refuse_other_formats(text)
    spellings = Spellings(nodes)
    with advising(advice := advice_on_format(text)):
        given = _memberships(text, delimiter, spellings)
        sizes = np.bincount(given.edges, minlength=given.n_edges)
        known = spellings.count, spellings.ids
        with advising("" if advice else lookalike(sizes, given.members, known)):
            return as_hypergraph(assemble(given, spellings.nodes, drop_unknown))


def _count_cells(text: str, delimiter: str | None) -> int:
    for mark in ",;" + (delimiter or ""):
        text = text.replace(mark, " ")
    return len(text.split())


def _memberships(text: str, delimiter: str | None, spellings: Spellings) -> Memberships:
    """Walk the lines without keeping them, as they take far more memory than ids."""
    _check_comments(text, spellings)
    delimiter = delimiter or _find_delimiter(text, spellings)
    codes: dict[str, int] = defaultdict(count().__next__)
    coded, sizes, numbers = array("i"), array("i"), array("q")
    for line in read_lines(text):
        if cells := list(filter(None, line.cells(delimiter))):
            if not sizes:
                _check_not_header(line, delimiter, spellings)
            coded.extend(map(codes.__getitem__, cells))
            sizes.append(len(cells))
            numbers.append(line.number)
    owners = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
    ids = [spellings.find(cell) for cell in codes]
    for cell, code in codes.items():
        if ids[code] is not None:
            continue
        if _is_several_ids(cell, spellings):
            raise ValueError(
                f"{show(cell)} in line {numbers[owners[coded.index(code)]]} is no "
                f"node, but looks like several. Separate all ids with {delimiter!r}."
            )
        number = as_whole_number(cell)
        # Row numbers that are out of range get their own advice.
        ids[code] = number if number is not None and not spellings.by_text else cell
    return Memberships(
        owners,
        as_column(ids, "the ids")[np.asarray(coded)],
        len(sizes),
        locate=lambda edge: f"line {numbers[edge]}",
    )


def _check_comments(text: str, spellings: Spellings) -> None:
    """Refuse a comment that may be a cell, such as "Flat #3" or "#N/A"."""
    risky = [name for name in spellings.by_text if re.search("#|^%|^//", name)]
    lines = read_lines(text if risky or "#" in text else "")
    for line in (line for line in lines if line.comment):
        if error := _SPREADSHEET_ERROR.match(line.comment):
            raise ValueError(
                f"{error[0]!r} in line {line.number} is a spreadsheet's error, not a "
                "comment. Put the member's id in that cell, or empty it."
            )
        whole = line.text + line.comment
        for name in risky:
            if name in whole[max(len(line.text) - len(name) + 1, 0) :]:
                raise ValueError(
                    f"{show(name)} in line {line.number} could be a node or a comment. "
                    "Put the id in double quotes."
                )


def _find_delimiter(text: str, spellings: Spellings) -> str:
    """Take the file's only separator, or the only one that splits it into nodes."""
    first_use: dict[str, Line] = {}
    for line in read_lines(text if re.search("[,;\t]", text) else ""):
        for mark in line.delimiters():
            first_use.setdefault(mark, line)
    if len(first_use) <= 1:
        return next(iter(first_use), SPACES)
    fitting = [mark for mark in first_use if _splits_into_nodes(text, mark, spellings)]
    if len(fitting) == 1:
        return fitting[0]
    uses = " and ".join(
        f"{mark!r} in line {at.number}" for mark, at in first_use.items()
    )
    raise ValueError(
        f"The file has {uses}, so the separator is unclear. Pass delimiter=, or use "
        "one separator throughout. Start any title or header with #."
    )


def _splits_into_nodes(text: str, mark: str, spellings: Spellings) -> bool:
    cells = (cell for line in read_lines(text) for cell in line.cells(mark) if cell)
    try:
        return all(spellings.find(cell) is not None for cell in cells)
    except ValueError:
        return False


def _check_not_header(line: Line, delimiter: str, spellings: Spellings) -> None:
    """Refuse a header even under drop_unknown: its columns may not all be members."""
    cells = line.cells(delimiter)
    is_words = all(
        as_whole_number(cell) is None and spellings.find(cell) is None for cell in cells
    )
    is_from_pandas = len(cells) > 2 and cells == ["", *map(str, range(len(cells) - 1))]
    if is_words or is_from_pandas:
        raise ValueError(
            f"The file's line {line.number}, {show(line.text)}, looks like a header. "
            "If it is, and every column holds members, start it with #; for a table of "
            "groups and members, use Hypergraph.from_memberships, and for one of ties "
            "and weights, Hypergraph.from_edgelist. If these are ids, "
            "pass nodes= with the ids in the order of X's rows."
        )


def _is_several_ids(cell: str, spellings: Spellings) -> bool:
    parts = re.findall(r"[^\s,;|]+", cell)
    return len(parts) > 1 and all(spellings.find(part) is not None for part in parts)
