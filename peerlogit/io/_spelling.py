"""Match the ids in a file to ``nodes=``, whether either side has numbers or text."""

import re
import unicodedata
from decimal import Decimal
from typing import Any

import numpy as np

from peerlogit.network import read_nodes, reusable
from peerlogit.utils import NodeIds, show

_NUMBER = re.compile(r"[+-]?[0-9]{1,50}(?:\.([0-9]{1,50}))?(?:[eE]\+?([0-9]{1,2}))?")
_THOUSANDS = re.compile(r"[1-9][0-9]{0,2}\.000")


def as_whole_number(text: str) -> int | None:
    """Return the integer that the text surely spells, as "007", "7.0" or "1e+05" do.

    "7.000" may be seven thousand, and a spreadsheet's "1.23E+11" has lost digits.
    """
    if text.isdecimal() and text.isascii() and len(text) <= 50:
        return int(text)  # nearly every id, so worth a short cut
    match = _NUMBER.fullmatch(text)
    if not match or _THOUSANDS.fullmatch(text):
        return None
    decimals, exponent = match.groups()
    if decimals and exponent and len(decimals) < int(exponent):
        return None
    number = Decimal(text)
    return int(number) if number == int(number) else None


def _composed(value: object) -> str:
    """Write "é" one way, whether it was typed as one character or as two."""
    return unicodedata.normalize("NFC", str(value))


class Spellings:
    """The nodes' ids by their text. Without ids, the nodes are row numbers.

    ``nodes`` is the argument again, read once in case it was an iterator.
    """

    def __init__(self, nodes: NodeIds) -> None:
        self.nodes = reusable(nodes)
        count, ids = (None, None) if nodes is None else read_nodes(self.nodes)
        self.count, self.ids = count, ids
        self.by_text: dict[str, list[Any]] = {}
        for node in [] if ids is None else ids.tolist():
            whole = isinstance(node, float) and node.is_integer()
            text = _composed(int(node) if whole else node)
            self.by_text.setdefault(text, []).append(node)

    def find(self, value: str | int, *, is_typed: bool = False) -> Any:
        """Return the node that the value names, or None.

        A typed value, as in JSON, tells the node 1 from the node "1".
        """
        number = as_whole_number(str(value))
        if self.ids is None:
            count = np.inf if self.count is None else self.count
            inside = number is not None and 0 <= number < count
            return number if inside else None
        found = self.by_text.get(_composed(value), [])
        if not found and number is not None:
            # "007" is the number 7, but it is not the text "7".
            found = [
                node
                for node in self.by_text.get(str(number), [])
                if not isinstance(node, str) or str(value).startswith(f"{node}.")
            ]
        if value in found and (is_typed or len(set(map(type, found))) == 1):
            return value
        if len(found) > 1:
            raise ValueError(
                f"The id {show(value)} could be either of the nodes {found}. Give "
                "them ids that are spelled differently."
            )
        return found[0] if found else None
