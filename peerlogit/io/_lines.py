"""Lines of delimited text: their comments, quotes and separators."""

import io
import re
from collections.abc import Iterator
from typing import NamedTuple

from peerlogit.utils import show

SPACES = " "
_QUOTED = re.compile(r"""(?<![^\s,;|])(?:"(?:[^"]|"")*+"|'[^']*+')(?![^\s,;|])""")
_COMMENT = re.compile(r"^\s*(?:%|//)|(?<![^\s,;])#")
_ANY_MARK = re.compile(r"""["'#%/]""")
_INNER_TAB = re.compile(r"[^\s,;] *\t\s*[^\s,;]")


class Line(NamedTuple):
    """``masked`` is the text with its quoted parts blanked. Both lack the comment."""

    number: int
    text: str
    masked: str
    comment: str

    def delimiters(self) -> list[str]:
        """List the separators that stand between cells, and are not just padding."""
        found = [mark for mark in ",;" if mark in self.masked]
        has_tab = "\t" in self.masked and _INNER_TAB.search(self.masked)
        return [*found, "\t"] if has_tab else found

    def cells(self, delimiter: str) -> list[str]:
        """Split the line. Cells are unpadded and unquoted, and may be empty."""
        if self.masked == self.text:
            parts = self.text.split(None if delimiter == SPACES else delimiter)
            cells = list(map(str.strip, parts))
            return list(map(self._unquoted, cells)) if '"' in self.text else cells
        pattern = r"\S+" if delimiter == SPACES else f"[^{re.escape(delimiter)}]+"
        return [
            self._unquoted(self.text[slice(*cell.span())].strip())
            for cell in re.finditer(pattern, self.masked)
        ]

    def _unquoted(self, cell: str) -> str:
        if _QUOTED.fullmatch(cell):
            return cell[1:-1].replace('""', '"') if cell[0] == '"' else cell[1:-1]
        if cell.startswith('"'):
            raise ValueError(
                f"The quote in {show(cell)} in line {self.number} does not close at "
                "the end of an id. Put each id in its own quotes, on one line."
            )
        return cell


def read_lines(text: str) -> Iterator[Line]:
    """Yield the lines that are not blank."""
    for number, line in enumerate(io.StringIO(text), 1):
        if line.isspace():
            continue
        line = line.rstrip()
        if not _ANY_MARK.search(line):
            yield Line(number, line, line, "")
            continue
        masked = _QUOTED.sub(lambda quoted: "_" * len(quoted[0]), line)
        end = comment.start() if (comment := _COMMENT.search(masked)) else len(line)
        yield Line(number, line[:end], masked[:end], line[end:])
