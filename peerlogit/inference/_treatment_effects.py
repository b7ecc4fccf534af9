"""What treating a share of people at random does to them, and to the others."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from peerlogit.engine import FOR_AVERAGES, Budget
from peerlogit.estimator import FittedModel
from peerlogit.inference._summary import Summary
from peerlogit.inference.effects._analysis import Analysis
from peerlogit.inference.effects._assignments import KINDS, RandomTreatment
from peerlogit.inference.effects._baseline import check_baseline
from peerlogit.inference.effects._estimate import Estimate
from peerlogit.inference.effects._intervention import (
    INFLUENCE_NOTE,
    NOT_TOLD_APART,
    Intervention,
)
from peerlogit.inference.effects._table_column import (
    TableColumn,
    declared_levels,
    levels_of,
)
from peerlogit.inference.effects._variables import ABSORBED
from peerlogit.inference.results import EffectTable, Parts, columns_of
from peerlogit.inference.results._report import as_plain_text
from peerlogit.utils import (
    Array,
    Column,
    Features,
    Groups,
    Model,
    Seed,
    collect_matrix,
    dense,
    first_few,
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
_LEVELS = ("untreated", "treated")
_ROUNDING = 1e-9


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
    untreated: Array
    treated: Array
    untreated_conf_int: Array
    treated_conf_int: Array
    _baseline: float

    def _title(self) -> str:
        start = f", from {_percent(self._baseline)}" if self._baseline else ""
        subject = f"Effects of {self._contrast}{start}"
        return f"{subject}, with {100 * self.level:.7g}% intervals"

    def _parts(self) -> Parts:
        return self._with_intervals(_MEANINGS)

    def _with_intervals(self, kinds: Iterable[str]) -> Parts:
        return {
            name: (getattr(self, name), getattr(self, f"{name}_conf_int"))
            for name in kinds
        }

    def _columns(self) -> dict[str, Array]:
        levels = columns_of(self._with_intervals(_LEVELS))
        return columns_of(self._parts()) | {"share": self.shares} | levels

    def _cells(self) -> list[list[str]]:
        """Give each effect a row, so that the table is narrow."""
        parts = self._parts()
        if not np.isnan(self.untreated).all():  # which an older result lacks
            levels = self._with_intervals(_LEVELS).items()
            parts |= {f"mean if {name}": each for name, each in levels}
        return [list(row) for row in zip(*self._cells_of(parts), strict=True)]

    def _draw(self, ax: "Axes", chosen: Array) -> None:
        chosen = chosen[np.argsort(self.shares[chosen])]
        for at, (name, (values, ends)) in enumerate(self._parts().items()):
            if np.isnan(values[chosen]).all():
                continue
            apart = 0.7 * (at - 1.5)  # so that no bar hides another
            shares = 100 * self.shares[chosen] + apart
            ax.vlines(
                shares, ends[chosen, 0], ends[chosen, 1], colors=f"C{at}", linewidth=1
            )
            ax.plot(
                shares, values[chosen], f"C{at}o-", markersize=4, label=_MEANINGS[name]
            )
        ax.axhline(0, color="0.6", linewidth=1)
        ax.set_xlim(-5, 105)
        ax.legend(
            loc="upper center", bbox_to_anchor=(0.5, -0.16), ncols=2, frameon=False
        )
        ax.set_xlabel("share of people treated (%)")
        ax.set_ylabel("change in probability")
        ax.set_title(as_plain_text(self._title(), ax))

    def _height(self, n_rows: int) -> float:
        return 5.0

    def _label_rows(self, ax: "Axes", chosen: Array, labels: Mapping[str, str]) -> None:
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
    cluster: Column | str | None = None,
    summary: Summary | None = None,
    baseline: float = 0.0,
    among: ArrayLike | str | None = None,
) -> TreatmentEffects:
    """Find what a treatment would do if a share of people got it at random.

    Let ψ(a, α) be the average person's probability when their own treatment is a, and
    each other person is treated with chance α. The direct effect is ψ(1, α) − ψ(0, α),
    the spillover is ψ(0, α) − ψ(0, α₀), and the total is their sum. The overall effect
    is the mean outcome at α less that at α₀, treated or not. All read β as influence.

    Parameters
    ----------
    model, X, hypergraph, n_jobs, random_state, verbose
        As in :func:`simulate`.
    treatment : str or int
        The name of a column of X, or its position in an array. It has two values, of
        which the first, in sorted or declared order, means untreated. Every term that
        reads it is recomputed, a formula's ``peer_mean`` and ``peer_sum`` included.
    shares : sequence of float, default=(0.25, 0.5, 0.75)
        The chances α, from 0 to 1.
    positive_class : label, optional
        The class whose probability is wanted. With two, the default is the second.
    n_samples, level, cluster, summary, among
        As in :func:`marginal_effects`.
    baseline : float, default=0.0
        The chance α₀, with which each of ``shares`` is compared.

    Returns
    -------
    TreatmentEffects
        With the arrays ``shares``, ``direct``, ``spillover``, ``total`` and
        ``overall``; ``untreated`` and ``treated``, which are ψ(0, α) and ψ(1, α); a
        ``_conf_int`` for each of the six; ``names``; ``positive_class``; ``notes``; and
        ``to_frame()``, ``to_html()`` and ``plot()``.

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
    chances, X = _read_shares(shares), collect_matrix(X, "treatment_effects")
    _check_baseline_share(baseline)
    analysis = Analysis.of(
        model, X, level, cluster, summary, random_state, hypergraph=hypergraph
    )
    fitted, number = analysis.fitted, analysis.fitted.class_number(positive_class)
    population = analysis.everyone_changed(among)
    column = TableColumn(fitted.given, treatment)
    levels = _two_levels(fitted, column, treatment)
    off, on = (_everyone_at(each, column, fitted) for each in levels)
    intervention = Intervention(fitted, off, on, reaches_unsampled=True)
    intervention.require_estimable(analysis.uncertainty, show(treatment))
    budget = Budget(FOR_AVERAGES, n_samples, n_jobs, verbose=0)
    responses = analysis.responses(population, budget, fitted, off, on)
    trial = RandomTreatment(
        responses, intervention, chances, float(baseline), number, analysis.rng
    )

    def measure(effort: int) -> tuple[Estimate, list[Estimate]]:
        batches = trial.with_slopes(effort, verbose)
        return Estimate.mean(batches), batches

    _, first, unsettled = analysis.until_settled(measure, responses)
    effects, noise = trial.completed(first, verbose)
    values = effects.value.reshape(len(KINDS), -1)  # kinds × shares
    errors = np.hypot(responses.errors(effects), noise).reshape(values.shape)
    is_nil = (np.abs(values) < _ROUNDING) & (errors < _ROUNDING)
    values[is_nil] = errors[is_nil] = 0
    if not analysis.uncertainty.has_error(intervention.whole.columns):
        errors[:] = np.nan
    notes = _notes_on_reach(analysis, intervention, treatment)
    if fitted.is_absorbed(treatment):  # though it may be in an interaction
        values[:] = np.nan
        notes.append(ABSORBED.format(show(treatment)))
    elif not intervention.is_split_estimable(analysis.uncertainty):
        values[_needs_a_split(chances, float(baseline))] = np.nan
        notes.append(NOT_TOLD_APART.format(show(treatment)))
    largest = np.hypot(effects.noise, noise).max()
    if largest > _ROUNDING:
        notes.append(f"The Monte Carlo error, at most {largest:.1g}, is included.")
    is_level = np.isin(KINDS, _LEVELS)
    if fitted.record.terms.fixed_effects is not None:
        errors[is_level] = np.nan
        notes.append("The means have no interval, as the fixed effects have no errors.")
    ends = analysis.conf_int(values, errors)
    ends[is_level] = ends[is_level].clip(0, 1)
    parts: dict[str, Any] = {}
    for at, name in enumerate(KINDS):
        parts[name], parts[f"{name}_conf_int"] = values[at], ends[at]
    differences = effects[~is_level.repeat(len(chances))]
    doubts = unsettled + check_baseline(responses, differences)
    return TreatmentEffects(
        shares=chances,
        **parts,
        _contrast=f"{treatment} ({levels[1]} against {levels[0]})",
        _baseline=float(baseline),
        names=np.array(list(map(_percent, chances)), dtype=object),
        **analysis.report(notes, [*population.notes, *doubts], number),
    )


def _needs_a_split(shares: Array, baseline: float) -> Array:
    """Mark the kinds × shares that set someone's own treatment against their peers'."""
    is_whole = (shares == 0) | (shares == 1)
    is_known = {
        "direct": np.zeros(len(shares), dtype=bool),
        "spillover": shares == baseline,
        "total": (shares == 1) & (baseline == 0),
        "overall": (shares == baseline) | (is_whole & (baseline in (0, 1))),
        "untreated": shares == 0,
        "treated": shares == 1,
    }
    return ~np.array([is_known[kind] for kind in KINDS])


def _percent(share: float) -> str:
    return f"{100 * share:g}% treated"


def _notes_on_reach(
    analysis: Analysis, intervention: Intervention, treatment: str | int
) -> list[str]:
    """Say by which paths the model lets one person's treatment reach another."""
    notes = [INFLUENCE_NOTE] if analysis.has_beta else []
    if layers := analysis.fitted.layers_that_share(treatment):
        notes.append(
            f"Whole groups of {layers[0]!r} were treated or not, so the data show only "
            "what treating everyone does. Any other number rests on the model's form."
        )
    elif intervention.ties is None and analysis.fitted.record.has_peers:
        path = "only through people's outcomes" if analysis.has_beta else "by no path"
        notes.append(
            f"In this model the treatment reaches peers {path}. If it may reach them "
            f"directly, fit a formula with peer_mean({treatment})."
        )
    return notes


def _check_baseline_share(baseline: object) -> None:
    if not (isinstance(baseline, Real) and 0 <= float(baseline) <= 1):
        raise ValueError(
            "baseline is the share of people treated to compare with: one number from "
            f"0 to 1, as 0.3; got {show(baseline)}."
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
