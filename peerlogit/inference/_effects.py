"""Average marginal effects, with their intervals."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from peerlogit._parallel import as_generator
from peerlogit._remote import is_remote, refuse
from peerlogit._typing import Array, Features, Groups, Model, Seed
from peerlogit.fitting._problem import Coefficients
from peerlogit.inference._baseline import check_baseline
from peerlogit.inference._delta import Uncertainty
from peerlogit.inference._fitted import FittedModel
from peerlogit.inference._report import Report, check_level, intervals
from peerlogit.inference._responses import Responses
from peerlogit.inference._variables import changes_of
from peerlogit.sampling import engine_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes

WEIGHTED_NOTE = "Means over people use the sample weights of the fit."
_LEAST_CHAINS = 4  # an average over a large network needs few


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
    direct_conf_int: Array
    indirect_conf_int: Array
    total_conf_int: Array
    multiplier_conf_int: Array
    level: float

    @property
    def total(self) -> Array:
        return self.direct + self.indirect

    def _title(self) -> str:
        return (
            "Average change in the probability for one unit or level, with "
            f"{100 * self.level:g}% intervals"
        )

    def _parts(self) -> dict[str, tuple[Array, Array]]:
        return {
            "direct": (self.direct, self.direct_conf_int),
            "indirect": (self.indirect, self.indirect_conf_int),
            "total": (self.total, self.total_conf_int),
        }

    def _columns(self) -> dict[str, Array]:
        columns = {name: values for name, (values, _) in self._parts().items()}
        columns["multiplier"] = np.full(len(self.names), self.multiplier)
        for name, (_, ends) in self._parts().items():
            columns[f"{name}_lower"], columns[f"{name}_upper"] = ends.T
        return columns

    def _cells(self) -> list[list[str]]:
        """Set each interval beside its effect, which reads better than ten columns."""
        return self._cells_with_intervals(self._parts())

    def _draw(self, ax: "Axes", chosen: Array) -> None:
        labels = "own change (direct)", "peers' change (indirect)", "total"
        styles = zip(self._parts().values(), labels, ("C0", "C1", "k"), strict=True)
        for place, ((values, ends), label, colour) in enumerate(styles, -1):
            rows = np.arange(len(chosen)) + 0.24 * place
            ax.hlines(rows, ends[chosen, 0], ends[chosen, 1], colors=colour)
            ax.scatter(values[chosen], rows, s=16, c=colour, label=label, zorder=3)
        ax.axvline(0, color="0.6", linewidth=1)
        ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        ax.set_xlabel("change in probability for one unit or level")
        ax.set_title(f"Average effects, with {100 * self.level:g}% intervals")


def marginal_effects(
    model: Model,
    X: Features,
    *,
    hypergraph: Groups | None = None,
    n_samples: int | None = None,
    n_jobs: int | None = None,
    random_state: Seed = 0,
    verbose: int = 0,
    variables: Sequence[str | int] | None = None,
    level: float = 0.95,
    cluster: ArrayLike | str | None = None,
) -> MarginalEffects:
    """Split each feature's average effect on the probability into own and peers'.

    The direct effect is that of a person's own feature on their own probability. The
    total is that of changing everyone's. People count by their sample weights at fit.

    Parameters
    ----------
    model, X, hypergraph, n_jobs, random_state, verbose
        As in :func:`simulate`.
    n_samples : int, optional
        The number of chains, where the answer is not exact. By default 4 to 8,192, the
        more the smaller the network.
    variables : list of column names, optional
        Columns of X, whose effects are taken through every step of a Pipeline: a slope
        for a number, and for a category, a boolean or a 0/1 column a contrast of each
        level with the first. By default a formula's variables; for any other model, a
        slope for each column that the estimator sees.
    level : float, default=0.95
        The intervals' coverage. They need the training X, and a fit for which
        :func:`summarize` needs no bootstrap; otherwise they are NaN, with a note.
    cluster : array-like of shape (n_rows,) or str, optional
        As in :func:`summarize`.

    Returns
    -------
    MarginalEffects
        With the arrays ``names``, ``direct``, ``indirect`` and ``total``, which repeat
        for each class if there are more than two; the social ``multiplier``, total
        over direct for a change that is the same for everyone; a ``_conf_int`` for each
        of those four; ``positive_class``; ``notes``; and ``to_frame()``, ``to_html()``
        and ``plot()``.

    Examples
    --------
    >>> from peerlogit import PeerGroupLogisticRegression
    >>> from peerlogit.datasets import make_peer_classification
    >>> X, y, H = make_peer_classification(edge_size=2, beta=0.5, random_state=0)
    >>> effects = marginal_effects(PeerGroupLogisticRegression().fit(X, y, H), X)
    >>> bool(1 < effects.multiplier_conf_int[0] < effects.multiplier < 2)
    True
    """
    check_level(level)
    if is_remote(X) and variables is not None:
        refuse("variables=")
    fitted, rng = FittedModel.of(model, X), as_generator(random_state)
    faults = fitted.fault_notes()
    rows, weights = fitted.population(hypergraph)
    changes, law = changes_of(fitted, variables), fitted.law(rows)
    shares = np.ones(len(rows)) if weights is None else weights
    shares = shares / shares.sum()
    worlds = engine_for(law).worlds(
        [law], n_samples, _LEAST_CHAINS, rng, n_jobs, verbose
    )
    responses = Responses(worlds, law, rows, shares)
    effects = responses.effects(changes, fitted.coefficients.coef)

    def roughly(moved: Coefficients) -> Array:
        found = Responses(worlds.rough(), fitted.law(rows, moved), rows, shares)
        return found.effects(changes, moved.coef).flat()

    uncertainty = Uncertainty.of(fitted, cluster, rng)
    values, noise = effects.flat(), effects.noise
    errors = np.hypot(uncertainty.errors(roughly, worlds.is_exact), noise)
    is_void = [uncertainty.void_columns[each.move.columns].any() for each in changes]
    errors[:-1][np.resize(np.array(is_void, dtype=bool), len(errors) - 1)] = np.nan
    ends = intervals(values, errors, level, uncertainty.df)
    notes = [
        *faults,
        f"The social multiplier is {values[-1]:.3f}, from {ends[-1, 0]:.3f} to "
        f"{ends[-1, 1]:.3f}."
        + (
            ""
            if worlds.is_exact
            else f" Its Monte Carlo error, {noise[-1]:.2g}, is included."
        ),
        *uncertainty.notes,
        *[WEIGHTED_NOTE] * (weights is not None),
    ]
    if rows.network.has_same_layout(fitted.record.rows.network):
        notes += check_baseline(fitted, rows, responses.means.mean(axis=0), values[-1])
    direct, indirect, _ = np.split(values[:-1], 3)
    direct_ends, indirect_ends, total_ends = np.split(ends[:-1], 3)
    return MarginalEffects(
        direct,
        indirect,
        float(values[-1]),
        direct_ends,
        indirect_ends,
        total_ends,
        ends[-1],
        level,
        names=fitted.by_class([change.name for change in changes]),
        notes=tuple(notes),
        positive_class=fitted.positive_class,
    )
