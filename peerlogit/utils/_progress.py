"""Progress bars: when they are asked for, and when someone is kept waiting."""

import math
import multiprocessing
import sys
import threading
from collections.abc import Iterable, Iterator
from time import monotonic
from typing import TypeVar

T = TypeVar("T")

_BAR_WIDTH, _LINE_WIDTH = 24, 79
_SECONDS_BETWEEN_REDRAWS = 0.2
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
    started, is_shown = monotonic(), bool(verbose)
    due = started + (0 if verbose else _SECONDS_BEFORE_UNASKED)
    try:
        for done, item in enumerate(items, 1):
            now = monotonic()
            if now >= due or (is_shown and done == total):
                is_shown = is_shown or (done < total and _line.acquire(blocking=False))
                if is_shown:
                    left = (now - started) / max(done - 1, 1) * (total - done)
                    _draw(_bar(label, done, total) + _time_left(left, may_stop))
                due = now + _SECONDS_BETWEEN_REDRAWS
            yield item
    finally:
        if verbose:
            print(file=sys.stderr)
        elif is_shown:  # nobody asked for it, so it leaves no trace
            _draw("")
            print(end="\r", file=sys.stderr, flush=True)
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


def _bar(label: str, done: int, total: int) -> str:
    filled = "#" * (_BAR_WIDTH * done // total)
    return f"{label} [{filled:{_BAR_WIDTH}}] {done}/{total}"


def _time_left(seconds: float, is_limit: bool) -> str:
    if seconds < 1:
        return ""
    amount = f"{seconds:.0f} s" if seconds < 90 else f"{math.ceil(seconds / 60)} min"
    return f", {'at most' if is_limit else 'about'} {amount} left"


def _draw(text: str) -> None:
    print(f"\r{text:{_LINE_WIDTH}}", end="", file=sys.stderr, flush=True)
