"""Panels: how often intervals cover, and what ids, ties and lags cost.

Run: python -m benchmarks.panels [coverage | speed]
"""

import sys
import tracemalloc
from functools import partial

import numpy as np
import pandas as pd
from scipy.special import softmax

from benchmarks.timing import duration, percentages, print_header, print_row, race
from peerlogit import Hypergraph
from peerlogit.formula import fit, forecast
from peerlogit.inference import summarize
from tests.studies.coverage import covers

FORMULA = "y ~ x + lag(y) + peer_mean(lag(y))"
#: The intercept, the three terms, and β.
TRUTH = np.array([-0.7, 0.4, 0.9, 0.4, 0.3])
N_COUPLES, N_SEEN, N_AHEAD = 200, 5, 3
STATES = np.array([[0, 0], [0, 1], [1, 0], [1, 1]])


def transitions(x):
    """Return waves × couples × states before × states after."""
    h = (
        TRUTH[0]
        + TRUTH[1] * x[:, :, None]
        + TRUTH[2] * STATES
        + TRUTH[3] * STATES[:, ::-1]
    )
    signs = 2 * STATES - 1
    return softmax(h @ signs.T + TRUTH[4] * signs.prod(axis=1), axis=-1)


def coverage(n_samples=1000):
    """Couples follow a Markov chain on four states, so the true forecast is exact."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=(N_SEEN + N_AHEAD, N_COUPLES, 2))
    wave, who = np.divmod(np.arange(x.size), 2 * N_COUPLES)
    table, chances = (
        pd.DataFrame({"who": who, "wave": wave, "x": x.ravel()}),
        transitions(x),
    )
    ties = pd.DataFrame({"from": range(2 * N_COUPLES)}).assign(
        to=lambda each: each["from"] ^ 1
    )
    covered = []
    for seed in range(n_samples):
        states = [rng.integers(4, size=N_COUPLES)]
        for step in chances[1:N_SEEN]:
            ends = step[range(N_COUPLES), states[-1]].cumsum(axis=1)
            states.append((ends < rng.random((N_COUPLES, 1))).sum(axis=1))
        law, rates = np.eye(4)[states[-1]], []
        for step in chances[N_SEEN:]:
            law = np.einsum("cs,cst->ct", law, step)
            rates.append((law @ STATES).mean())
        seen = table[table.wave < N_SEEN].assign(y=STATES[states].ravel())
        model = fit(FORMULA, seen, id="who", time="wave", ties=ties)
        ahead = forecast(
            model, table[table.wave >= N_SEEN], n_samples=100, random_state=seed
        )
        ends = np.vstack([summarize(model, seen).conf_int[2:], ahead.rate_conf_int])
        covered.append(covers(ends, np.append(TRUTH[2:], rates)))
    print_header("`lag(y)`", "`peer_mean(lag(y))`", "β", "the rate, 1 to 3 waves ahead")
    print_row(*map(percentages, np.split(np.mean(covered, axis=0), [1, 2, 3])))


def large_panel(n_people, n_waves=10):
    """Each person names three others. Also return the same model, made by hand."""
    rng = np.random.default_rng(0)
    wave, who = np.divmod(np.arange(n_people * n_waves), n_people)
    x, y = rng.normal(size=len(who)), rng.integers(2, size=(n_waves, n_people))
    named = (
        np.arange(n_people)[:, None]
        + rng.integers(1, n_people // 3, (n_people, 3)).cumsum(1)
    ) % n_people
    ties = pd.DataFrame({"from": np.arange(n_people).repeat(3), "to": named.ravel()})
    table = pd.DataFrame({"who": who, "wave": wave, "x": x, "y": y.ravel()})
    before = np.vstack([np.full(n_people, np.nan), y[:-1]])
    by_hand = table.assign(
        own=before.ravel(), peers=before[:, named].mean(axis=2).ravel()
    )
    ends = (
        (ties[end].to_numpy() + n_people * np.arange(n_waves)[:, None]).ravel()
        for end in ties
    )
    return (
        table.sample(frac=1, random_state=0, ignore_index=True),
        ties,
        by_hand,
        Hypergraph.from_edgelist(*ends, nodes=len(who)),
    )


def speed():
    print_header(
        "person-waves",
        "with `id`, `time`, `ties`",
        "made by hand",
        "ratio",
        "peak memory",
    )
    for n_people in (25_000, 100_000):
        table, ties, by_hand, H = large_panel(n_people)
        calls = {
            "panel": partial(fit, FORMULA, table, id="who", time="wave", ties=ties),
            "by hand": partial(fit, "y ~ x + own + peers", by_hand, hypergraph=H),
        }
        beta = calls["by hand"]()[-1].beta_
        times = race(
            calls, lambda model, beta=beta: abs(model[-1].beta_ - beta) < 1e-5, 3
        )
        tracemalloc.start()
        calls["panel"]()
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        ratio = times["panel"] / times["by hand"]
        print_row(
            f"{len(table):,}",
            *map(duration, times.values()),
            f"{ratio:.1f}",
            f"{peak / 1e6:.0f} MB",
        )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("coverage", "speed"):
        {"coverage": coverage, "speed": speed}[part]()
