"""The probability of the outcome against the share of a person's peers who have it."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import expit, logit

from peerlogit.fitting import Problem
from peerlogit.inference.covariance._delta_method import Uncertainty
from peerlogit.inference.effects._analysis import Analysis
from peerlogit.inference.results._axes import as_plain_text, new_axes, relabel
from peerlogit.inference.results._report import intervals
from peerlogit.model import find_layer, log_odds
from peerlogit.network import peer_means
from peerlogit.utils import (
    Array,
    Column,
    Features,
    Model,
    Seed,
    show_class,
    spread_rows,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SHARES, _N_BINS, _MOST_ROWS = np.linspace(0, 1, 41), 6, 2**14


def plot_peer_effect(
    model: Model,
    X: Features,
    *,
    layer: str | None = None,
    level: float = 0.95,
    cluster: Column | str | None = None,
    ax: "Axes | None" = None,
    random_state: Seed = 0,
    labels: Mapping[str, str] | None = None,
) -> "Axes":
    """Plot the predicted probability against the share of positive peers.

    The curve is the mean over everyone who has peers, with their covariates, other
    layers and group effects as they are. The points are the data in bins, adjusted in
    the same way: each is the curve plus its bin's mean residual. Their bars are what
    chance alone would give, so about one in twenty misses the curve.

    Parameters
    ----------
    model, X, random_state
        As in :func:`summarize`, for a model of two classes.
    layer : str, optional
        Whose peers to vary. By default the first layer that has a peer term.
    level, cluster
        For the band, as in :func:`marginal_effects`.
    ax : matplotlib Axes, optional
        Where to draw. By default a new figure.
    labels : mapping, optional
        New names for the outcome and the layer, or for entries of the legend.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from peerlogit import PeerGroupLogisticRegression
    >>> from peerlogit.datasets import make_peer_classification
    >>> X, y, H = make_peer_classification(edge_size=2, random_state=0)
    >>> model = PeerGroupLogisticRegression().fit(X, y, H)
    >>> plot_peer_effect(model, X, ax=Figure().subplots()).get_xlabel()
    'share of peers whose y is 1'
    """
    analysis = Analysis.of(model, X, level, cluster, None, random_state)
    fitted, network = analysis.fitted, analysis.fitted.record.rows.network
    problem = fitted.training_problem("plot_peer_effect")
    at = (
        int(problem.table.is_active.argmax())
        if layer is None
        else find_layer(network, layer, "layer")
    )
    has_peers = (problem.degrees[:, at] != 0) & (
        problem.loss(fitted.field).row_weights > 0
    )
    if problem.family.shape or not has_peers.any():
        raise ValueError(
            "plot_peer_effect needs two classes, and a layer with a peer term. Use "
            "marginal_effects(model, X).plot() for other models."
        )
    rows = np.flatnonzero(has_peers)
    rows = rows[spread_rows(len(rows), _MOST_ROWS)]
    weights = problem.loss(fitted.field).row_weights
    gaps = _fields_at_shares(problem, at, rows) - fitted.field[rows, at]

    uncertainty = analysis.uncertainty
    drives = problem.drives(fitted.coefficients, fitted.field)
    chances = expit(log_odds(drives[rows] + fitted.coefficients.beta[at] * gaps))
    shares = weights[rows] / weights[rows].sum()
    # The band is symmetric in the log-odds of the average chance.
    average = chances @ shares
    slopes = log_odds(
        shares * chances * (1 - chances) / (average * (1 - average))[:, None]
    )
    middle = logit(average)
    errors = uncertainty.errors(
        _gradients(uncertainty, problem, rows, slopes, gaps, at)
    )
    lower, upper = expit(analysis.conf_int(middle, errors)).T
    ax = ax or new_axes(4.5)
    ax.plot(_SHARES, expit(middle), color="C0", label="model, all else as it is")
    if uncertainty.covariance:
        ax.fill_between(
            _SHARES, lower, upper, alpha=0.2, label=f"{100 * level:.7g}% band"
        )
    bins = _binned(problem, at, weights * has_peers, expit(log_odds(drives)))
    rates = (np.interp(bins.shares, _SHARES, average) + bins.residuals).clip(0, 1)
    ends = intervals(rates, bins.errors, level, None).clip(0, 1)
    ax.vlines(bins.shares, ends[:, 0], ends[:, 1], colors="0.4", linewidth=1)
    sizes = 15 + 150 * bins.weights / bins.weights.max(initial=1)
    ax.scatter(
        bins.shares, rates, sizes, "k", label="data, adjusted likewise", zorder=3
    )
    labels, names = labels or {}, (fitted.record.outcome_name, network.layer_names[at])
    outcome, of_layer = (labels.get(name, name) for name in names)
    outcome += f" is {show_class(fitted.positive_class)}"
    where = f" in {of_layer}" if network.n_layers > 1 else ""
    ax.set_xlabel(as_plain_text(f"share of peers{where} whose {outcome}", ax))
    ax.set_ylabel(as_plain_text(f"probability that {outcome}", ax))
    ax.set_ylim(0, 1)
    ax.legend(frameon=True)
    relabel(ax, labels)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def _gradients(
    uncertainty: Uncertainty,
    problem: Problem,
    rows: Array,
    slopes: Array,
    gaps: Array,
    layer: int,
) -> Array:
    """Turn shares × rows of slopes in the drives into shares × parameters."""
    design = problem.loss(uncertainty.fitted.field).design.take(rows)
    gradients = design.cross(slopes.T).T
    for gradient, by_row, gap in zip(gradients, slopes, gaps, strict=True):
        problem.layout.split(gradient).beta[layer] += by_row @ gap
        # Random effects are held as they are.
        problem.layout.split(gradient).sigma[:] = 0
        if uncertainty.fixed_effects is not None:
            groups = problem.rows.take(problem.groups.codes)[rows]
            gradient += uncertainty.fixed_effects.gradient(by_row, groups)
    return gradients


def _fields_at_shares(problem: Problem, layer: int, rows: Array) -> Array:
    """Return shares × rows, interpolating between an edge's whole numbers of peers."""
    network, table = problem.rows.network, problem.table
    edges = network.layers[layer]
    sizes, members = network.sizes[edges], network.incidence(float)[edges]
    members = members[:, problem.rows.nodes[rows]].T
    entries = table.start[layer, sizes] + np.outer(_SHARES, sizes - 1)
    fields = np.interp(entries, np.arange(len(table.fields)), table.fields)
    return (members @ (fields * network.weights[edges]).T).T


class _Bins(NamedTuple):
    """Each bin's mean share of the known peers, and its mean residual and error."""

    shares: Array
    residuals: Array
    errors: Array
    weights: Array


def _binned(problem: Problem, layer: int, weights: Array, chances: Array) -> _Bins:
    known = np.where(problem.is_hidden, np.nan, problem.node_outcomes)
    means = peer_means(problem.rows.network, layer, known[:, None])
    shares = problem.rows.take(means[:, 0])
    weights, shares = weights * np.isfinite(shares), np.nan_to_num(shares).clip(0, 1)
    bins = np.round(shares * _N_BINS).astype(np.intp)
    totals = np.bincount(bins, weights)
    share, residual, variance = (
        np.bincount(bins, weights * each)[totals > 0] / totals[totals > 0]
        for each in (
            shares,
            problem.outcomes - chances,
            weights * chances * (1 - chances),
        )
    )
    totals = totals[totals > 0]
    return _Bins(share, residual, np.sqrt(variance / totals), totals)
