"""Fit every shape of X beside the fastest rival. Run: python -m benchmarks.fit_grid

Words after the command choose cells, as in `sparse L2`; `wide` gives four wide fits.
Everything runs on one thread. Each fit gets the loosest tolerance at which it is
accurate, and a rival is stopped once it cannot be the fastest.
"""

import sys
import warnings
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from glum import GeneralizedLinearRegressor
from scipy.special import log_softmax
from sklearn.linear_model import LogisticRegression
from sklearn.preprocessing import normalize
from threadpoolctl import threadpool_limits

from benchmarks.timing import duration, print_header, print_row, timed, within
from peerlogit import PeerGroupLogisticRegression
from tests import real_data

#: The error allowed in any log-odds ratio for a standard deviation of its column. Under
#: L1, whose optimum need not be one point, it is that in the relative objective.
ACCURACY, L1_ACCURACY = 1e-5, 1e-7
TOLERANCES = 10.0 ** -np.arange(4, 12)
#: A rival is stopped at this many times our time.
PATIENCE = 5
PENALTIES = {"none": (np.inf, 0.0), "L2": (1.0, 0.0), "L1": (0.1, 1.0)}
COLUMNS = "independent", "correlated", "unscaled", "sparse"
#: Rows, columns, and numbers of classes.
SHAPES = [
    (1000, 10, (2, 5)),
    (1000, 2000, (2, 20)),
    (3000, 200, (2, 5, 20)),
    (10_000, 50, (2, 5, 20)),
    (10_000, 768, (2, 5)),
    (20_000, 2000, (2,)),
    (100_000, 100, (2, 5)),
    (100_000, 20, (20,)),
    (1_000_000, 10, (2, 5)),
]


class Cell(NamedTuple):
    n_rows: int
    n_columns: int
    n_classes: int
    columns: str = "independent"
    penalty: str = "L2"

    def __str__(self):
        shape = f"{self.n_rows:,} × {self.n_columns:,}, {self.n_classes} classes"
        return f"{shape}, {self.columns}, {self.penalty}"

    @property
    def has_an_optimum(self):
        """With few rows for each coefficient, only a penalty keeps them finite."""
        needed = 10 * self.n_columns * (self.n_classes - 1)
        needed *= 5 if self.columns == "sparse" else 1
        return self.penalty != "none" or self.n_rows >= needed

    def data(self):
        rng, (n, d, k) = np.random.default_rng(0), self[:3]
        if self.columns == "sparse":  # words: a few are common, and most are rare
            chances = 1 / (np.arange(d) + d / 10)
            per_row = max(d // 20, 2)
            words = rng.choice(d, n * per_row, p=chances / chances.sum())
            where = np.int32([np.arange(n).repeat(per_row), words])
            X = sp.csr_array((np.ones(len(words)), where), (n, d))
        else:
            X = rng.standard_normal((n, d))
        if self.columns == "correlated":  # each column has 0.9 of the one before
            for at in range(1, d):
                X[:, at] = 0.9 * X[:, at - 1] + 0.19**0.5 * X[:, at]
        logits = X @ rng.standard_normal((d, k))
        logits = (logits - logits.mean(axis=0)) / logits.std(axis=0).mean()
        if self.columns == "unscaled":
            X = (X + 2) * np.geomspace(0.1, 100, d)
        return X, (logits + rng.gumbel(size=(n, k))).argmax(axis=1)


def ours(X, y, C, l1_ratio, **options):
    model = PeerGroupLogisticRegression(C=C, l1_ratio=l1_ratio, **options).fit(X, y)
    found = np.column_stack([model.intercept_, model.coef_])
    return 2 * found if len(found) == 1 else found


def scikit_learn(solver, X, y, C, l1_ratio, tol):
    # These two cannot be interrupted. liblinear frees only an intercept that is large.
    most = {"saga": max(10, 2**27 // X.size), "liblinear": 100}.get(solver, 10_000)
    options = {"solver": solver, "max_iter": most, "intercept_scaling": 1000}
    model = LogisticRegression(
        C=C, l1_ratio=l1_ratio, tol=tol, random_state=0, **options
    )
    return np.column_stack([model.fit(X, y).intercept_, model.coef_])


def glum(X, y, C, l1_ratio, tol):
    options = {"alpha": 1 / (C * len(y)), "l1_ratio": l1_ratio, "gradient_tol": tol}
    model = GeneralizedLinearRegressor(family="binomial", **options)
    model.fit(sp.csr_matrix(X) if sp.issparse(X) else X, y)
    return np.append(model.intercept_, model.coef_)[None]


def rivals_for(X, n_classes, l1_ratio):
    solvers = ["lbfgs", "newton-cg"]
    if X.shape[1] * (n_classes if n_classes > 2 else 1) <= 2000:
        solvers.append("newton-cholesky")
    if l1_ratio:
        solvers = ["liblinear"] if n_classes == 2 else ["saga"]
    rivals = {name: partial(scikit_learn, name) for name in solvers}
    return rivals | ({"glum": glum} if n_classes == 2 else {})


def judge(X, y, C, l1_ratio):
    """Return a test of an answer against the optimum."""
    best = ours(X, y, C, l1_ratio, tol=1e-10)
    means = np.ravel(X.mean(axis=0))
    spreads = np.sqrt(np.ravel((X * X).mean(axis=0)) - means**2)

    def objective(params):
        logits = X @ params[:, 1:].T + params[:, 0]
        logits = np.column_stack([0 * y, logits]) if len(params) == 1 else logits
        loss = -log_softmax(logits, axis=1)[np.arange(len(y)), y].sum()
        return loss + np.abs(params[:, 1:]).sum() / C

    def is_accurate(params):
        if l1_ratio:
            return objective(params) <= objective(best) * (1 + L1_ACCURACY)
        gaps = params - best
        gaps -= gaps.mean(axis=0) if len(gaps) > 1 else 0
        gaps = np.column_stack(
            [gaps[:, 0] + gaps[:, 1:] @ means, gaps[:, 1:] * spreads]
        )
        return np.abs(gaps).max() <= ACCURACY

    return is_accurate


def loosest(fit, is_accurate, limit):
    """Return the time and the call of the loosest accurate fit, if within the limit."""
    for tol in TOLERANCES:
        try:
            found = within(limit, partial(fit, tol=tol))
        except np.linalg.LinAlgError:  # glum's, on collinear columns without a penalty
            break
        if found is None or found[0] > limit:
            break
        if is_accurate(found[1]):
            return found[0], partial(fit, tol=tol)
    return None


def race(name, X, y, C, l1_ratio):
    """Print a row. Return the rival's time, and its ratios to ours."""
    is_accurate, by_default = judge(X, y, C, l1_ratio), partial(ours, X, y, C, l1_ratio)
    seconds, our_fit = loosest(by_default, is_accurate, 600)
    limit, rival, calls = PATIENCE * seconds + 0.05, None, [our_fit, by_default]
    for each, fit in rivals_for(X, len(set(y)), l1_ratio).items():
        if found := loosest(partial(fit, X, y, C, l1_ratio), is_accurate, limit):
            limit, rival, calls[2:] = found[0], each, found[1:]
    repeats = int(np.clip(3 / (seconds + limit), 1, 9))
    times = np.min([[timed(each)[0] for each in calls] for _ in range(repeats)], axis=0)
    theirs = times[2] if rival else limit
    ratios = theirs / times[:2]
    shown = [f"{'' if rival else 'over '}{each:.2f}×" for each in ratios]
    fastest = f"{rival} {duration(theirs)}" if rival else "all were stopped"
    print_row(name, duration(times[0]), fastest, *shown)
    return theirs, ratios


def wide():
    for cell in (Cell(3000, 50, 5), Cell(3000, 200, 5), Cell(10_000, 768, 2)):
        race(cell, *cell.data(), *PENALTIES["L2"])
    words, topics, H = real_data.papers("cora")
    X, y = H.smooth(words), np.unique_inverse(topics)[1]
    race("cora's smoothed words, 7 classes, C = 10", normalize(X), y, 10.0, 0.0)


def grid(words):
    cells = [
        Cell(n, d, k, columns, penalty)
        for (n, d, classes), columns, penalty in product(SHAPES, COLUMNS, PENALTIES)
        for k in classes
    ]
    found = {
        cell: race(cell, *cell.data(), *PENALTIES[cell.penalty])
        for cell in cells
        if cell.has_an_optimum and all(word in str(cell) for word in words)
    }
    for is_lasso, title in (False, "Without L1"), (True, "Under L1"):
        ratios = {
            cell: ratio
            for cell, (seconds, ratio) in found.items()
            if seconds > 0.05 and (cell.penalty == "L1") == is_lasso
        }
        for at, tolerance in enumerate(("equal accuracy", "our default tol")):
            if speeds := {cell: each[at] for cell, each in ratios.items()}:
                n_lost = sum(each < 1 for each in speeds.values())
                worst = min(speeds, key=speeds.get)
                print(
                    f"{title}, at {tolerance}: of {len(speeds)} cells that take a "
                    f"rival over 50 ms, we lose {n_lost}. "
                    f"The median is {np.median(list(speeds.values())):.1f}×, and the "
                    f"worst is {speeds[worst]:.2f}×, on {worst}."
                )


if __name__ == "__main__":
    warnings.filterwarnings("ignore", module="sklearn|glum|scipy")  # the rivals' own
    print_header("fit", "ours", "the fastest rival", "speed", "at our default `tol`")
    with threadpool_limits(1):
        wide() if sys.argv[1:] == ["wide"] else grid(sys.argv[1:])
