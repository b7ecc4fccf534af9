"""Estimates with standard errors and intervals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.special import ndtr, ndtri

from peerlogit._messages import check_choice, check_count, first_few, show, warn
from peerlogit._parallel import as_generator, single_threaded_blas
from peerlogit._typing import Array, Features, Model, Seed
from peerlogit.estimator._faults import unsettled_likelihood
from peerlogit.estimator._record import TrainingRecord
from peerlogit.exceptions import MixingWarning
from peerlogit.fitting._problem import Problem
from peerlogit.hypergraph._field import log_odds
from peerlogit.inference._bootstrap import bootstrap
from peerlogit.inference._fitted import FittedModel
from peerlogit.inference._groups import ENOUGH_GROUPS, count_independent_groups
from peerlogit.inference._information import inverse_information
from peerlogit.inference._report import Report
from peerlogit.inference._sandwich import Information, require_sandwich, sandwich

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
    _n_betas: int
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
        return self.estimate / self.std_error

    @property
    def p_value(self) -> Array:
        return 2 * ndtr(-np.abs(self.z))

    @property
    def conf_int(self) -> Array:
        margins = np.outer(self.std_error, [-1, 1]) * ndtri((1 + self.level) / 2)
        return self.estimate[:, None] + margins

    @property
    def odds_ratio(self) -> Array:
        with np.errstate(over="ignore"):
            return np.exp(log_odds(self.estimate))

    def _title(self) -> str:
        return (
            f"Estimates on the ±1 scale, with {self.method} errors and "
            f"{100 * self.level:g}% intervals"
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
        colours = ["C0"] * (len(rows) - self._n_betas) + ["C3"] * self._n_betas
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

    Returns
    -------
    Summary
        With the arrays ``names``, ``estimate``, ``std_error``, ``z``, ``p_value``,
        ``conf_int`` (rows × 2), ``odds_ratio`` and ``covariance``, in the order
        intercept, features, degree terms, betas; ``n_failed``, the replicates left
        out; ``log_likelihood``, ``aic`` and ``bic``, or None where they are not exact;
        ``positive_class``; ``notes``; and ``to_frame()``, ``to_html()`` and
        ``plot(ax=None)``.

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
    problem, record = fitted.training_problem("summarize"), fitted.record
    if record.fault:
        raise ValueError(f"This fit has no standard errors. {record.fault}")
    coefficients, n_failed, rng = fitted.coefficients, 0, as_generator(random_state)
    if method == "sandwich":
        require_sandwich(record, problem)
        with single_threaded_blas():
            information = Information(problem, coefficients.flat, fitted.field)
            if record.options.likelihood == "full" and problem.has_peers:
                method = "information"
                covariance = inverse_information(
                    problem,
                    coefficients.flat,
                    fitted.field,
                    information,
                    record.options.n_sweeps,
                    rng,
                )
            else:
                covariance = sandwich(problem, coefficients, information)
        is_arbitrary, notes = information.is_arbitrary, []
    else:
        replicates = bootstrap(
            problem, record.options, coefficients, n_bootstrap, rng, n_jobs, verbose
        )
        covariance, n_failed = _spread_of(replicates)
        notes = _bootstrap_notes(record, n_failed, n_bootstrap)
        # A coefficient that a lasso or a bound pins in every replicate has no error.
        is_arbitrary = np.diag(covariance) <= (1e-9 * coefficients.flat) ** 2
        if record.options.C == np.inf:
            is_arbitrary |= Information(
                problem, coefficients.flat, fitted.field
            ).is_arbitrary
    covariance[is_arbitrary] = covariance[:, is_arbitrary] = np.nan

    degrees = fitted.by_layer("degree") if record.fit_degree else []
    names = ["intercept", *fitted.features, *degrees, *fitted.by_layer("beta")]
    shown = slice(0 if record.fit_intercept else 1, None)
    labels = np.array(names, dtype=object)[shown]
    notes += _doubts(fitted, problem, labels[is_arbitrary[shown]])
    for note in notes:
        warn(note)
    if not record.mixed and record.noise:
        notes.append(unsettled_likelihood(record.noise, record.options))
        warn(notes[-1], MixingWarning)
    elif record.noise:
        notes.append(
            "The likelihood was simulated. The estimates' Monte Carlo error is at most "
            f"{record.noise:.2f} standard errors."
        )
    weights = problem.known_weights
    return Summary(
        coefficients.flat[shown],
        covariance[shown, shown],
        level,
        method,
        n_failed,
        problem.n_betas,
        fitted.estimator.log_likelihood_,
        problem.n_rows if weights is None else int(np.count_nonzero(weights)),
        names=labels,
        notes=tuple(notes),
        positive_class=fitted.positive_class,
    )


def _spread_of(replicates: Array) -> tuple[Array, int]:
    failed = np.isnan(replicates[:, 0])
    if np.count_nonzero(~failed) < max(len(failed) / 2, 2):
        raise ValueError(
            f"{failed.sum()} of {len(failed)} bootstrap replicates failed: they were "
            "separated or did not converge. The data are too few for this model. Drop "
            "rare columns, or set a finite C and a beta_bound."
        )
    return np.cov(replicates[~failed], rowvar=False), int(failed.sum())


def _bootstrap_notes(
    record: TrainingRecord, n_failed: int, n_bootstrap: int
) -> list[str]:
    notes = []
    if n_failed:
        notes.append(
            f"{n_failed} of {n_bootstrap} replicates failed, by separation or without "
            "converging, and were left out, so the errors may be too small. Drop or "
            "merge rare columns."
        )
    if record.options.C < np.inf or record.at_bound:
        cause = "an active bound" if record.at_bound else "a penalty"
        notes.append(
            f"These errors are the spread of an estimate that {cause} pulls towards 0, "
            "so the intervals need not cover the true values. For intervals that do, "
            "refit with C=np.inf and no bounds."
        )
    return notes


def _doubts(fitted: FittedModel, problem: Problem, arbitrary: Array) -> list[str]:
    counts = zip(
        fitted.by_layer("beta"), count_independent_groups(problem), strict=True
    )
    notes = [
        f"{name} rests on about {count:.0f} independent groups, too few to trust its "
        f"interval, which may be too narrow. About {ENOUGH_GROUPS} are needed: add "
        "groups or use smaller ones, and compare method='sandwich' with 'bootstrap'."
        for name, count in counts
        if count < ENOUGH_GROUPS
    ]
    n_cut = problem.hidden_peers.sum() - problem.rows.take(problem.hidden_peers).sum()
    if n_cut:
        notes.append(
            f"{n_cut} peers were sliced off without a row of X, so they all got one h. "
            "That biases the coefficients, and these intervals do not allow for it. "
            "Refit on the whole hypergraph, with those people's rows and y missing."
        )
    if len(arbitrary):
        notes.append(
            f"No error exists for {first_few(arbitrary)}: the columns are collinear, "
            "or a penalty or bound holds them fixed. Drop such columns, for example "
            "with OneHotEncoder(drop='first'). The other rows are not affected."
        )
    return notes
