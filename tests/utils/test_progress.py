"""A clock that the test moves stands for a long wait."""

import io
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import count

import pytest
import tqdm.std

from peerlogit import PeerGroupLogisticRegression
from peerlogit.datasets import make_peer_classification
from peerlogit.inference import summarize
from peerlogit.utils import _progress, progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


Notebook = type("OutStream", (io.StringIO,), {"__module__": "ipykernel.iostream"})


def shown(monkeypatch, call, stream=Terminal, seconds_a_step=10):
    monkeypatch.setattr(_progress, "monotonic", count(0, seconds_a_step).__next__)
    monkeypatch.setattr(sys, "stderr", stream())
    call()
    return sys.stderr.getvalue()


def loop(label="Work"):
    for _ in progress(range(30), 30, label, 0):
        pass


@pytest.mark.parametrize("stream", [Terminal, Notebook])
def test_a_long_bootstrap_shows_the_time_left_unasked(monkeypatch, stream):
    X, y, H = make_peer_classification(600, 1, random_state=0)
    model = PeerGroupLogisticRegression().fit(X, y, H)
    text = shown(
        monkeypatch,
        lambda: summarize(model, X, method="bootstrap", n_bootstrap=50),
        stream,
    )
    assert "Bootstrap [" in text
    assert "/50, about " in text
    assert not text.split("\r")[-2].strip()  # the line is left blank


def test_the_time_left_follows_the_pace(monkeypatch):
    seconds = 0
    monkeypatch.setattr(tqdm.std, "time", lambda: seconds)

    def two_seconds_a_step(may_stop):
        nonlocal seconds
        for _ in progress(range(30), 30, "Work", 1, may_stop=may_stop):
            seconds += 2

    assert "25/30, about 00:10 left" in shown(
        monkeypatch, lambda: two_seconds_a_step(False)
    )
    assert "25/30, at most 00:10 left" in shown(
        monkeypatch, lambda: two_seconds_a_step(True)
    )


def test_short_calls_files_and_workers_stay_silent(monkeypatch):
    assert not shown(monkeypatch, loop, seconds_a_step=0.01)
    assert not shown(monkeypatch, loop, io.StringIO)
    with ThreadPoolExecutor(1) as pool:
        assert not shown(monkeypatch, lambda: pool.submit(loop).result())


def test_only_the_outer_loop_draws_and_an_error_frees_the_line(monkeypatch):
    def nested():
        for step in progress(range(5), 5, "Outer", 0):
            loop("Inner")
            if step == 2:
                raise KeyboardInterrupt

    def interrupted():
        with pytest.raises(KeyboardInterrupt):
            nested()

    assert "Inner" not in shown(monkeypatch, interrupted)
    assert "Work" in shown(monkeypatch, loop)
