"""The paper's rates, measured. Run: python -m benchmarks.consistency [picture.png]"""

import sys

import numpy as np
from matplotlib.figure import Figure
from sklearn.linear_model import LogisticRegression

from benchmarks.timing import print_header, print_row
from peerlogit import PeerGroupLogisticRegression
from peerlogit.datasets import make_peer_classification

EDGE_SIZES = (2, 3, 4, 6)
SIZES, D_FOR_SIZES = 1200 * 4 ** np.arange(5), 5
WIDTHS, N_FOR_WIDTHS = 8 * 2 ** np.arange(5), 24_000
N_REPEATS = 20


def sample(n, d, edge_size, seed):
    # The intercept keeps the outcomes' mean from 0, or a product of many would vanish.
    options = {"intercept": 0.3, "return_params": True}
    seed = np.random.default_rng([n, d, edge_size, seed])
    return make_peer_classification(
        n, d, edge_size=edge_size, random_state=seed, **options
    )


def errors(n, d, edge_size):
    """Return the root mean square errors: ours on (θ, β) and θ, and plain ones on θ."""
    squares = []
    for seed in range(N_REPEATS):
        X, y, H, truth = sample(n, d, edge_size, seed)
        ours = PeerGroupLogisticRegression().fit(X, y, H)
        plain = LogisticRegression(C=np.inf, solver="newton-cholesky").fit(X, y)
        on_theta = [
            np.sum((coef - truth["coef"]) ** 2)
            for coef in (ours.coef_, plain.coef_ / 2)
        ]
        squares.append([on_theta[0] + (ours.beta_ - truth["beta"]) ** 2, *on_theta])
    return np.mean(squares, axis=0) ** 0.5


def iterations(n):
    """Count the fixed steps to the paper's stopping rule, a step below 1 / √n."""
    model = PeerGroupLogisticRegression(solver="pgd-fixed", tol=n**-0.5)
    fits = (model.fit(*sample(n, D_FOR_SIZES, 3, seed)[:3]) for seed in range(10))
    return np.mean([fit.n_iter_ for fit in fits])


def slope(x, y):
    return f"{np.polyfit(np.log(x), np.log(y), 1)[0]:+.2f}"


def main(picture=None):
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    by_n, by_d, steps = figure.subplots(1, 3)
    largest = f"θ's error at n = {SIZES[-1]:,}"
    print_header(
        "edge size",
        "(θ, β) in n",
        "(θ, β) in d",
        "θ in d",
        largest,
        "the same, no peers",
    )
    for colour, size in enumerate(EDGE_SIZES):
        in_n = np.array([errors(n, D_FOR_SIZES, size) for n in SIZES])
        in_d = np.array([errors(N_FOR_WIDTHS, d, size) for d in WIDTHS])
        slopes = slope(SIZES, in_n[:, 0]), *(slope(WIDTHS, e) for e in in_d.T[:2])
        print_row(size, *slopes, *(f"{error:.4f}" for error in in_n[-1, 1:]))
        for ax, x, y in ((by_n, SIZES, in_n), (by_d, WIDTHS, in_d)):
            ax.loglog(x, y[:, 0], "o-", c=f"C{colour}", label=f"edges of {size}")
            ax.loglog(x, y[:, 2], ":", c=f"C{colour}")
    counts = [iterations(n) for n in SIZES]
    print()
    print_header("n", *(f"{n:,}" for n in SIZES))
    print_row("fixed steps", *(f"{count:.1f}" for count in counts))
    by_n.set(xlabel="n", ylabel="error", title=f"(θ, β) at d = {D_FOR_SIZES}")
    by_n.plot([], [], "k:", label="θ, no peers")
    by_n.legend(frameon=False)
    by_d.set(xlabel="d", ylabel="error", title=f"(θ, β) at n = {N_FOR_WIDTHS:,}")
    steps.semilogx(SIZES, counts, "ko-")
    steps.set(xlabel="n", ylabel="iterations", title="Fixed steps to reach 1 / √n")
    if picture:
        figure.savefig(picture, dpi=90)


if __name__ == "__main__":
    main(*sys.argv[1:])
