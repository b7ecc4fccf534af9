"""Average marginal effects, which follow from ∂E[y_i]/∂h_j = Cov(y_i, y_j)."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from peerlogit._parallel import as_generator
from peerlogit._typing import Array, Features, Groups, Model, Seed
from peerlogit.inference._fitted import FittedModel
from peerlogit.inference._report import Report
from peerlogit.sampling import engine_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes
WEIGHTED_NOTE = "Means over people use the sample weights of the fit."


@dataclass(frozen=True, eq=False, repr=False)
class MarginalEffects(Report):
    """The result of :func:`marginal_effects`, which describes its attributes.

    Examples
    --------
    >>> from peerlogit import PeerGroupLogisticRegression
    >>> from peerlogit.datasets import make_peer_classification
    >>> X, y, H = make_peer_classification(600, 1, random_state=0)
    >>> model = PeerGroupLogisticRegression().fit(X, y, H)
    >>> result: MarginalEffects = marginal_effects(model, X, n_samples=8)
    >>> result.positive_class
    1
    """

    direct: Array
    indirect: Array
    multiplier: float

    @property
    def total(self) -> Array:
        return self.direct + self.indirect

    def _title(self) -> str:
        return "Average change in the probability for one unit of each feature"

    def _columns(self) -> dict[str, Array]:
        return {
            "direct": self.direct,
            "indirect": self.indirect,
            "total": self.total,
            "multiplier": np.full(len(self.names), self.multiplier),
        }

    def _draw(self, ax: "Axes", rows: Sequence[int]) -> None:
        middles = np.array(rows)
        ax.barh(middles - 0.18, self.direct, 0.36, label="direct")
        ax.barh(middles + 0.18, self.indirect, 0.36, label="through peers")
        ax.scatter(self.total, rows, c="k", marker="D", s=20, label="total", zorder=3)
        ax.axvline(0, color="0.6", linewidth=1)
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        ax.set_xlabel("change in probability for one unit")
        ax.set_title(f"Marginal effects (social multiplier {self.multiplier:.2f})")


def marginal_effects(
    model: Model,
    X: Features,
    *,
    hypergraph: Groups | None = None,
    n_samples: int | None = None,
    n_jobs: int | None = None,
    random_state: Seed = 0,
    verbose: int = 0,
) -> MarginalEffects:
    """Split each feature's average effect on the probability into own and peers'.

    The direct effect is that of a person's own feature on their own probability. The
    total is that of raising everyone's. Both are slopes, for one unit of the feature
    as the estimator sees it, after any Pipeline's steps. People count by their sample
    weights at fit.

    Parameters
    ----------
    model, X, hypergraph, n_jobs, random_state, verbose
        As in :func:`simulate`.
    n_samples : int, optional
        The number of chains. By default 64 to 8,192, the more the smaller the network.

    Returns
    -------
    MarginalEffects
        With the arrays ``names``, ``direct``, ``indirect`` and ``total``; the social
        ``multiplier``, total over direct, which is one number for all the features;
        ``positive_class``; ``notes``; and ``to_frame()``, ``to_html()`` and
        ``plot(ax=None)``.

    Examples
    --------
    >>> from peerlogit import PeerGroupLogisticRegression
    >>> from peerlogit.datasets import make_peer_classification
    >>> X, y, H = make_peer_classification(edge_size=2, beta=0.5, random_state=0)
    >>> effects = marginal_effects(PeerGroupLogisticRegression().fit(X, y, H), X)
    >>> 1.2 < effects.multiplier < 2
    True
    """
    fitted = FittedModel.of(model, X)
    faults = fitted.fault_notes()
    rows, weights = fitted.population(hypergraph)
    law, is_row = fitted.law(rows), rows.spread(np.ones(len(rows), dtype=bool))
    engine = engine_for(law)
    nudges = engine.nudges * is_row
    shares = np.ones(len(rows)) if weights is None else weights
    shares = shares / shares.sum()
    steps = rows.take(nudges)

    def observe(low: Array, high: Array) -> tuple[Array, ...]:
        return shares / (2 * steps) @ rows.take(high - low), (high + low) / 2

    response, mean = engine.compare(
        [replace(law, h=law.h + side * nudges) for side in (-1, 1)],
        observe,
        n_samples,
        as_generator(random_state),
        n_jobs,
        verbose,
    )
    own = shares @ rows.take(engine.own_slopes(law, mean))
    peers = response.mean - own if law.beta.any() else 0.0
    note = (
        f"The multiplier's Monte Carlo error is about {response.error / own:.2g}. The "
        "effects take the fitted coefficients as exact."
    )
    slopes = fitted.coefficients.coef / 2  # a probability is (1 + E[y]) / 2
    return MarginalEffects(
        slopes * own,
        slopes * peers,
        float(1 + peers / own),
        names=np.array(fitted.features, dtype=object),
        notes=(*faults, note, *[WEIGHTED_NOTE] * (weights is not None)),
        positive_class=fitted.positive_class,
    )
