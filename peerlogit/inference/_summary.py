"""Estimates with standard errors and intervals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from peerlogit._messages import check_choice, check_count, show
from peerlogit._parallel import as_generator
from peerlogit._typing import Array, Features, Model, Seed
from peerlogit.hypergraph._field import log_odds
from peerlogit.inference._clusters import read_clusters
from peerlogit.inference._covariance import (
    analytic_covariance,
    bootstrap_covariance,
    report_doubts,
)
from peerlogit.inference._fitted import FittedModel
from peerlogit.inference._report import Report, intervals, two_sided_p

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Report):
    """The result of :func:`summarize`, which describes its attributes.

    Examples
    --------
    >>> from peerlogit import PeerGroupLogisticRegression
    >>> from peerlogit.datasets import make_peer_classification
    >>> X, y, H = make_peer_classification(600, 1, random_state=0)
    >>> model = PeerGroupLogisticRegression().fit(X, y, H)
    >>> result: Summary = summarize(model, X)
    >>> result.positive_class
    1
    """

    estimate: Array
    covariance: Array
    level: float
    method: str
    n_failed: int
    #: The degrees of freedom of t, or None for the normal law.
    df: int | None
    _is_beta: Array
    _is_sigma: Array
    log_likelihood: float | None
    _n_known: int

    @property
    def aic(self) -> float | None:
        return self._criterion(2)

    @property
    def bic(self) -> float | None:
        return self._criterion(np.log(self._n_known))

    def _criterion(self, price: float) -> float | None:
        if self.log_likelihood is None:
            return None
        return float(price * len(self.estimate) - 2 * self.log_likelihood)

    def _footer(self) -> tuple[str, ...]:
        if self.log_likelihood is None:
            return self.notes
        fit = f"Log-likelihood {self.log_likelihood:.3f}"
        return (f"{fit}, AIC {self.aic:.1f}, BIC {self.bic:.1f}.", *self.notes)

    @property
    def std_error(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    @property
    def z(self) -> Array:
        # σ = 0 is a boundary, where a Wald test does not hold.
        return np.where(self._is_sigma, np.nan, self.estimate / self.std_error)

    @property
    def p_value(self) -> Array:
        return two_sided_p(self.z, self.df)

    @property
    def conf_int(self) -> Array:
        ends = intervals(self.estimate, self.std_error, self.level, self.df)
        return np.where(self._is_sigma[:, None], np.maximum(ends, 0), ends)

    @property
    def odds_ratio(self) -> Array:
        with np.errstate(over="ignore"):
            return np.where(self._is_sigma, np.nan, np.exp(log_odds(self.estimate)))

    def _title(self) -> str:
        return (
            f"Estimates on the ±1 scale, with {self.method} errors and "
            f"{100 * self.level:g}% intervals"
            + (f" on t({self.df})" if self.df else "")
        )

    def _columns(self) -> dict[str, Array]:
        lower, upper = self.conf_int.T
        return {
            "estimate": self.estimate,
            "std_error": self.std_error,
            "z": self.z,
            "p_value": self.p_value,
            "lower": lower,
            "upper": upper,
            "odds_ratio": self.odds_ratio,
        }

    def _draw(self, ax: "Axes", rows: Sequence[int]) -> None:
        colours = np.where(self._is_beta, "C3", "C0").tolist()
        ax.axvline(0, color="0.6", linewidth=1)
        lower, upper = self.conf_int.T
        ax.hlines(rows, lower, upper, colors=colours)
        ax.scatter(self.estimate, rows, c=colours, zorder=3)
        ax.set_xlabel("coefficient (half the change in log-odds)")
        ax.set_title(f"Estimates with {100 * self.level:g}% {self.method} intervals")


def summarize(
    model: Model,
    X: Features,
    *,
    method: str = "sandwich",
    level: float = 0.95,
    n_bootstrap: int = 500,
    n_jobs: int | None = None,
    random_state: Seed = 0,
    verbose: int = 0,
    cluster: ArrayLike | str | None = None,
) -> Summary:
    """Give each estimate a standard error that allows for the dependence of peers.

    Parameters
    ----------
    model : estimator, Pipeline or search
        A fitted model.
    X : array-like or sparse matrix
        The training matrix, as it was passed to ``model.fit``.
    method : {"sandwich", "bootstrap"}, default="sandwich"
        The sandwich is fast. For the full likelihood it is the inverse information.
        It is refused with a penalty or an active bound, and for the pseudo-likelihood
        with hidden outcomes. The bootstrap refits samples of the fitted model.
    level : float, default=0.95
        The coverage of the intervals, which are the estimate ± a normal quantile times
        the standard error.
    n_bootstrap : int, default=500
        The number of replicates. The errors are good to about ``(2 n) ** -0.5``.
    n_jobs : int, optional
        joblib workers for the bootstrap. The result does not depend on it.
    random_state : int, Generator, RandomState or None, default=0
        Seeds the bootstrap, or a simulated information.
    verbose : int, default=0
        Show the bootstrap's progress on standard error.
    cluster : array-like of shape (n_rows,) or str, optional
        A label for each row, or a layer's name. The errors then allow for any
        dependence within clusters, and the intervals use t. Fixed effects are clustered
        by their groups anyway.

    Returns
    -------
    Summary
        With the arrays ``names``, ``estimate``, ``std_error``, ``z``, ``p_value``,
        ``conf_int`` (rows × 2), ``odds_ratio`` and ``covariance``, in the order
        intercept, features, degree terms, betas, sigma; ``df``, that of t or None;
        ``n_failed``, the replicates left out; ``log_likelihood``, ``aic`` and ``bic``,
        or None where they are not exact; ``positive_class``; ``notes``; and
        ``to_frame()``, ``to_html()`` and ``plot(ax=None)``.

    Examples
    --------
    >>> from peerlogit import PeerGroupLogisticRegression
    >>> from peerlogit.datasets import make_peer_classification
    >>> X, y, H = make_peer_classification(5000, 2, beta=0.5, random_state=0)
    >>> summary = summarize(PeerGroupLogisticRegression().fit(X, y, H), X)
    >>> summary.names.tolist()
    ['intercept', 'x0', 'x1', 'beta']
    >>> summary.std_error.round(2)
    array([0.02, 0.02, 0.02, 0.04])
    """
    check_choice("method", method, ("sandwich", "bootstrap"))
    check_count("n_bootstrap", n_bootstrap, minimum=2)
    if not (isinstance(level, float | np.floating) and 0 < level < 1):
        raise ValueError(f"level must be between 0 and 1, as 0.95; got {show(level)}.")
    fitted = FittedModel.of(model, X)
    problem, rng = fitted.training_problem("summarize"), as_generator(random_state)
    if method == "sandwich":
        clusters = None if cluster is None else read_clusters(fitted, cluster)
        found = analytic_covariance(fitted, problem, clusters, rng)
    elif cluster is None:
        found = bootstrap_covariance(fitted, problem, n_bootstrap, rng, n_jobs, verbose)
    else:
        raise ValueError(
            "The bootstrap samples the fitted model, which knows nothing of clusters. "
            "Use cluster= with method='sandwich', or refit with random_effects."
        )
    names, shown = fitted.parameters(problem)
    kinds = problem.split(np.arange(problem.n_params))
    estimate, is_sigma = fitted.coefficients.flat[shown], np.isin(shown, kinds.sigma)
    is_boundary = is_sigma & (estimate == 0) & (found.replicates is None)
    is_void = found.is_void[shown] & ~is_boundary
    notes = report_doubts(fitted, problem, found, names[is_void])
    if is_boundary.any():
        notes.append(
            "sigma is at its boundary, 0, where it has no standard error. The other "
            "intervals still allow for its being larger."
        )
    covariance = found.matrix[np.ix_(shown, shown)]
    covariance[is_void | is_boundary] = covariance[:, is_void | is_boundary] = np.nan
    weights = problem.known_weights
    return Summary(
        estimate,
        covariance,
        level,
        found.method,
        found.n_failed,
        found.df,
        np.isin(shown, kinds.beta),
        is_sigma,
        fitted.estimator.log_likelihood_,
        problem.n_rows if weights is None else int(np.count_nonzero(weights)),
        names=names,
        notes=tuple(notes),
        positive_class=fitted.positive_class,
    )
