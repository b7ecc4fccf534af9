"""Time and memory as networks grow. Run: python -m benchmarks.scale

It needs about 10 GB of memory.
"""

import resource
import tracemalloc
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.timing import duration, print_header, print_row, timed
from peerlogit import Hypergraph, HypergraphIsingSampler, PeerGroupLogisticRegression
from peerlogit.inference import summarize

N_FEATURES, N_SWEEPS, BETA = 20, 30, 0.15
COEF = np.full(N_FEATURES, 0.1)


def median_time(call):
    """Return the median of three runs, and the answer."""
    runs = [timed(call) for _ in range(3)]
    return np.median([seconds for seconds, _ in runs]), runs[0][1]


def peak_bytes(call):
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def steps_on_triples(n):
    """Time each step on n nodes and n random triples."""
    rng, times = np.random.default_rng(0), {}
    X = rng.standard_normal((n, N_FEATURES))
    deals = [rng.permutation(n)[: n - n % 3] for _ in range(3)]
    edges = np.concatenate(deals).reshape(-1, 3)
    times["build"], H = median_time(lambda: Hypergraph(edges, nodes=n))
    sampler = HypergraphIsingSampler(H, COEF, BETA, burn_in=N_SWEEPS, random_state=0)
    times[f"sample, {N_SWEEPS} sweeps"], y = median_time(lambda: sampler.sample(X))
    fit = PeerGroupLogisticRegression().fit
    times["fit"], model = median_time(lambda: fit(X, y, H))
    times["summarise"], summary = median_time(lambda: summarize(model, X))
    if (abs(summary.estimate - [0, *COEF, BETA]) > 5 * summary.std_error).any():
        raise AssertionError("The fit missed the truth.")
    with threadpool_limits(1):
        times["`X @ w`, one thread"] = median_time(lambda: X @ COEF)[0]
    counts, places = np.ones(n, np.uint8), rng.integers(n, size=3 * n)
    times["3n random reads of n bytes"] = median_time(partial(counts.take, places))[0]
    del places
    shares = [
        peak_bytes(partial(fit, matrix, y, H)) / matrix.nbytes
        for matrix in (X, X.astype(np.float32))
    ]
    return times, shares


def growth():
    (small, small_shares), (large, large_shares) = map(steps_on_triples, (10**6, 10**7))
    print_header("step", "n = 1e6", "n = 1e7", "growth")
    for step in small:
        ratio = f"{large[step] / small[step]:.1f}×"
        print_row(step, duration(small[step]), duration(large[step]), ratio)
    passes = [times["fit"] / times["`X @ w`, one thread"] for times in (small, large)]
    print_row("fit, in passes of `X @ w`", *(f"{count:.0f}" for count in passes), "")
    for dtype, *shares in zip((64, 32), small_shares, large_shares, strict=True):
        cells = [f"{share:.0%}" for share in shares]
        print_row(f"fit's allocations, as a share of float{dtype} X", *cells, "")
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    print(f"\nThe process peaked at {peak / 2**20:.1f} GiB.\n")


def giant(shape, n):
    """Time and weigh a fit and a sample, on one giant group or one hub."""
    X = np.random.default_rng(0).standard_normal((n, 2))
    spokes = np.column_stack([np.zeros(n - 1, dtype=int), np.arange(1, n)])
    H = Hypergraph(np.arange(n)[None] if shape == "one group" else spokes)
    options = {"interaction": "pairwise", "random_state": 0}
    sampler = HypergraphIsingSampler(
        H, [0.4, -0.3], 0.3, intercept=0.2, burn_in=N_SWEEPS, **options
    )
    y = sampler.sample(X)
    # The field is nearly constant, so it stands in for the intercept.
    model = PeerGroupLogisticRegression(fit_intercept=False, **options).fit(X, y, H)
    if np.abs(model.coef_ - [0.4, -0.3]).max() > 0.02:
        raise AssertionError("The fit missed the truth.")
    cells = [
        f"{duration(median_time(call)[0])}, {peak_bytes(call) / 1e6:.0f} MB"
        for call in (partial(model.fit, X, y, H), partial(sampler.sample, X))
    ]
    print_row(f"{shape}, n = {n:,}", *cells)


if __name__ == "__main__":
    growth()
    print_header("network", "fit", f"sample, {N_SWEEPS} sweeps")
    for shape in ("one group", "one hub"):
        for n in (100_000, 400_000):
            giant(shape, n)
