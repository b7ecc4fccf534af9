"""Loops that numba compiles when they are first called, and not before."""

from collections.abc import Callable
from functools import cache, wraps
from typing import Any, ParamSpec, TypeVar

import numpy as np

P = ParamSpec("P")
R = TypeVar("R")


def compiled(loop: Callable[P, R]) -> Callable[P, R]:
    """Compile a function of arrays and numbers, which releases the GIL as it runs.

    It may call no other function of ours. Each mix of its arguments' types is compiled
    apart, so callers keep those fixed.
    """

    @cache
    def machine_code(*, is_cached: bool) -> Any:
        import numba  # which takes a second, and most calls never need

        if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
            return np.errstate(over="ignore")(loop)  # integers are meant to wrap around
        return numba.njit(loop, nogil=True, cache=is_cached)

    uses_cache = True

    @wraps(loop)
    def call(*args: P.args, **kwargs: P.kwargs) -> R:
        nonlocal uses_cache
        if uses_cache:
            try:
                return machine_code(is_cached=True)(*args, **kwargs)
            except MemoryError:
                raise
            except Exception:
                # The loops raise nothing themselves, so the cache failed before the
                # loop began. It may be full, cut short or out of reach, and each of
                # those raises errors of several kinds. Any other fault comes up again.
                uses_cache = False
        return machine_code(is_cached=False)(*args, **kwargs)

    return call
