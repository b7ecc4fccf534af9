"""Timing that the benchmarks share."""

import signal
import time
from contextlib import suppress

import numpy as np


def timed(call):
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def within(seconds, call):
    """Time a call, or return None if it takes longer."""

    def stop(*_):
        raise KeyboardInterrupt

    signal.signal(signal.SIGALRM, stop)
    with suppress(KeyboardInterrupt):
        try:
            signal.setitimer(signal.ITIMER_REAL, seconds)
            return timed(call)
        finally:
            signal.setitimer(signal.ITIMER_REAL, 0)
    return None


def race(calls, is_right, repeats=5):
    """Run the calls in turn, check every answer, and return each one's median time."""
    times = {name: [] for name in calls}
    for _ in range(repeats):
        for name, call in calls.items():
            time.sleep(
                0.1
            )  # lets the last call's BLAS and OpenMP threads stop spinning
            seconds, answer = timed(call)
            if not is_right(answer):
                raise AssertionError(f"{name} gave a wrong answer.")
            times[name].append(seconds)
    return {name: float(np.median(seconds)) for name, seconds in times.items()}


def print_header(*columns):
    print_row(*columns)
    print("|---" * len(columns) + "|")


def print_row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def percentages(shares):
    return ", ".join(f"{share:.1%}" for share in np.ravel(shares))


def duration(seconds):
    return f"{seconds:.2f} s" if seconds >= 0.995 else f"{1000 * seconds:.3g} ms"


def print_race(work, times):
    """Set our times, on one thread and on all, against the fastest peer's."""
    ours = [seconds for name, seconds in times.items() if name.startswith("ours")]
    peers = {name: t for name, t in times.items() if not name.startswith("ours")}
    listed = ", ".join(f"{name} {duration(t)}" for name, t in peers.items())
    cells = [f"{duration(t)}, {min(peers.values()) / t:.1f}×" for t in ours]
    print_row(work, *cells, listed)
