"""Text that stays text in maketables, which escapes its HTML but not its LaTeX.

A plain ``ETable`` has to be handed names that are escaped already. There, underscores
in a variable's name are escaped by labels, so that users' own ``labels=`` and ``keep=``
still find the name. Anything else is escaped in the name itself.
"""

import re
from collections.abc import Iterable

_LATEX = str.maketrans(
    {each: f"\\{each}" for each in "&%$#{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"\n": " ", "\r": " "}
)
_PLAIN_VARIABLE = r"(?:[\w.()*+/, =-]+)"


def as_latex(text: str) -> str:
    """Escape all of a cell, but keep its line breaks."""
    # A bracket or a star at the start of a line would be read as an option of the line
    # break.
    more = {"_": r"\_", "<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    table = _LATEX | str.maketrans(more)
    lines = (line.translate(table) for line in text.split("\n"))
    return "\n".join(
        "{}" + line if line.lstrip()[:1] in ("[", "*") else line for line in lines
    )


def as_table_text(name: str) -> str:
    """Escape all but the underscores that :func:`table_labels` will."""
    parts = name.translate(_LATEX).split(":")
    if not all(
        re.fullmatch(rf"{_PLAIN_VARIABLE}(\[[^\[\]]*\])?", each) for each in parts
    ):
        return _underscores(":".join(parts))
    return ":".join(
        variable + bracket + _underscores(level)
        for variable, bracket, level in (each.partition("[") for each in parts)
    )


def table_labels(names: Iterable[str]) -> dict[str, str]:
    """Return a label for each variable with an underscore in these escaped names."""
    variables = {part.partition("[")[0] for name in names for part in name.split(":")}
    variables |= {
        found for each in variables for found in re.findall(r"^C\(([^,]+)[,)]", each)
    }
    return {
        each: _underscores(each) for each in variables if re.search(r"(?<!\\)_", each)
    }


def _underscores(text: str) -> str:
    return text.replace("_", r"\_")
