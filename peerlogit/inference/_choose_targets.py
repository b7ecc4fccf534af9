"""Whom to treat, so that the most people end up in a class."""

from dataclasses import dataclass, replace
from itertools import chain, islice
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from peerlogit.engine import FOR_RANKS, Budget
from peerlogit.estimator import FittedModel
from peerlogit.exceptions import IdentifiabilityWarning
from peerlogit.identity import check_labels
from peerlogit.inference._summary import Summary
from peerlogit.inference.effects._allocation import Allocation, by_worth, within_budget
from peerlogit.inference.effects._analysis import Analysis
from peerlogit.inference.effects._baseline import check_baseline
from peerlogit.inference.effects._changed_rows import changed_rows, with_same_people
from peerlogit.inference.effects._estimate import Estimate
from peerlogit.inference.effects._gains import Gains
from peerlogit.inference.effects._intervention import (
    INFLUENCE_NOTE,
    NOT_TOLD_APART,
    Intervention,
)
from peerlogit.inference.effects._responses import Responses, Scenario
from peerlogit.inference.effects._table_column import TableColumn
from peerlogit.inference.results import draw_bars, end_columns
from peerlogit.inference.results._report import Report
from peerlogit.model import UNKNOWN
from peerlogit.utils import (
    Array,
    Column,
    Features,
    Groups,
    Model,
    Seed,
    as_weights,
    check_count,
    check_number,
    collect_matrix,
    collect_vector,
    draw_seed,
    progress,
    split_range,
    warn,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_EXACT_RANDOM_DRAWS, _SIMULATED_RANDOM_DRAWS = 8, 2
_RULES = "chosen", "by own effect", "by degree", "at random"
_SLACK = 1 + 1e-12  # so that ten costs of 0.1 fit a budget of 1
_NOTE = (
    "A total is the expected number of people gained, among the treated and everyone "
    "else. Its interval is for that set of people, and does not allow for their having "
    "been chosen by the same estimates."
)


@dataclass(frozen=True, eq=False, repr=False)
class Targets(Report):
    """The result of :func:`choose_targets`, which describes its attributes.

    Examples
    --------
    >>> from peerlogit import PeerGroupLogisticRegression
    >>> from peerlogit.datasets import make_peer_classification
    >>> X, y, H = make_peer_classification(600, 1, degree=1, random_state=0)
    >>> model = PeerGroupLogisticRegression().fit(X, y, H)
    >>> result: Targets = choose_targets(model, X, X + model.coef_, 10)
    >>> result.names.tolist()
    ['chosen', 'by own effect', 'by degree', 'at random']
    """

    chosen: Array
    gain: Array
    level: float
    _people: Array
    _costs: Array
    _totals: Array
    _conf_ints: Array

    @property
    def total(self) -> float:
        return float(self._totals[0])

    @property
    def total_conf_int(self) -> Array:
        return self._conf_ints[0]

    def _title(self) -> str:
        return f"People gained by each rule, with {100 * self.level:.7g}% intervals"

    def _columns(self) -> dict[str, Array]:
        return {
            "treated": self._people,
            "cost": self._costs,
            "total": self._totals,
            **end_columns(self._conf_ints),
        }

    def _draw(self, ax: "Axes", chosen: Array) -> None:
        colours = np.where(chosen == 0, "C0", "0.7")
        draw_bars(ax, self._totals[chosen], self._conf_ints[chosen], colours)
        ax.set_xlabel(
            f"expected number of people gained, {100 * self.level:.7g}% intervals"
        )
        ax.set_title(f"Treating {len(self.chosen)} people")


def choose_targets(
    model: Model,
    X: Features,
    X_new: Features,
    budget: float,
    *,
    cost: ArrayLike | str | None = None,
    outcomes: Column | None = None,
    positive_class: object = None,
    hypergraph: Groups | None = None,
    n_samples: int | None = None,
    n_jobs: int | None = None,
    random_state: Seed = 0,
    verbose: int = 0,
    level: float = 0.95,
    cluster: Column | str | None = None,
    summary: Summary | None = None,
) -> Targets:
    """Choose whom to treat, counting what each treatment does to the peers too.

    People are taken by their gain over their cost, and the gains are found again as the
    set grows. Nobody is chosen who adds nothing. It reads β as influence.

    Parameters
    ----------
    model, X, hypergraph, n_jobs, random_state, verbose
        As in :func:`simulate`.
    X_new : array-like or sparse matrix of the shape of X
        Each person's row if they were treated. Leave it unchanged for someone who
        cannot be.
    budget : int or float
        The number of people to treat, or with ``cost`` the most that may be spent.
    cost : array-like of shape (n_rows,) or str, optional
        What treating each person costs, or the name of that column of X.
    outcomes : array-like of shape (n_rows,), optional
        As in :func:`spillover`.
    positive_class : label, optional
        The class that is wanted. With two, the default is the second.
    n_samples, level, cluster, summary
        As in :func:`marginal_effects`.

    Returns
    -------
    Targets
        With ``chosen``, the rows' positions in the order chosen; ``gain``, what each
        row would add if it alone were treated; and the chosen set's ``total`` and
        ``total_conf_int``. ``to_frame()``, ``to_html()`` and ``plot()`` set that beside
        three plain rules, which ``names`` lists. It also has ``positive_class`` and
        ``notes``.

    Examples
    --------
    >>> from peerlogit import PeerGroupLogisticRegression
    >>> from peerlogit.datasets import make_peer_classification
    >>> X, y, H = make_peer_classification(600, 1, degree=1, random_state=0)
    >>> model = PeerGroupLogisticRegression().fit(X, y, H)
    >>> targets = choose_targets(model, X, X + model.coef_, budget=10)
    >>> len(targets.chosen), targets.to_frame()["total"].idxmax()
    (10, 'chosen')
    """
    X = collect_matrix(X, "choose_targets")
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
    before, rng = analysis.fitted, analysis.rng
    number = before.class_number(positive_class)
    costs, population = _read_costs(before, cost, budget), analysis.population
    after = with_same_people(before, X_new)
    intervention = Intervention(before, before, after)
    intervention.require_estimable(analysis.uncertainty, "X_new")
    is_eligible = changed_rows(before, after) | intervention.reaches_peers
    effort = Budget(FOR_RANKS, n_samples, n_jobs, verbose=0)
    responses = analysis.responses(population, effort, before, after)
    gains, limit = Gains(responses, intervention, number), budget * _SLACK
    costs = np.where(is_eligible, costs, np.inf)
    chosen = Allocation(gains, costs, limit, verbose).choose()
    # Whoever was chosen had luck in those draws, so the sets are measured on fresh
    # ones.
    coupled = replace(responses.coupled, seed=draw_seed(rng))
    responses = replace(responses, coupled=coupled)
    rules = [[chosen], *_plain_rules(responses, gains, costs, limit, rng)]
    weights = responses.weights_of(np.ones(len(costs)), number)

    def measure(effort: int) -> tuple[Estimate, None]:
        longer = responses.with_effort(effort)
        return _measure(rules, longer, intervention, weights, verbose), None

    totals, _, unsettled = analysis.until_settled(measure, responses)
    notes = [_NOTE, INFLUENCE_NOTE] if analysis.has_beta else [_NOTE]
    if (best := int(totals.value[:3].round(9).argmax())) > 0:
        notes.append(
            f"Choosing {_RULES[best]} did better than choosing by gain, so its set is "
            "the chosen one."
        )
        rules[0], totals, chosen = rules[best], totals[[best, 1, 2, 3]], rules[best][0]
    gain = np.where(is_eligible, gains.first.whole, 0.0)
    if not intervention.is_split_estimable(analysis.uncertainty):
        totals, gain = totals * np.nan, np.where(is_eligible, np.nan, 0.0)
        notes.append(f"{NOT_TOLD_APART.format('treatment')} The choice is arbitrary.")
        warn(notes[-1], IdentifiabilityWarning)
    errors = responses.errors(totals)
    if not analysis.uncertainty.has_error(intervention.whole.columns):
        errors[:] = np.nan
    if np.delete(costs, chosen).min(initial=np.inf) <= limit - costs[chosen].sum():
        notes.append(
            "Part of the budget is left, as treating anyone else would gain nothing."
        )
    if gains.is_approximate:
        notes.append(
            "In large components, a person's gain adds up the parts through their own "
            "terms and their peers' means, which is approximate. The totals are not "
            "affected."
        )
    unweighted = population._replace(weights=None)  # as the totals count people
    last_notes = [*unweighted.notes, *unsettled, *check_baseline(responses, totals)]
    return Targets(
        chosen=chosen,
        gain=gain,
        _people=np.array([len(sets[0]) for sets in rules]),
        _costs=np.array([costs[sets[0]].sum() for sets in rules]),
        _totals=totals.value,
        _conf_ints=analysis.conf_int(totals.value, errors),
        names=np.array(_RULES, dtype=object),
        **analysis.report(notes, last_notes, number),
    )


def _measure(
    rules: list[list[Array]],
    responses: Responses,
    intervention: Intervention,
    weights: Array,
    verbose: int,
) -> Estimate:
    """Return the people gained by each rule, on average over its sets."""
    sets, counts = list(chain.from_iterable(rules)), []
    parts = split_range(len(sets), responses.for_gradients[0].n_at_once)
    for part in progress(parts, len(parts), "Measuring", verbose):
        marks = [np.isin(np.arange(len(responses.rows)), rows) for rows in sets[part]]
        scenarios = [Scenario(responses, intervention.move(each)) for each in marks]
        counts += Scenario.totals([(each, weights) for each in scenarios])
    start, in_turn = responses.base.total(weights), iter(counts)
    return Estimate.join(
        [Estimate.mean(list(islice(in_turn, len(rule)))) - start for rule in rules]
    )


def _plain_rules(
    responses: Responses,
    gains: Gains,
    costs: Array,
    budget: float,
    rng: np.random.Generator,
) -> list[list[Array]]:
    """Return the sets that each rule picks, among those whose outcome is free."""
    rows, known, own = responses.rows, responses.population.known, gains.first.own
    is_eligible = np.isfinite(costs)
    if known is not None:
        is_eligible = is_eligible & (rows.take(known) == UNKNOWN)
    n_draws = (
        _EXACT_RANDOM_DRAWS if responses.coupled.is_exact else _SIMULATED_RANDOM_DRAWS
    )
    shuffles = [rng.permutation(np.flatnonzero(is_eligible)) for _ in range(n_draws)]
    network = responses.law.network
    n_peers = rows.take(
        network.node_sums(np.abs(network.weights) * (network.sizes - 1)).sum(axis=1)
    )
    by_degree = shuffles[0][np.argsort(-n_peers[shuffles[0]], kind="stable")]
    rankings = [by_worth(own, costs, is_eligible & (own > 0))], [by_degree], shuffles
    return [[within_budget(each, costs, budget) for each in rule] for rule in rankings]


def _read_costs(
    fitted: FittedModel, cost: ArrayLike | str | None, budget: float
) -> Array:
    n_rows = fitted.matrix.shape[0]
    if cost is None:
        is_whole = isinstance(budget, float) and budget.is_integer()
        check_count(
            "budget, a number of people unless cost is given,",
            int(budget) if is_whole else budget,
            0,
        )
        return np.ones(n_rows)
    check_number("budget", budget, 0)
    cost = (
        TableColumn(fitted.given, cost).column
        if isinstance(cost, str)
        else collect_vector(cost)
    )
    check_labels({"X": fitted.X, "cost": cost})
    costs = (
        np.full(n_rows, cost, dtype=float) if np.ndim(cost) == 0 else as_weights(cost)
    )
    if len(costs) != n_rows or not (costs >= 0).all():
        raise ValueError(
            f"cost must have a number of at least 0 for each of the {n_rows} rows, "
            "with none missing. Use inf for someone who cannot be treated."
        )
    return costs
