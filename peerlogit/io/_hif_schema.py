"""Parse a HIF document, and hold it to the format's schema."""

import json
import re
from collections.abc import Callable
from typing import Any

import numpy as np

from peerlogit.utils import first_few, show

#: HIF has no layers. Ours are listed in ``metadata.peerlogit``, beside this number,
#: and each edge names its own in ``attrs.layer``.
HIF_FORMAT = 1
#: Python's JSON parser recurses, so far deeper nesting would exhaust the stack.
_MAX_DEPTH = 200
_STRING = re.compile(r'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)

Record = dict[str, Any]
Rule = tuple[str, Callable[[Any], bool]]


def is_number(value: object) -> bool:
    """Tell a JSON number from everything else, true and false included."""
    return type(value) in (int, float)


def _one_of(*choices: str) -> Rule:
    return f"one of {first_few(choices)}", lambda value: value in choices


_ID: Rule = (
    "a string or an integer",
    lambda value: (
        type(value) in (str, int) or (is_number(value) and value.is_integer())
    ),
)
_OBJECT: Rule = ("an object", lambda value: isinstance(value, dict))
_ARRAY: Rule = ("an array", lambda value: isinstance(value, list))
_SHARED: dict[str, Rule] = {"weight": ("a number", is_number), "attrs": _OBJECT}
_DOCUMENT = {
    "network-type": _one_of("undirected", "directed", "asc"),
    "metadata": _OBJECT,
    "incidences": _ARRAY,
    "nodes": _ARRAY,
    "edges": _ARRAY,
}
_RECORDS = {
    "incidences": {"edge": _ID, "node": _ID, "direction": _one_of("head", "tail")},
    "nodes": {"node": _ID},
    "edges": {"edge": _ID},
}


def parse(text: str) -> Record:
    """Return the document, or raise a ValueError that names the record at fault."""
    _check_depth(text)
    try:
        document = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"A HIF file is JSON, but this is not: {error}. For a group on each line, "
            "use read_hyperedges."
        ) from None
    if fault := _fault_of(document, _DOCUMENT, ["incidences"]):
        raise ValueError(f"Not valid HIF: the top level {fault}.")
    for section, own_rules in _RECORDS.items():
        rules = own_rules | _SHARED
        required = [key for key, rule in rules.items() if rule is _ID]
        for place, record in enumerate(document.get(section, [])):
            if fault := _fault_of(record, rules, required):
                raise ValueError(
                    f"Not valid HIF: {section}[{place}], {show(record)}, {fault}."
                )
    return document


def _check_depth(text: str) -> None:
    """Count brackets before parsing, as the parser recurses."""
    outside_strings = _STRING.sub("", text)
    brackets = np.frombuffer(
        re.sub(r"[^][{}]+", "", outside_strings).encode(), np.uint8
    )
    steps = 2 * np.isin(brackets, list(b"[{")).astype(np.int8) - 1
    if steps.cumsum(dtype=np.int32).max(initial=0) > _MAX_DEPTH:
        raise ValueError(
            f"The JSON is nested deeper than the limit of {_MAX_DEPTH} levels. Flatten "
            "its metadata and attrs."
        )


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    record = dict(pairs)
    if len(record) < len(pairs):
        for key, value in pairs:
            if key in (*_DOCUMENT, "node", "edge", "weight") and value != record[key]:
                raise ValueError(
                    f"Not valid HIF: an object has {key!r} twice, as {show(value)} and "
                    f"{show(record[key])}. Keep one."
                )
    return record


def _fault_of(record: Any, rules: dict[str, Rule], required: list[str]) -> str:
    if not isinstance(record, dict):
        return "must be an object"
    for key, value in record.items():
        if key not in rules:
            return f"has the field {show(key)}; the format allows {first_few([*rules])}"
        expected, holds = rules[key]
        if not holds(value):
            return f"has {key!r} = {show(value)}, which must be {expected}"
    missing = [key for key in required if key not in record]
    return f"lacks the field {missing[0]!r}" if missing else ""
