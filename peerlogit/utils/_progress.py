"""Progress bars: when they are asked for, and when someone is kept waiting."""

import multiprocessing
import sys
import threading
from collections.abc import Iterable, Iterator
from time import monotonic
from typing import TypeVar

from tqdm import tqdm

T = TypeVar("T")

_SECONDS_BEFORE_UNASKED = 2.0
#: Held by the unasked bar that is on show, so that the loops inside it stay silent.
_line = threading.Lock()


def progress(
    items: Iterable[T], total: int, label: str, verbose: int, *, may_stop: bool = False
) -> Iterator[T]:
    """Yield the items, with a bar on standard error under ``verbose``.

    Without it, a bar appears only after a wait, and only where a person can see it.
    ``may_stop`` says that ``total`` is a limit, which the loop may not reach.
    """
    if not (verbose or _is_watched()):
        yield from items
        return
    due = monotonic() + _SECONDS_BEFORE_UNASKED
    bar = _bar(label, 0, total, may_stop, leave=True) if verbose else None
    try:
        for done, item in enumerate(items):
            is_due = bar is None and done + 1 < total and monotonic() >= due
            if is_due and _line.acquire(blocking=False):
                bar = _bar(label, done, total, may_stop, leave=False)
            yield item
            if bar is not None:
                bar.update()
    finally:
        if bar is not None:
            bar.close()
            if not verbose:
                _line.release()


def _is_watched() -> bool:
    """Whether standard error is a terminal or a notebook, and this is no worker."""
    stream = sys.stderr
    is_notebook = type(stream).__module__.startswith("ipykernel")
    try:
        is_seen = is_notebook or stream.isatty()
    except (AttributeError, ValueError):  # there is none, or it is closed
        return False
    return (
        is_seen
        and threading.current_thread() is threading.main_thread()
        and multiprocessing.current_process().name == "MainProcess"
    )


def _bar(label: str, done: int, total: int, may_stop: bool, *, leave: bool) -> tqdm:
    time_left = ("at most" if may_stop else "about") + " {remaining} left"
    layout = "{desc} [{bar:24}] {n}/{total}, " + time_left
    return tqdm(
        desc=label,
        initial=done,
        total=total,
        leave=leave,
        bar_format=layout,
        ascii=True,
    )
