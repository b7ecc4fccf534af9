"""What changing some people's covariates does to them, and to everyone else."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from peerlogit.engine import FOR_EACH_PERSON, Budget, monte_carlo_error
from peerlogit.inference._summary import Summary
from peerlogit.inference.effects._analysis import Analysis
from peerlogit.inference.effects._baseline import check_baseline
from peerlogit.inference.effects._changed_rows import (
    changed_rows,
    move_between,
    moved_rows,
    with_same_people,
)
from peerlogit.inference.effects._estimate import Estimate
from peerlogit.inference.effects._responses import Scenario
from peerlogit.inference.results import EffectTable, draw_bars, end_columns
from peerlogit.utils import Array, Column, Features, Groups, Model, Seed, collect_matrix

if TYPE_CHECKING:
    from matplotlib.axes import Axes
_NOTE = (
    "A total is the change in the expected number of people in the class. total_error "
    "is the simulation's alone; the interval adds that of the coefficients."
)


@dataclass(frozen=True, eq=False, repr=False)
class Spillover(EffectTable):
    """The result of :func:`spillover`, which describes its attributes.

    Examples
    --------
    >>> from peerlogit import PeerGroupLogisticRegression
    >>> from peerlogit.datasets import make_peer_classification
    >>> X, y, H = make_peer_classification(600, 1, random_state=0)
    >>> model = PeerGroupLogisticRegression().fit(X, y, H)
    >>> result: Spillover = spillover(model, X, X + 1, n_samples=8)
    >>> result.positive_class
    1
    """

    _IN_OTHER_UNITS = ("mean",)

    change: Array
    change_error: Array
    is_changed: Array
    total: Array
    total_error: Array
    total_conf_int: Array
    level: float
    _weights: Array | None

    def _title(self) -> str:
        return f"Change in probability, summed, with {100 * self.level:.7g}% intervals"

    def _parts(self) -> dict[str, tuple[Array, Array]]:
        return {"total": (self.total, self.total_conf_int)}

    def _columns(self) -> dict[str, Array]:
        parts = _sets_of(self.is_changed)
        weights = parts if self._weights is None else parts * self._weights
        totals = weights.sum(axis=1)
        means = (weights @ self.change).T / np.where(totals > 0, totals, 1)
        return {
            "people": np.resize(parts.sum(axis=1), len(self.total)),
            "total": self.total,
            "total_error": self.total_error,
            "mean": means.ravel(),
            **end_columns(self.total_conf_int),
        }

    def _draw(self, ax: "Axes", chosen: Array) -> None:
        colours = np.array(["C0", "C1", "0.6"])[chosen % 3]
        draw_bars(ax, self.total[chosen], self.total_conf_int[chosen], colours)
        ax.set_xlabel(
            f"change in the expected number of people, {100 * self.level:.7g}% "
            "intervals"
        )
        ax.set_title(f"Effect of changing {self.is_changed.sum()} people's covariates")


def spillover(
    model: Model,
    X: Features,
    X_new: Features,
    *,
    hypergraph: Groups | None = None,
    n_samples: int | None = None,
    n_jobs: int | None = None,
    random_state: Seed = 0,
    verbose: int = 0,
    level: float = 0.95,
    cluster: Column | str | None = None,
    outcomes: Column | None = None,
    summary: Summary | None = None,
) -> Spillover:
    """Find each person's change in probability when some rows of X change.

    Parameters
    ----------
    model, X, hypergraph, n_jobs, random_state, verbose
        As in :func:`simulate`.
    X_new : array-like or sparse matrix of the shape of X
        The same people in the same order, after the intervention. Where the groups are
        columns of the table, they may change too.
    n_samples, level, cluster, summary
        As in :func:`marginal_effects`, with at least 64 chains by default.
    outcomes : array-like of shape (n_rows,), optional
        A label holds that person's outcome fixed, before and after; NaN or None leaves
        it free. What the labels say of a random effect is read from X, before the
        change.

    Returns
    -------
    Spillover
        With ``change``, its Monte Carlo error ``change_error``, and ``is_changed``, for
        each row; ``total``, ``total_error`` and ``total_conf_int`` for each of
        ``names``, which are "changed", "unchanged" and "everyone"; ``positive_class``;
        ``notes``; and ``to_frame()``, ``to_html()`` and ``plot()``. With more than two
        classes, ``change`` has a column for each, and the names repeat for each.

    Examples
    --------
    >>> from peerlogit import PeerGroupLogisticRegression
    >>> from peerlogit.datasets import make_peer_classification
    >>> X, y, H = make_peer_classification(600, 1, edge_size=2, random_state=0)
    >>> X_new = X.copy()
    >>> model = PeerGroupLogisticRegression().fit(X, y, H)
    >>> X_new[:60] += np.sign(model.coef_)
    >>> result = spillover(model, X, X_new)
    >>> changed, unchanged, everyone = result.total
    >>> bool(changed > unchanged > 0)
    True
    """
    X = collect_matrix(X, "spillover")
    analysis = Analysis.of(
        model,
        X,
        level,
        cluster,
        summary,
        random_state,
        hypergraph=hypergraph,
        outcomes=outcomes,
    )
    before, population = analysis.fitted, analysis.population
    after = with_same_people(before, X_new)
    is_moved = moved_rows(before, after)
    is_changed = changed_rows(before, after) | is_moved
    budget = Budget(FOR_EACH_PERSON, n_samples, n_jobs, verbose)
    responses = analysis.responses(population, budget, before, after)
    regrouped = None
    if is_moved.any():  # another network, which needs an engine of its own
        regrouped = analysis.responses(
            population.regrouped(after.groups), budget, after
        )

    def measure(effort: int) -> tuple[Estimate, Array]:
        """Return the three totals, and replicates × rows of the changes."""
        old = responses.with_effort(effort).base
        if regrouped is None:
            new = Scenario(old.responses, move_between(before.matrix, after.matrix))
        else:
            new = regrouped.with_effort(effort).base
        changed, unchanged = (
            new.sum_over(rows) - old.sum_over(rows)
            for rows in (is_changed, ~is_changed)
        )
        change = (new.row_means - old.row_means) / responses.family.scale
        return Estimate.join([changed, unchanged, changed + unchanged]), change

    totals, change, unsettled = analysis.until_settled(
        measure, responses, regrouped or responses
    )
    totals = totals[np.arange(len(totals.value)).reshape(3, -1).T.ravel()]  # by class
    doubts = unsettled + check_baseline(responses, totals)
    if note := analysis.why_not_estimable(before, after):
        totals, change = totals * np.nan, change * np.nan
        doubts.append(note)
    return Spillover(
        change=change.mean(axis=0),
        change_error=monte_carlo_error(change),
        is_changed=is_changed,
        total=totals.value,
        total_error=totals.noise,
        total_conf_int=analysis.conf_int(totals.value, responses.errors(totals)),
        _weights=population.weights,
        names=before.by_class(["changed", "unchanged", "everyone"]),
        **analysis.report([_NOTE], [*population.notes, *doubts]),
    )


def _sets_of(is_changed: Array) -> Array:
    return np.stack([is_changed, ~is_changed, np.ones_like(is_changed)])
