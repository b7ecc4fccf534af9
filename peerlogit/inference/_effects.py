"""Average marginal effects, with their intervals."""

import operator
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from peerlogit.engine import FOR_AVERAGES, Budget
from peerlogit.inference._summary import Summary
from peerlogit.inference.effects._analysis import Analysis
from peerlogit.inference.effects._averages import Averages
from peerlogit.inference.effects._baseline import check_baseline
from peerlogit.inference.effects._estimate import Estimate
from peerlogit.inference.effects._intervention import NOT_TOLD_APART
from peerlogit.inference.effects._responses import Responses
from peerlogit.inference.effects._variables import Change, changes_of
from peerlogit.inference.results import EffectTable, Parts, columns_of
from peerlogit.model import directions
from peerlogit.utils import Array, Column, Features, Groups, Model, Seed, collect_matrix

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_NOT_ESTIMABLE = (
    "The effect of {} is NaN, because the data cannot estimate it: its columns are "
    "collinear, it crosses an empty cell of an interaction, or fixed effects absorb "
    "it. Merge levels or drop a term, and centre a variable before taking its powers."
)
#: Each kind of effect's place in its row of a plot, its colour and its label.
_STYLES = {
    "direct": (-1, "C0", "own change (direct)"),
    "indirect": (0, "C1", "peers' change (indirect)"),
    "total": (1, "k", "total"),
    "effect": (0, "k", "effect"),
}


@dataclass(frozen=True, eq=False, repr=False)
class MarginalEffects(EffectTable):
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
    #: Whether one person's variables can move another's outcome at all.
    _reaches_peers: bool = True
    #: The totals, which may be known where their parts are not. Format 4 lacks them.
    _total: Array | None = None

    @property
    def total(self) -> Array:
        return self.direct + self.indirect if self._total is None else self._total

    def _title(self) -> str:
        return (
            "Average change in the probability for one unit or level, with "
            f"{100 * self.level:.7g}% intervals"
        )

    def _parts(self) -> Parts:
        parts = self._all_parts()
        return parts if self._reaches_peers else {"effect": parts["total"]}

    def _all_parts(self) -> Parts:
        return {
            "direct": (self.direct, self.direct_conf_int),
            "indirect": (self.indirect, self.indirect_conf_int),
            "total": (self.total, self.total_conf_int),
        }

    def _columns(self) -> dict[str, Array]:
        multiplier = np.full(len(self.names), self.multiplier)
        return columns_of(self._all_parts(), multiplier=multiplier)

    def _cells(self) -> list[list[str]]:
        return self._cells_of(self._parts())

    def _draw(self, ax: "Axes", chosen: Array) -> None:
        for name, (values, ends) in self._parts().items():
            place, colour, label = _STYLES[name]
            rows = np.arange(len(chosen)) + 0.24 * place
            ax.hlines(rows, ends[chosen, 0], ends[chosen, 1], colors=colour)
            ax.scatter(values[chosen], rows, s=16, c=colour, label=label, zorder=3)
        ax.axvline(0, color="0.6", linewidth=1)
        if self._reaches_peers:
            ax.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
        ax.set_xlabel("change in probability for one unit or level")
        ax.set_title(f"Average effects, with {100 * self.level:.7g}% intervals")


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
    cluster: Column | str | None = None,
    summary: Summary | None = None,
    among: ArrayLike | str | None = None,
) -> MarginalEffects:
    """Split each feature's average effect on the probability into own and peers'.

    The direct effect is that of a person's own feature on their own probability, with
    whatever comes back through their peers. The total is that of changing everyone's.
    People count by their sample weights at fit.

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
        The intervals' coverage. Without ``summary`` they need the training X or a
        formula, and a fit for which :func:`summarize` needs no bootstrap; otherwise
        they are NaN, with a note.
    cluster : array-like of shape (n_rows,) or str, optional
        As in :func:`summarize`, so of the training rows. A column that a formula does
        not hold is read from X, for the same people.
    summary : Summary, optional
        This model's, by any method. Its covariance gives the intervals. Not with
        ``cluster``.
    among : array-like of shape (n_rows,) or str, optional
        A mask, or the name of a boolean column of X. Everyone is changed as before, and
        the outcome is averaged over these rows alone.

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
    if variables is not None:
        X = collect_matrix(X, "variables=")
    analysis = Analysis.of(
        model, X, level, cluster, summary, random_state, hypergraph=hypergraph
    )
    fitted, population = analysis.fitted, analysis.everyone_changed(among)
    budget = Budget(FOR_AVERAGES, n_samples, n_jobs, verbose)
    responses = analysis.responses(population, budget)

    def measure(effort: int) -> tuple[Estimate, list[_Effect]]:
        """Return the multiplier, the direct effects, the totals and the indirect."""
        longer = responses.with_effort(effort)
        averages = Averages(longer, population.shares, analysis.rng)
        multiplier = averages.multiplier()
        found = list(_effects(longer, averages, changes_of(fitted, variables, verbose)))
        direct, total = [each.direct for each in found], [each.total for each in found]
        indirect = map(operator.sub, total, direct)
        return Estimate.join([multiplier, *direct, *total, *indirect]), found

    estimates, found, unsettled = analysis.until_settled(measure, responses)
    # Each class has a run of rows, with one for each change.
    shape = 3, len(found), responses.family.width
    places = np.arange(1, len(estimates.value)).reshape(shape).swapaxes(1, 2)
    direct, total, indirect = (estimates[each.ravel()] for each in places)
    multiplier = estimates[:1]

    def conf_int(estimate: Estimate) -> Array:
        return analysis.conf_int(estimate.value, responses.errors(estimate))

    value, (lower, upper) = float(multiplier.value[0]), conf_int(multiplier)[0]
    notes = []
    if analysis.has_beta:
        notes = [
            f"The social multiplier is {value:.3f}, from {lower:.3f} to {upper:.3f}."
        ]
    if not responses.coupled.is_exact:
        notes[-1] += f" Its Monte Carlo error, {multiplier.noise[0]:.2g}, is included."
    notes += [each.note for each in found if each.note]
    doubts = unsettled + check_baseline(responses, total, value)
    return MarginalEffects(
        direct=direct.value,
        indirect=indirect.value,
        multiplier=value,
        direct_conf_int=conf_int(direct),
        indirect_conf_int=conf_int(indirect),
        total_conf_int=conf_int(total),
        multiplier_conf_int=conf_int(multiplier)[0],
        _total=np.where(
            np.isnan(direct.value), total.value, direct.value + indirect.value
        ),
        _reaches_peers=analysis.has_beta or any(each.is_shared for each in found),
        names=fitted.by_class([each.name for each in found]),
        **analysis.report(notes, [*population.notes, *doubts]),
    )


class _Effect(NamedTuple):
    name: str
    direct: Estimate
    total: Estimate
    note: str
    #: Whether the variable enters other people's terms.
    is_shared: bool = False


def _effects(
    responses: Responses, averages: Averages, changes: Iterable[Change]
) -> Iterator[_Effect]:
    """Compute each change's effects, or NaN with a note where there are none."""
    uncertainty = responses.uncertainty
    n_outputs, n_sets = len(directions(responses.family)), responses.n_sets
    nothing = Estimate.of(
        np.zeros((1, n_outputs)), np.zeros((n_outputs, 1 + n_sets, responses.n_params))
    )
    last_start, at_start = None, (nothing, nothing)
    for name, end, start, note in changes:
        moves = [edit.everyone for edit in (end, start) if edit is not None]
        if not all(uncertainty.is_estimable(*move) for move in moves):
            end, note = None, _NOT_ESTIMABLE.format(name)
        if end is None:
            yield _Effect(name, nothing * np.nan, nothing * np.nan, note)
            continue
        if start is None:
            direct, total = averages.slopes(end)
        else:
            if start is not last_start:  # a variable's contrasts share their start
                last_start, at_start = start, averages.levels(start)
            direct, total = map(operator.sub, averages.levels(end), at_start)
        if not all(uncertainty.has_error(move.columns) for move in moves):
            direct, total = (
                each.with_slopes(np.array(np.nan)) for each in (direct, total)
            )
        own = [edit.own for edit in (end, start) if edit is not None]
        if not all(uncertainty.is_estimable(*move) for move in own):
            direct, note = direct * np.nan, NOT_TOLD_APART.format(name)
        yield _Effect(name, direct, total, note, end.ties is not None)
