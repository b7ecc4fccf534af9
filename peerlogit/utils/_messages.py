"""What the package tells its user: warnings, and argument errors."""

import importlib
import inspect
import math
import numbers
import warnings
from collections.abc import Collection
from types import ModuleType
from typing import Any

import numpy as np

#: The packages whose frames may lie between the user's line and a warning.
_PASSED = {"peerlogit", "sklearn", "joblib", "formulaic", "contextlib", "functools"}


def warn(message: str, category: type[Warning] = UserWarning) -> None:
    """Warn from the user's own line, however deep the call is."""
    frame, level = inspect.currentframe(), 1
    while frame and str(frame.f_globals.get("__name__")).partition(".")[0] in _PASSED:
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


def show(value: object) -> str:
    """Write a value as its user would: ``3``, not ``np.int64(3)``."""
    text = repr(value.item() if isinstance(value, np.generic) else value)
    return text if len(text) <= 80 else text[:77] + "..."


def show_class(label: Any) -> str:
    """Write a class as ``show`` does. A gap in y turns 1 into 1.0, which is undone."""
    is_whole = isinstance(label, float | np.floating) and float(label).is_integer()
    return show(int(label) if is_whole else label)


def first_few(values: Any, limit: int = 5) -> str:
    """List the start of a sequence."""
    listed = ", ".join(show(value) for value in values[:limit])
    return listed + (", ..." if len(values) > limit else "")


def check_choice(name: str, value: object, choices: Collection[str]) -> None:
    """Refuse an argument that is not one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise ValueError(
            f"{name} must be one of {first_few(list(choices))}; got {show(value)}."
        )


def check_count(name: str, value: object, minimum: int = 1) -> None:
    """Refuse an argument that is not a whole number of at least ``minimum``."""
    enough = isinstance(value, numbers.Integral) and int(value) >= minimum
    if not enough or isinstance(value, bool):
        raise ValueError(
            f"{name} must be a whole number of at least {minimum}; got {show(value)}."
        )


def check_number(
    name: str,
    value: object,
    low: float,
    high: float = math.inf,
    *,
    strict: bool = False,
) -> None:
    """Refuse a number outside ``[low, high]``, or equal to ``low`` if ``strict``."""
    inside = isinstance(value, numbers.Real) and low <= float(value) <= high
    if not inside or (strict and value == low):
        interval = f"{'(' if strict else '['}{low:g}, {high:g}]"
        raise ValueError(f"{name} must be a number in {interval}; got {show(value)}.")


def optional_module(module: str, advice: str) -> ModuleType:
    """Import what an extra installs, or say how to get it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(advice) from error
