"""Estimates with standard errors and intervals."""

import numpy as np

from peerlogit.estimator import FittedModel, unsettled_likelihood
from peerlogit.exceptions import MixingWarning
from peerlogit.fitting import Problem, typical_score_jacobian
from peerlogit.inference._sample import sample_of
from peerlogit.inference._summary import Summary
from peerlogit.inference.covariance._cluster_labels import read_clusters, read_strata
from peerlogit.inference.covariance._clusters import Clusters
from peerlogit.inference.covariance._covariance import (
    Covariance,
    analytic_covariance,
    bootstrap_covariance,
    information_of,
)
from peerlogit.inference.covariance._doubts import doubts_of
from peerlogit.inference.covariance._filled_rows import (
    doubts_of_filled_rows,
    filled_rows_notes,
)
from peerlogit.inference.results._report import check_level
from peerlogit.utils import (
    Array,
    Column,
    Features,
    Model,
    Seed,
    as_generator,
    check_choice,
    check_count,
    collect_matrix,
    first_few,
    show_class,
    warn,
)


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
    cluster: Column | str | None = None,
    scale: str = "half",
    interval: str = "normal",
    strata: Column | str | None = None,
) -> Summary:
    """Give each estimate a standard error that allows for the dependence of peers.

    Parameters
    ----------
    model : estimator, Pipeline or search
        A fitted model.
    X : array-like or sparse matrix
        The training matrix, as it was passed to ``model.fit``.
    method : {"sandwich", "jackknife", "bootstrap"}, default="sandwich"
        The sandwich is fast. For the full likelihood it is the inverse information.
        It is refused with a penalty or an active bound. The jackknife replaces it where
        clusters are few or unequal, and needs ``cluster`` or fixed effects. The
        bootstrap refits samples of the fitted model.
    level : float, default=0.95
        The coverage of the intervals.
    n_bootstrap : int, default=500
        The number of replicates. The errors are good to about ``(2 n) ** -0.5``.
    n_jobs : int, optional
        joblib workers for the bootstrap. The result does not depend on it.
    random_state : int, Generator, RandomState or None, default=0
        Seeds the bootstrap, a simulated information, or the draws of hidden outcomes.
    verbose : int, default=0
        Show the bootstrap's progress on standard error.
    cluster : array-like of shape (n_rows,) or str, optional
        A label for each row, or the name of a layer or of a column of X. The errors
        then allow for any dependence within clusters, and the intervals use t. Fixed
        effects are clustered by their groups anyway.
    scale : {"half", "log-odds"}, default="half"
        "log-odds" doubles the estimator's ±1 coefficients. More than two classes are
        shown on that scale anyway, each against the first.
    interval : {"normal", "percentile"}, default="normal"
        The estimate ± a quantile times its error, or the bootstrap's own quantiles.
    strata : array-like of shape (n_rows,) or str, optional
        A survey's strata, given as ``cluster`` is. The clusters' labels are then read
        within each stratum, which needs two or more of them. Without ``cluster``, each
        set of people whom the network connects is one. t has as many degrees of
        freedom as there are clusters, less the strata.

    Returns
    -------
    Summary
        With the arrays ``names``, ``estimate``, ``std_error``, ``z``, ``p_value``,
        ``conf_int`` (rows × 2), ``odds_ratio``, ``odds_ratio_conf_int`` and
        ``covariance``, in the order intercept, features, degree terms, betas, sigma;
        ``df``, that of t or None;
        the bootstrap's ``replicates`` and ``n_failed``, those left out;
        ``log_likelihood``, ``aic`` and ``bic``, or None where they are not exact;
        ``positive_class``; ``notes``; and ``wald_test(names)``, ``to_frame()``,
        ``to_html()`` and ``plot()``. :func:`regression_table` sets several side by
        side.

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
    check_choice("method", method, ("sandwich", "jackknife", "bootstrap"))
    check_count("n_bootstrap", n_bootstrap, minimum=2)
    check_level(level)
    check_choice("scale", scale, ("half", "log-odds"))
    check_choice("interval", interval, ("normal", "percentile"))
    if interval == "percentile" and method != "bootstrap":
        raise ValueError("interval='percentile' needs method='bootstrap'.")
    if method == "bootstrap":
        X = collect_matrix(X, "The bootstrap")
    fitted = FittedModel.of(model, X)
    problem, rng = fitted.training_problem("summarize"), as_generator(random_state)
    clusters: Clusters | None
    if method != "bootstrap":
        if strata is not None:
            clusters = read_strata(fitted, strata, cluster)
        else:
            clusters = None if cluster is None else read_clusters(fitted, cluster)
        found = analytic_covariance(fitted, problem, clusters, rng, method)
    elif cluster is None and strata is None:
        found = bootstrap_covariance(fitted, problem, n_bootstrap, rng, n_jobs, verbose)
    else:
        raise ValueError(
            "The bootstrap samples the fitted model, which knows nothing of clusters "
            "or strata. Use method='sandwich' or 'jackknife', or leave those out."
        )
    names, rows = fitted.parameters(problem)
    layout, family = problem.layout, problem.family
    is_void, is_beta, is_sigma = (
        abs(rows) @ marks > 0
        for marks in (found.is_void, layout.marks("beta"), layout.marks("sigma"))
    )
    factor = family.scale if scale == "log-odds" else 1.0
    estimate = factor * (rows @ fitted.coefficients.flat)
    is_boundary = is_sigma & (estimate == 0) & (found.replicates is None)
    notes = _report_doubts(fitted, problem, found, names[is_void & ~is_boundary])
    if is_boundary.any():
        notes.append(
            "sigma is at its boundary, 0, where it has no standard error. The other "
            "intervals still allow for its being larger."
        )
    covariance = factor**2 * (rows @ (rows @ found.matrix).T)
    covariance[is_void | is_boundary] = covariance[:, is_void | is_boundary] = np.nan
    n_identified = len(names)
    if is_void.any() and fitted.record.options.C == np.inf:
        n_identified -= information_of(fitted, problem, None).count_arbitrary(rows)
    return Summary(
        estimate=estimate,
        covariance=covariance,
        level=level,
        method=found.method,
        n_failed=found.n_failed,
        df=found.df,
        replicates=(
            None if found.replicates is None else factor * (rows @ found.replicates.T).T
        ),
        log_likelihood=fitted.fit.log_likelihood,
        _sample=sample_of(fitted, problem, found.clusters, cluster, strata),
        _is_beta=is_beta,
        _is_sigma=is_sigma,
        _unit=family.scale / factor,
        _scale="±1" if family.scale > factor else "log-odds",
        _is_percentile=interval == "percentile",
        _n_identified=n_identified,
        _of_model=(fitted.coefficients.flat, found.matrix, found.is_void),
        _of_typical_score=None
        if problem.rows.is_complete
        else typical_score_jacobian(problem.family, fitted.scores, problem.X),
        _classes=fitted.class_names,
        _weighted_by=fitted.weights_name,
        names=names,
        notes=tuple(notes),
        positive_class=fitted.positive_class,
    )


def _report_doubts(
    fitted: FittedModel, problem: Problem, found: Covariance, void_names: Array
) -> list[str]:
    """Warn of whatever may make the intervals wrong, and return it as notes."""
    record, notes = fitted.record, doubts_of(fitted, problem, found)
    notes += doubts_of_filled_rows(fitted, problem, found)
    if len(void_names):
        other = (
            "they belong to single clusters or groups"
            if found.df
            else "a penalty or bound holds them fixed"
        )
        if problem.has_fixed_effects:
            other = "the fixed effects absorb them"
        cure = "Drop a term or merge levels"
        if fitted.frontend.variables is None:
            cure = "Drop such columns, for example with OneHotEncoder(drop='first')"
        notes.append(
            f"No error exists for {first_few(void_names)}: the columns are collinear, "
            f"or {other}. {cure}, and centre a variable before taking its powers. "
            "The other rows are not affected."
        )
    for note in notes:
        warn(note)
    if record.fault and record.fault.has_errors:
        notes += fitted.fault_notes()
    notes += filled_rows_notes(fitted)
    if count := record.rows.network.n_unsampled:
        notes.append(
            f"{count} members of the groups are not in the data. They stay as peers, "
            "with a typical score."
        )
    notes += [*fitted.frontend.notes, *fitted.notes_on_effects]
    if fitted.frontend.has_waves and found.replicates is not None:
        notes.append(
            "The bootstrap drew each wave given the waves before it, as they were "
            "observed."
        )
    if record.noise and not record.mixed:
        notes.append(unsettled_likelihood(record.noise, record.options))
        warn(notes[-1], MixingWarning)
    elif record.noise:
        notes.append(
            "The likelihood was simulated. The estimates' Monte Carlo error is at most "
            f"{record.noise:.2f} standard errors."
        )
    if problem.family.shape:
        notes.append(f"Each class is set against {show_class(fitted.classes[0])}.")
    return notes
