"""Threads and seeds, arranged so that ``n_jobs`` never changes a result."""

import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TypeVar

import numpy as np
from joblib import effective_n_jobs
from threadpoolctl import ThreadpoolController

from peerlogit.utils._messages import check_count
from peerlogit.utils._typing import Seed

T = TypeVar("T")
R = TypeVar("R")

_controller = cache(ThreadpoolController)
_blas_lock = threading.Lock()
_blas_limit = ExitStack()
_blas_holders = 0


@contextmanager
def single_threaded_blas() -> Iterator[None]:
    """Hold BLAS to one thread, so that its sums do not depend on the thread count.

    The limit is global to the process. It is counted, so that fits in concurrent
    threads restore it only when the last of them ends.
    """
    global _blas_holders
    with _blas_lock:
        if _blas_holders == 0:
            _blas_limit.enter_context(_controller().limit(limits=1, user_api="blas"))
        _blas_holders += 1
    try:
        yield
    finally:
        with _blas_lock:
            _blas_holders -= 1
            if _blas_holders == 0:
                _blas_limit.close()


def thread_map(
    function: Callable[[T], R], tasks: Sequence[T], n_jobs: int | None
) -> Iterator[R]:
    """Yield ``function(task)`` in the order of the tasks."""
    n_threads = min(effective_n_jobs(n_jobs), len(tasks)) if len(tasks) > 1 else 1
    if n_threads == 1:
        yield from map(function, tasks)
        return
    # joblib polls its threads every 10 ms, which is as long as a pass over X takes.
    with ThreadPoolExecutor(n_threads) as pool:
        yield from pool.map(function, tasks)


def split_range(length: int, size: int, start: int = 0) -> list[slice]:
    """Cut ``range(start, length)`` into slices of at most ``size``."""
    return [slice(at, min(at + size, length)) for at in range(start, length, size)]


def as_generator(random_state: Seed) -> np.random.Generator:
    """Accept scikit-learn's and numpy's kinds of seed; never use the global state."""
    if isinstance(random_state, np.random.RandomState):
        return np.random.default_rng(random_state.randint(2**31 - 1, size=4))
    if random_state is not None and not isinstance(random_state, np.random.Generator):
        check_count("random_state", random_state, minimum=0)
    return np.random.default_rng(random_state)


def draw_seed(rng: np.random.Generator) -> int:
    """Draw a seed from which a piece of work can be replayed."""
    return int(rng.integers(2**63))
