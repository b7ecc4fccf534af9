"""From the names and equations of a Wald test to its restrictions R θ = r."""

import re
from collections.abc import Sequence
from itertools import permutations

import numpy as np

from peerlogit.utils import Array, first_few

_INCOMPLETE = (
    "Cannot read {!r}. Join rows and numbers by +, -, * and /, as in '2 * a - b = 1'."
)
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?")


def split_outside_brackets(text: str, separators: str) -> list[str]:
    """Split at these characters, and keep them, outside brackets and backticks."""
    parts, depth, is_quoted = [""], 0, False
    for letter in text:
        is_quoted ^= letter == "`"
        depth += 0 if is_quoted else (letter in "([") - (letter in ")]")
        if letter in separators and depth == 0 and not is_quoted:
            parts += [letter, ""]
        else:
            parts[-1] += letter
    return parts


def restrictions(hypotheses: str | Sequence[str], names: Array) -> tuple[Array, Array]:
    """Return R and r. A bare name says that its rows are all 0."""
    rows = []
    for text in [hypotheses] if isinstance(hypotheses, str) else hypotheses:
        is_name = _rows_called(text, names).any()
        for part in [text] if is_name else split_outside_brackets(text, ",")[::2]:
            rows += _equations(part.strip(), names)
    table = np.reshape(rows, (-1, len(names) + 1))
    # One that follows from the others, or is given twice, adds nothing.
    kept: list[int] = []
    for at in range(len(table)):
        if np.linalg.matrix_rank(table[[*kept, at]]) > len(kept):
            kept.append(at)
    return table[kept, :-1], -table[kept, -1]


def _equations(text: str, names: Array) -> list[Array]:
    """Return rows of coefficients, each with its constant last."""
    if (found := _rows_called(text, names)).any():
        return list(np.eye(len(names), len(names) + 1)[found])
    first, *others = (
        _sum(each, names)
        for each in split_outside_brackets(text, "=")[::2]
        if each.strip()
    )
    return [first - each for each in others] or [first]


def _sum(text: str, names: Array) -> Array:
    total, factor, place, is_divisor = np.zeros(len(names) + 1), 1.0, -1, False
    rest, is_open = text.strip(), False
    while rest:
        if rest[0] in "+-":
            if is_open:
                total[place] += factor
                factor, place, is_open = 1.0, -1, False
            factor, rest = factor * (-1 if rest[0] == "-" else 1), rest[1:].lstrip()
        elif rest[0] in "*/":
            if not is_open:
                raise ValueError(_INCOMPLETE.format(text.strip()))
            # A sign that follows belongs to the next factor, and starts no new term.
            is_divisor, rest, is_open = rest[0] == "/", rest[1:].lstrip(), False
        elif is_open and place >= 0:
            raise ValueError(_INCOMPLETE.format(text.strip()))
        else:
            word, row = _next_word(rest, names)
            if row is None:
                if is_divisor and not float(word):
                    raise ValueError(f"{text.strip()!r} divides by 0. Correct it.")
                factor = factor / float(word) if is_divisor else factor * float(word)
            elif place >= 0 or is_divisor:
                raise ValueError(
                    f"{text.strip()!r} is not linear. Add and subtract rows, each "
                    "times a number."
                )
            else:
                place = row
            rest, is_open, is_divisor = rest[len(word) :].lstrip(), True, False
    if not is_open:
        raise ValueError(_INCOMPLETE.format(text.strip()))
    total[place] += factor
    return total


def _next_word(text: str, names: Array) -> tuple[str, int | None]:
    """Read a row's name, which may hold signs of its own, or else a number."""
    ends = [at for at, letter in enumerate(text + " ") if letter in " +-*/"]
    for word in (text[:end] for end in reversed(ends)):
        found = np.flatnonzero(_rows_called(word, names))
        if len(found) > 1:
            raise ValueError(
                f"{word!r} stands for the rows {first_few(names[found])}. Name one of "
                "them."
            )
        if len(found):
            return word, int(found[0])
    if number := _NUMBER.match(text):
        return number[0], None
    raise ValueError(
        f"There is no row {split_outside_brackets(text, '+-*/')[0].strip()!r}. The "
        f"rows are {first_few(names, 30)}."
    )


def _rows_called(name: str, names: Array) -> Array:
    """Mark a row, or every level and class of a variable or an interaction."""
    if (names == name).any():
        return np.asarray(names == name)
    wanted = [each.strip() for each in split_outside_brackets(name, ":")[::2]]

    def is_called(row: str) -> bool:
        parts = split_outside_brackets(row, ":")[::2]
        return len(parts) == len(wanted) and any(
            all(
                part == word or part.startswith(f"{word}[")
                for part, word in zip(parts, order, strict=True)
            )
            for order in permutations(wanted)
        )

    return np.array([is_called(row) for row in names])
