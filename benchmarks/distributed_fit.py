"""A fit on workers that cannot hold X. Run: python -m benchmarks.distributed_fit

It writes 3.1 GB of Zarr chunks to a temporary folder.
"""

import tempfile
import tracemalloc
import warnings

import dask.array as da
import numpy as np
from distributed import Client, LocalCluster
from scipy.special import expit

from benchmarks.timing import duration, print_header, print_row, timed
from peerlogit import Hypergraph, PeerGroupLogisticRegression
from peerlogit.inference import summarize

N_NODES, N_COLUMNS, CHUNK, WORKER_BYTES = 3_200_000, 120, 40_000, 10**9
COEF, BETA = np.full(N_COLUMNS, 0.05), 0.3


def couples(h, rng):
    """Draw each couple exactly: one member, and then the other given the first."""
    first, second = h[::2], h[1::2]
    pull = np.log(np.cosh(second + BETA) / np.cosh(second - BETA))
    one = np.where(rng.random(len(first)) < expit(2 * first + pull), 1, -1)
    other = np.where(rng.random(len(first)) < expit(2 * (second + BETA * one)), 1, -1)
    return np.column_stack([one, other]).ravel()


def traced(call):
    tracemalloc.start()
    seconds, result = timed(call)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return result, [duration(seconds), f"{peak / N_NODES:.0f}"]


def dask_glm_fit(X, y, field):
    """dask-glm gets the field for free."""
    from dask_glm.algorithms import newton
    from dask_glm.families import Logistic

    extras = da.from_array(np.column_stack([np.ones(len(y)), field]), (CHUNK, 2))
    Z = da.hstack([X, extras]).rechunk({1: -1})
    return newton(Z, da.from_array(1.0 * (y > 0), CHUNK), family=Logistic, tol=1e-6) / 2


def main(folder):
    shape, chunks = (N_NODES, N_COLUMNS), (CHUNK, N_COLUMNS)
    random = da.random.default_rng(0).standard_normal(shape, chunks=chunks)
    random.to_zarr(folder, compressors=None)
    X, H = da.from_zarr(folder), Hypergraph(np.arange(N_NODES).reshape(-1, 2))
    y = couples((X @ COEF).compute(), np.random.default_rng(0))
    print(
        f"X is {X.nbytes / 1e9:.1f} GB; the workers hold {2 * WORKER_BYTES / 1e9:g}.\n"
    )
    print_header("work", "time", "the client's peak bytes for each node", "β")
    print_row("one pass, `X @ w`", *traced((X @ COEF).compute)[1], "")
    model, cells = traced(lambda: PeerGroupLogisticRegression().fit(X, y, H))
    print_row("fit", *cells, f"{model.beta_:.5f}")
    print_row("`predict_proba`", *traced(lambda: model.predict_proba(X))[1], "")
    params, cells = traced(lambda: dask_glm_fit(X, y, model.local_field_))
    print_row("dask-glm's `newton`", *cells, f"{params[-1]:.5f}")
    summary, cells = traced(lambda: summarize(model, X))
    print_row("`summarize`", *cells, f"± {summary.std_error[-1]:.5f}")


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "Sending large graph")  # dask-glm's vectors
    addresses = {"host": "127.0.0.1", "dashboard_address": None}
    cluster = LocalCluster(
        n_workers=2, threads_per_worker=1, memory_limit=WORKER_BYTES, **addresses
    )
    with cluster, Client(cluster), tempfile.TemporaryDirectory() as temporary:
        main(f"{temporary}/X.zarr")
