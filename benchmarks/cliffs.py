"""Time every public function with its defaults. Run: python -m benchmarks.cliffs

Each runs on each real network, and on a made-up one of ten times a usual size. A call
is stopped at a limit. Give the names of some networks to run only those.
"""

import pickle
import signal
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from sklearn.linear_model import LogisticRegression

from benchmarks.timing import duration, print_header, print_row, timed
from peerlogit import (
    Hypergraph,
    HypergraphIsingSampler,
    PeerGroupClassifier,
    PeerGroupLogisticRegression,
    diagnostics,
    formula,
    inference,
    io,
)
from peerlogit.datasets import make_peer_classification
from tests import real_data

LIMIT, N_LISTED = 30, 4  # seconds, and calls for each network


def calls(X, y, H, folder):
    """Yield each call's name and the call. Later ones use the first one's fit."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(np.asarray(X), H.nodes).add_prefix("x")
    table["treated"] = rng.integers(2, size=len(table))
    y, is_hidden = np.asarray(y), rng.random(len(table)) < 0.2
    off, on = (table.assign(treated=each) for each in (0, 1))
    model, partial_fit = (
        PeerGroupLogisticRegression(interaction="pairwise") for _ in range(2)
    )
    yield "fit", lambda: model.fit(table, y, H)
    yield "predict_proba", lambda: model.predict_proba(table)
    hidden = np.where(is_hidden, np.nan, y)
    yield "fit, a fifth hidden", lambda: partial_fit.fit(table, hidden, H)
    yield "predict_proba, a fifth hidden", lambda: partial_fit.predict_proba(table)
    any_classifier = PeerGroupClassifier(LogisticRegression())
    yield "PeerGroupClassifier", lambda: any_classifier.fit(table, y, H).predict(table)
    yield "formula.fit", lambda: formula.fit("y ~ .", table.assign(y=y), hypergraph=H)
    for function in (
        inference.summarize,
        inference.marginal_effects,
        inference.simulate,
        diagnostics.diagnose,
        diagnostics.goodness_of_fit,
        diagnostics.reduced_form_test,
        diagnostics.sensitivity,
    ):
        yield function.__name__, lambda function=function: function(model, table)
    ax = Figure().subplots()
    yield "plot_peer_effect", lambda: inference.plot_peer_effect(model, table, ax=ax)
    yield "spillover", lambda: inference.spillover(model, table, on)
    yield (
        "treatment_effects",
        lambda: inference.treatment_effects(model, table, "treated"),
    )
    budget = len(table) // 20
    yield "choose_targets", lambda: inference.choose_targets(model, off, on, budget)
    yield (
        "regression_table",
        lambda: inference.regression_table(inference.summarize(model, table)).make(
            "tex"
        ),
    )
    yield (
        "sample",
        lambda: HypergraphIsingSampler(
            H, model.coef_[0], model.beta_, interaction="pairwise"
        ).sample(table),
    )
    yield "pickle", lambda: pickle.loads(pickle.dumps(model))
    yield (
        "Hypergraph",
        lambda: Hypergraph(H.edges, nodes=H.nodes).by_size().normalized(),
    )
    yield "peer_features", lambda: H.peer_features(table)
    yield "write_hif", lambda: io.write_hif(H, folder / "network.json")
    yield "read_hif", lambda: io.read_hif(folder / "network.json")


def forecast(n_people=20_000, n_waves=5):
    """It needs a panel, which none of the networks is."""
    rng, rows = np.random.default_rng(0), np.arange(n_people * n_waves)
    person, wave = np.divmod(rows, n_waves)
    table = pd.DataFrame({"id": person, "wave": wave, "home": person // 4})
    table["y"] = rng.integers(2, size=len(table))
    is_past = wave < n_waves - 2
    model = formula.fit(
        "y ~ lag(y)", table[is_past], id="id", time="wave", groups="home"
    )
    return timed(lambda: formula.forecast(model, table[~is_past].drop(columns="y")))[0]


def seconds_of(call):
    """Return a call's time: infinite at the limit, and 0 if the model refuses it."""
    signal.alarm(LIMIT)
    try:
        return timed(call)[0]
    except TimeoutError:
        return np.inf
    except ValueError:  # such as a sensitivity on a network with cycles
        return 0.0
    finally:
        signal.alarm(0)


def stop(*_):
    raise TimeoutError


NETWORKS = {
    **{name: lambda name=name: real_data.network(name) for name in real_data.NETWORKS},
    "katrina": real_data.katrina,
    "tolokers": lambda: real_data.tolokers()[:3],
    "homes": lambda: make_peer_classification(
        50_000, 10, edge_size=4, degree=1, interaction="pairwise", random_state=0
    ),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")  # of the models' faults, which are not at issue
    signal.signal(signal.SIGALRM, stop)
    print_header("network", "people", "the slowest calls")
    for name in sys.argv[1:] or NETWORKS:
        X, y, H = NETWORKS[name]()
        with tempfile.TemporaryDirectory() as folder:
            times = {
                key: seconds_of(call) for key, call in calls(X, y, H, Path(folder))
            }
        slowest = [
            f"{key} {duration(times[key]) if times[key] < LIMIT else f'over {LIMIT} s'}"
            for key in sorted(times, key=times.get, reverse=True)[:N_LISTED]
        ]
        print_row(name, f"{len(y):,}", "; ".join(slowest))
    if not sys.argv[1:]:
        print_row("a panel in homes", "20,000", f"forecast {duration(forecast())}")
