"""The rows of a table of several results: which are shown, and under what labels."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import accumulate, pairwise
from typing import NamedTuple

from peerlogit.inference.results._hypotheses import split_outside_brackets

_LEVEL = re.compile(
    r"(?:C\((?P<coded>[^,]+?)(?:,.*)?\)|(?P<plain>.+?))\[(?:T\.)?(?P<level>.*)\]", re.S
)
#: How a variable and one of its levels are written.
TEMPLATE = "{variable}: {value}"
_SYMBOLS = {"beta": "β", "sigma": "σ", "degree": "Degree"}


class Row(NamedTuple):
    """``name`` lines it up across results, and ``own`` is what its result calls it.

    ``of_class`` has its name without its class, and that class in words.
    """

    name: str
    own: str
    of_class: tuple[str, str] | None = None


def class_in(
    name: str, classes: Sequence[str], *, is_contrast: bool = False
) -> tuple[str, str] | None:
    """Split a row's name into the rest and its class in words, if it ends in one."""
    for each in classes:
        if name.endswith(f"[{each}]"):
            own, first = (re.sub(r"^(-?\d+)\.0$", r"\1", c) for c in (each, classes[0]))
            return name[: -len(each) - 2], f"{own} vs {first}" if is_contrast else own
    return None


def named(
    rows: Sequence[Row], patterns: str | Sequence[str] | None, *, is_exact: bool
) -> list[str]:
    """List the rows that each pattern is the name of, or else matches, in turn."""
    found = []
    for pattern in [patterns] if isinstance(patterns, str) else patterns or ():
        matches = [
            row
            for row in rows
            if pattern in (row.name, row.own, row.name.replace(", in each wave", ""))
        ]
        if not (is_exact or any(row.name == pattern for row in matches)):
            with suppress(re.error):  # such as a name that another table has
                matches += [row for row in rows if re.search(pattern, row.name)]
        found += [row.name for row in rows if row in matches]
    return list(dict.fromkeys(found))


def labels_of_rows(
    rows: Sequence[Row], labels: Mapping[str, str], template: str
) -> dict[str, str]:
    """Map each row's name to its label."""

    def is_only(name: str, own: str) -> bool:
        """Tell whether no other layer has a row like this, whose own name is beta."""
        return {row.name for row in rows if row.name.startswith(f"{own}[")} == {name}

    found = {}
    for name, own, of_class in dict.fromkeys(rows):
        if name in labels:
            found[name] = labels[name]
        elif own in labels and is_only(name, own):
            found[name] = labels[own]
        elif of_class:
            found[name] = f"{_label(of_class[0], labels, template)} ({of_class[1]})"
        else:
            found.setdefault(name, _label(name, labels, template))
    return found


def shared_rows(labels: Mapping[str, str], columns: list[set[str]]) -> dict[str, str]:
    """Map each row to the first that has its label, unless some column has both."""
    groups: dict[str, list[list[str]]] = {}
    first_of = {}
    for name, label in labels.items():
        beside = set().union(*(each for each in columns if name in each))
        alike = groups.setdefault(label, [])
        group = next((each for each in alike if beside.isdisjoint(each)), None)
        if group is None:
            alike.append(group := [])
        group.append(name)
        first_of[name] = group[0]
    return first_of


def _label(name: str, labels: Mapping[str, str], template: str) -> str:
    if name in labels:
        return labels[name]
    parts = []
    for part in _factors_of(name):
        found = _LEVEL.fullmatch(part)
        if part in labels or not found or not template:
            parts.append(labels.get(part, _SYMBOLS.get(part) or _inside(part, labels)))
            continue
        variable, level = found["coded"] or found["plain"], found["level"]
        if variable in _SYMBOLS and "[T." not in part:
            layer, each_wave, _ = level.partition(", in each wave")
            symbol = labels.get(variable, _SYMBOLS[variable])
            parts.append(f"{symbol} ({labels.get(layer, layer)}{each_wave})")
        else:
            whole = re.sub(r"^(-?\d+)\.0$", r"\1", level)
            parts.append(
                template.format(
                    variable=labels.get(variable, variable),
                    value=level,
                    value_int=whole,
                )
            )
    return " × ".join(parts)


def _inside(term: str, labels: Mapping[str, str]) -> str:
    """Label the variable of a term such as ``peer_mean(lag(y))``."""
    return re.sub(r"(?<=\()[^(),]+(?=[,)])", lambda at: labels.get(at[0], at[0]), term)


def _factors_of(name: str) -> list[str]:
    """Split an interaction. A level is blanked first, as it may hold any character."""
    blanked = re.sub(r"(?s)\[T\..*?\](?=:|$)", lambda level: "_" * len(level[0]), name)
    ends = accumulate(map(len, split_outside_brackets(blanked, ":")), initial=0)
    return [name[start:end] for start, end in pairwise(ends)][::2]
