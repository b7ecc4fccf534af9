"""Loops that numba compiles when they are first called, and not before."""

from collections.abc import Callable
from functools import cache, wraps
from typing import ParamSpec, TypeVar

P = ParamSpec("P")
R = TypeVar("R")


def compiled(loop: Callable[P, R]) -> Callable[P, R]:
    """Compile a function of arrays and numbers, which releases the GIL as it runs.

    It may call no other function of ours. Each mix of its arguments' types is compiled
    apart, so callers keep those fixed.
    """

    @cache
    def machine_code() -> Callable[P, R]:
        import numba  # which takes a second, and most calls never need

        try:
            return numba.njit(loop, nogil=True, cache=True)
        except RuntimeError:  # no folder is writable, so each process compiles anew
            return numba.njit(loop, nogil=True)

    @wraps(loop)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        return machine_code()(*args, **kwargs)

    return call
