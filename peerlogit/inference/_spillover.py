"""What changing some people's covariates does to them, and to everyone else."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from peerlogit._parallel import as_generator
from peerlogit._typing import Array, Features, Groups, Model, Seed
from peerlogit.inference._changes import changed_rows
from peerlogit.inference._effects import WEIGHTED_NOTE
from peerlogit.inference._fitted import FittedModel
from peerlogit.inference._report import Report
from peerlogit.sampling import engine_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes
_NOTE = (
    "A total is the change in the expected number of positives. The errors are the "
    "simulation's alone: they take the fitted coefficients as exact."
)


@dataclass(frozen=True, eq=False, repr=False)
class Spillover(Report):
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

    change: Array
    change_error: Array
    is_changed: Array
    total: Array
    total_error: Array
    _weights: Array | None = None

    def _title(self) -> str:
        return "Change in probability, summed over people"

    def _columns(self) -> dict[str, Array]:
        parts = _parts(self.is_changed)
        weights = parts if self._weights is None else parts * self._weights
        totals = weights.sum(axis=1)
        return {
            "people": parts.sum(axis=1),
            "total": self.total,
            "total_error": self.total_error,
            "mean": weights @ self.change / np.where(totals > 0, totals, 1),
        }

    def _draw(self, ax: "Axes", rows: Sequence[int]) -> None:
        bars = ax.barh(
            rows, self.total, 0.6, xerr=2 * self.total_error, color=["C0", "C1", "0.6"]
        )
        ax.bar_label(bars, fmt="%+.3g", padding=4)
        ax.axvline(0, color="0.6", linewidth=1)
        ax.margins(x=0.15)
        ax.set_xlabel("change in the expected number of positives")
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
) -> Spillover:
    """Find each person's change in probability when some rows of X change.

    Parameters
    ----------
    model, X, hypergraph, n_jobs, random_state, verbose
        As in :func:`simulate`.
    X_new : array-like or sparse matrix of the shape of X
        The same people in the same order, after the intervention.
    n_samples : int, optional
        As in :func:`marginal_effects`.

    Returns
    -------
    Spillover
        With ``change``, its Monte Carlo error ``change_error``, and ``is_changed``, for
        each row; ``total`` and ``total_error`` for each of ``names``, which are
        "changed", "unchanged" and "everyone"; ``positive_class``; ``notes``; and
        ``to_frame()``, ``to_html()`` and ``plot(ax=None)``.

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
    before, after = FittedModel.of(model, X), FittedModel.of(model, X_new)
    is_changed = changed_rows(before, after)
    faults = before.fault_notes()
    rows, weights = before.population(hypergraph)
    law = before.law(rows)

    def observe(old: Array, new: Array) -> tuple[Array, ...]:
        change = rows.take(new - old) / 2  # a probability is (1 + E[y]) / 2
        sums = [change[part].sum(axis=0, dtype=float) for part in _parts(is_changed)]
        return change, np.stack(sums)

    change, total = engine_for(law).compare(
        [law, after.law(rows)],
        observe,
        n_samples,
        as_generator(random_state),
        n_jobs,
        verbose,
    )
    names = np.array(["changed", "unchanged", "everyone"], dtype=object)
    return Spillover(
        change.mean,
        change.error,
        is_changed,
        total.mean,
        total.error,
        weights,
        names=names,
        notes=(*faults, _NOTE, *[WEIGHTED_NOTE] * (weights is not None)),
        positive_class=before.positive_class,
    )


def _parts(is_changed: Array) -> Array:
    return np.stack([is_changed, ~is_changed, np.ones_like(is_changed)])
