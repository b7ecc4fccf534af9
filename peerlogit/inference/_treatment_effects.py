"""What treating a share of people at random does to them, and to the others."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from peerlogit.engine import FOR_AVERAGES, Budget
from peerlogit.estimator import FittedModel
from peerlogit.inference._summary import Summary
from peerlogit.inference.effects._analysis import Analysis
from peerlogit.inference.effects._assignments import RandomTreatment
from peerlogit.inference.effects._baseline import check_baseline
from peerlogit.inference.effects._intervention import INFLUENCE_NOTE, Intervention
from peerlogit.inference.effects._table_column import (
    TableColumn,
    declared_levels,
    levels_of,
)
from peerlogit.inference.results import EffectTable
from peerlogit.inference.results._report import as_plain_text
from peerlogit.utils import (
    Array,
    Features,
    Groups,
    Model,
    Seed,
    dense,
    first_few,
    gathered,
    show,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MEANINGS = {
    "direct": "direct: one's own treatment",
    "spillover": "spillover: others', on the untreated",
    "total": "total: both, on the treated",
    "overall": "overall: on the average person",
}


@dataclass(frozen=True, eq=False, repr=False)
class TreatmentEffects(EffectTable):
    """The result of :func:`treatment_effects`, which describes its attributes.

    Examples
    --------
    >>> from peerlogit import PeerGroupLogisticRegression
    >>> from peerlogit.datasets import make_peer_classification
    >>> X, y, H = make_peer_classification(600, 1, degree=1, random_state=0)
    >>> model = PeerGroupLogisticRegression().fit(X > 0, y, H)
    >>> result: TreatmentEffects = treatment_effects(model, X > 0, 0)
    >>> result.names.tolist()
    ['25% treated', '50% treated', '75% treated']
    """

    shares: Array
    direct: Array
    spillover: Array
    total: Array
    overall: Array
    direct_conf_int: Array
    spillover_conf_int: Array
    total_conf_int: Array
    overall_conf_int: Array
    level: float
    _contrast: str

    def _title(self) -> str:
        return f"Effects of {self._contrast}, with {100 * self.level:g}% intervals"

    def _parts(self) -> dict[str, tuple[Array, Array]]:
        return {
            name: (getattr(self, name), getattr(self, f"{name}_conf_int"))
            for name in _MEANINGS
        }

    def _columns(self) -> dict[str, Array]:
        return self._columns_with() | {"share": self.shares}

    def _cells(self) -> list[list[str]]:
        """Give each effect a row, so that the table is narrow."""
        by_share = self._cells_with_intervals()
        return [list(row) for row in zip(*by_share, strict=True)]

    def _draw(self, ax: "Axes", chosen: Array) -> None:
        chosen = chosen[np.argsort(self.shares[chosen])]
        for at, (name, (values, ends)) in enumerate(self._parts().items()):
            apart = 0.7 * (at - 1.5)  # so that no bar hides another
            shares = 100 * self.shares[chosen] + apart
            ax.vlines(
                shares, ends[chosen, 0], ends[chosen, 1], colors=f"C{at}", linewidth=1
            )
            ax.plot(
                shares, values[chosen], f"C{at}o-", markersize=4, label=_MEANINGS[name]
            )
        ax.axhline(0, color="0.6", linewidth=1)
        ax.legend(
            loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, frameon=False
        )
        ax.set_xlabel("share of people treated (%)")
        ax.set_ylabel("change in probability")
        ax.set_title(as_plain_text(self._title(), ax))

    def _height(self, n_rows: int) -> float:
        return 5.0

    def _label_rows(self, ax: "Axes", chosen: Array) -> None:
        """The rows lie along the horizontal axis, which has its numbers."""


def treatment_effects(
    model: Model,
    X: Features,
    treatment: str | int,
    *,
    shares: Sequence[float] | float = (0.25, 0.5, 0.75),
    positive_class: object = None,
    hypergraph: Groups | None = None,
    n_samples: int | None = None,
    n_jobs: int | None = None,
    random_state: Seed = 0,
    verbose: int = 0,
    level: float = 0.95,
    cluster: ArrayLike | str | None = None,
    summary: Summary | None = None,
) -> TreatmentEffects:
    """Find what a treatment would do if a share of people got it at random.

    Let ψ(a, α) be the average person's probability when their own treatment is a, and
    each other person is treated with chance α. The direct effect is ψ(1, α) − ψ(0, α),
    the spillover is ψ(0, α) − ψ(0, 0), and the total is their sum. The overall effect
    is that on the average person, treated or not. All read β as influence.

    Parameters
    ----------
    model, X, hypergraph, n_jobs, random_state, verbose
        As in :func:`simulate`.
    treatment : str or int
        The name of a column of X, or its position in an array. It has two values, of
        which the first, in sorted or declared order, means untreated. Every term that
        reads it is recomputed, a formula's ``peer_mean`` included.
    shares : sequence of float, default=(0.25, 0.5, 0.75)
        The chances α, from 0 to 1.
    positive_class : label, optional
        The class whose probability is wanted. With two, the default is the second.
    n_samples, level, cluster, summary
        As in :func:`marginal_effects`.

    Returns
    -------
    TreatmentEffects
        With the arrays ``shares``, ``direct``, ``spillover``, ``total`` and
        ``overall``; a ``_conf_int`` for each of the four; ``names``;
        ``positive_class``; ``notes``; and ``to_frame()``, ``to_html()`` and ``plot()``.

    Examples
    --------
    >>> from peerlogit import PeerGroupLogisticRegression
    >>> from peerlogit.datasets import make_peer_classification
    >>> X, y, H = make_peer_classification(2000, 1, degree=1, random_state=0)
    >>> model = PeerGroupLogisticRegression().fit(X > 0, y, H)
    >>> effects = treatment_effects(model, X > 0, 0, shares=[0, 1])
    >>> float(effects.spillover[0]), bool(effects.total[1] == effects.overall[1])
    (0.0, True)
    """
    chances, X = _read_shares(shares), gathered(X, "treatment_effects")
    analysis = Analysis.of(
        model, X, level, cluster, summary, random_state, hypergraph=hypergraph
    )
    fitted, number = analysis.fitted, analysis.fitted.class_number(positive_class)
    population = analysis.population.with_unsampled()
    column = TableColumn(fitted.given, treatment)
    levels = _two_levels(fitted, column, treatment)
    off, on = (_everyone_at(each, column, fitted) for each in levels)
    intervention = Intervention(fitted, off, on)
    intervention.require_estimable(analysis.uncertainty, show(treatment))
    budget = Budget(FOR_AVERAGES, n_samples, n_jobs, verbose=0)
    responses = analysis.responses(population, budget, fitted, off, on)
    trial = RandomTreatment(responses, intervention, chances, number, analysis.rng)
    first, _, unsettled = analysis.until_settled(
        lambda effort: (trial.first_batch(effort, verbose), None), responses
    )
    effects, noise = trial.completed(first, verbose)
    errors = np.hypot(responses.errors(effects), noise)
    if not analysis.uncertainty.has_error(intervention.whole.columns):
        errors[:] = np.nan
    values = effects.value.reshape(len(_MEANINGS), -1)  # kinds of effect × shares
    ends = analysis.conf_int(values, errors.reshape(values.shape))
    parts: dict[str, Any] = {}
    for at, name in enumerate(_MEANINGS):
        parts[name], parts[f"{name}_conf_int"] = values[at], ends[at]
    largest = np.hypot(effects.noise, noise).max()
    notes = (
        INFLUENCE_NOTE,
        f"The Monte Carlo error, at most {largest:.1g}, is included.",
    )
    doubts = unsettled + check_baseline(responses, effects)
    return TreatmentEffects(
        shares=chances,
        **parts,
        _contrast=f"{treatment} ({levels[1]} against {levels[0]})",
        names=np.array([f"{100 * each:g}% treated" for each in chances], dtype=object),
        **analysis.report(notes, [*population.notes, *doubts], number),
    )


def _everyone_at(
    level: object, column: TableColumn, fitted: FittedModel
) -> FittedModel:
    values = np.full(len(column.column), level, dtype=object)
    return fitted.with_rows(column.columns(values))


def _read_shares(shares: Sequence[float] | float) -> Array:
    chances = np.atleast_1d(np.asarray(shares))
    is_numbers = chances.dtype.kind in "fiu" and chances.ndim == 1 and len(chances) > 0
    if not (is_numbers and ((chances >= 0) & (chances <= 1)).all()):
        raise ValueError(
            f"shares must be numbers from 0 to 1, as (0.25, 0.5); got {show(shares)}."
        )
    return chances.astype(float)


def _two_levels(fitted: FittedModel, column: TableColumn, name: str | int) -> list[Any]:
    """Return the untreated value and the treated one."""
    if (variable := fitted.frontend.variable(name)) is not None:
        levels = variable.levels or levels_of(variable.seen)
        own = levels_of(variable.column)
        if len(levels) > 2 and len(own) == 2:  # two arms of a larger trial
            levels = (
                [each for each in levels if each in own]
                if set(own) <= set(levels)
                else own
            )
    else:
        levels = levels_of(column.column)
        if len(levels) < 2:  # such as a new village in which nobody is treated yet
            levels = _levels_not_shown(fitted, column, levels)
    if len(levels) != 2:
        raise ValueError(
            f"The treatment must have two values, but {show(name)} has {len(levels)}: "
            f"{first_few(levels)}. Recode it and refit, or use spillover or "
            "marginal_effects for other changes."
        )
    return levels


def _levels_not_shown(
    fitted: FittedModel, column: TableColumn, shown: list[Any]
) -> list[Any]:
    """Find a treatment's two values, where the table has only one of them."""
    if len(declared := declared_levels(column.column)) == 2:
        return declared
    if not shown or shown[0] not in (0, 1):
        return shown
    levels, seen = [type(shown[0])(each) for each in (0, 1)], fitted.record.two_values
    if seen is None:
        return levels
    # Follow 0 and 1 through the steps, and read off the values that the fit saw.
    off, on = (
        dense(_everyone_at(each, column, fitted).matrix[:1])[0] for each in levels
    )
    moved = np.flatnonzero((off != on) & ~np.isnan(seen[0]))[:1]
    values = np.sort((seen[:, moved] - off[moved]) / (on - off)[moved], axis=0).ravel()
    return (
        levels
        if not len(moved) or np.allclose(values, levels, atol=1e-6)
        else values.round(9).tolist()
    )
