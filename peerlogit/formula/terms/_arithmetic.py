"""Arithmetic inside a formula, in which booleans count and integers do not overflow."""

import operator
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

_LARGEST_EXACT_FLOAT = 2**53
#: numpy's functions that would wrap round, as the operators would.
_GROWING = (np.add, np.subtract, np.multiply, np.power, np.square, np.negative)
_LOGICAL = (np.invert, np.bitwise_and, np.bitwise_or, np.bitwise_xor)


def as_number(value: Any) -> Any:
    """Widen an array of booleans or narrow numbers. Anything else stays as it is."""
    kind = _kind(value)
    if kind not in "biuf":
        return value
    has_gaps = getattr(value, "hasnans", False)
    return value.astype(float if kind == "f" or has_gaps else np.int64)


def _kind(value: Any) -> str:
    return getattr(getattr(value, "dtype", None), "kind", "O")


def _without_overflow(function: Callable[..., Any], *values: Any) -> Any:
    """Compute in floats, and return integers again where they are exact."""
    values = tuple(map(as_number, values))
    is_whole = [_kind(each) == "i" or isinstance(each, int) for each in values]
    if not all(is_whole) or not any(_kind(each) == "i" for each in values):
        return function(*values)
    floats = function(*(each * 1.0 for each in values))
    is_exact = (np.abs(floats) < _LARGEST_EXACT_FLOAT) & (floats % 1 == 0)
    # C(age + 1) should name its levels 19 and 20, and not 19.0 and 20.0.
    return floats.astype(np.int64) if np.all(is_exact) else floats


def _exclusive_or(first: Any, second: Any) -> Any:
    if _kind(first) != "b" or _kind(second) != "b":
        raise ValueError("Inside an expression, ^ is not a power. Write ** instead.")
    return first ^ second


#: What stands in for each operator, by the name of its class in ``ast``.
OPERATORS: dict[str, Callable[..., Any]] = {
    "Add": partial(_without_overflow, operator.add),
    "Sub": partial(_without_overflow, operator.sub),
    "Mult": partial(_without_overflow, operator.mul),
    "Pow": partial(_without_overflow, operator.pow),
    "Div": lambda first, second: as_number(first) / as_number(second),
    "USub": lambda value: -as_number(value),
    "BitXor": _exclusive_or,
}


def call_ufunc(function: np.ufunc, *values: Any, **options: Any) -> Any:
    """Call one of numpy's functions by the same rules."""
    if function in _GROWING and not options:
        return _without_overflow(function, *values)
    if function not in _LOGICAL:
        values = tuple(map(as_number, values))
    return function(*values, **options)
