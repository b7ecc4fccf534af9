"""Does a person's outcome depend on their peers' covariates?"""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from peerlogit.estimator import FittedModel
from peerlogit.fitting import (
    MAX_FULL_METRIC,
    Penalty,
    Problem,
    Solver,
    Stopping,
    design_of,
    unexplained_shares,
)
from peerlogit.inference.covariance import (
    ENOUGH_CLUSTERS,
    Clusters,
    Information,
    crossing_products,
    read_clusters,
)
from peerlogit.inference.results import Report, two_sided_p
from peerlogit.model import by_layer, conditional_mean
from peerlogit.network import Network, peer_sums
from peerlogit.utils import (
    Array,
    Column,
    Features,
    Model,
    components_of,
    single_threaded_blas,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STOPPING = Stopping(tol=1e-7, max_iter=200)
#: A column of which X explains all but this share repeats X, and cannot be tested.
_LEAST_NEW_SHARE = 1e-6
_NOTE = (
    "A small p-value says that outcomes follow peers' covariates. Influence does that, "
    "and a shock unrelated to X does not; but contextual effects and sorting on "
    "covariates do too. A large one may only mean that the covariates are weak."
)


@dataclass(frozen=True, eq=False, repr=False)
class ReducedFormTest(Report):
    """The result of :func:`reduced_form_test`, which describes its attributes.

    Examples
    --------
    >>> from peerlogit import PeerGroupLogisticRegression
    >>> from peerlogit.datasets import make_peer_classification
    >>> X, y, H = make_peer_classification(600, 1, edge_size=2, random_state=0)
    >>> model = PeerGroupLogisticRegression().fit(X, y, H)
    >>> result: ReducedFormTest = reduced_form_test(model, X)
    >>> result.names.tolist()
    ['peers']
    """

    z: Array
    p_value: Array

    def _title(self) -> str:
        return "Reduced form: the outcome on the peers' covariates, for each layer"

    def _columns(self) -> dict[str, Array]:
        return {"z": self.z, "p_value": self.p_value}

    def _draw(self, ax: "Axes", chosen: Array) -> None:
        rows = range(len(chosen))
        ax.axvspan(-1.96, 1.96, color="0.9")
        ax.hlines(rows, 0, self.z[chosen])
        ax.scatter(self.z[chosen], rows, zorder=3)
        ax.set_xlabel("z; the grey band is what chance gives 19 times in 20")
        ax.set_title("Do outcomes follow the peers' covariates?")


def reduced_form_test(
    model: Model, X: Features, *, cluster: Column | str | None = None
) -> ReducedFormTest:
    """Test for influence in a way that a shock shared by peers does not pass.

    It fits y on X and the degrees without peers, adds the peers' field of those fitted
    means as a column, refits, and tests that column. The model supplies only its
    data, layers and interactions.

    Parameters
    ----------
    model : estimator, Pipeline or search
        A fitted model with peers.
    X : array-like or sparse matrix
        The training matrix, as it was passed to ``model.fit``.
    cluster : array-like of shape (n_rows,) or str, optional
        As in :func:`~peerlogit.inference.summarize`, for shocks wider than the
        network's groups. The errors always allow for those groups.

    Returns
    -------
    ReducedFormTest
        With the arrays ``names``, ``z`` and ``p_value``, for each layer that has a peer
        term; ``positive_class``; ``notes``; and ``to_frame()``, ``to_html()`` and
        ``plot(ax=None)``.

    Examples
    --------
    >>> from peerlogit import PeerGroupLogisticRegression
    >>> from peerlogit.datasets import make_peer_classification
    >>> X, y, H = make_peer_classification(3000, edge_size=2, random_state=0)
    >>> model = PeerGroupLogisticRegression().fit(X, y, H)
    >>> bool(reduced_form_test(model, X).p_value[0] < 0.01)
    True
    """
    fitted = FittedModel.of(model, X)
    problem, record = fitted.training_problem("reduced_form_test"), fitted.record
    network = record.rows.network
    layers = np.flatnonzero(problem.table.is_active).tolist()
    if not (problem.has_peers and len(layers)):
        raise ValueError("The model has no peer term to test. Refit with a hypergraph.")
    if problem.family.shape:
        raise ValueError(
            "reduced_form_test needs two classes. Test one against the rest."
        )
    if problem.layout.size > MAX_FULL_METRIC:
        raise ValueError(
            f"reduced_form_test takes up to {MAX_FULL_METRIC} columns. Reduce X first."
        )
    clusters = Clusters(_clusters(fitted, cluster)).counting(problem.known_weights)
    kinds = by_layer(network, record.terms.interactions(network.layer_names))
    degrees = problem.degrees[:, layers]
    with single_threaded_blas():
        means = conditional_mean(_fit(problem, degrees, n_tested=0).drive)
        by_node = problem.rows.spread(means, means.mean())
        fields = [mean_field_of(network, at, kinds[at], by_node) for at in layers]
        fields_by_row = problem.rows.take(np.column_stack(fields))
        H = _fit(problem, np.hstack([degrees, fields_by_row]), n_tested=len(layers))
        # Where peers share all their covariates, the column is a person's own mean.
        own = np.hstack([degrees, degrees * means[:, None], fields_by_row])
        gram = design_of(problem.X, own, True).centred().gram(H.weights)
        is_new = unexplained_shares(gram, len(layers)) > _LEAST_NEW_SHARE
    # Each row's influence on the tested coefficients.
    directions = (H.back @ H.inverse / H.scale)[-len(layers) :]
    scores = np.column_stack(
        [H.design.matvec(each) * H.residuals for each in directions]
    )
    totals = np.column_stack([np.bincount(clusters.codes, each) for each in scores.T])
    within = clusters.outer_products(totals).diagonal()
    rows = problem.rows
    across = crossing_products(
        network,
        rows.spread(clusters.codes, len(totals)),
        rows.spread(scores),
        skip_whole=False,
    )
    errors = np.sqrt(within + np.maximum(across.diagonal(), 0))
    z = H.params[-len(layers) :] / np.where(is_new, errors, np.nan)
    untestable = (
        "NaN marks a layer whose peers' covariates do not differ from one's own."
    )
    return ReducedFormTest(
        z,
        two_sided_p(z, clusters.df),
        names=np.array(network.layer_names, dtype=object)[layers],
        notes=(_NOTE,) if is_new.all() else (_NOTE, untestable),
        positive_class=fitted.positive_class,
    )


def _clusters(fitted: FittedModel, cluster: object) -> Array:
    """Default to the network's components where they are many, else to people."""
    if cluster is not None:
        return read_clusters(fitted, cluster).codes
    rows = fitted.record.rows
    components = rows.take(components_of(rows.network.incidence()))
    if np.bincount(components).max() * ENOUGH_CLUSTERS > len(rows):
        return np.arange(len(rows))
    return np.unique(components, return_inverse=True)[1]


def _fit(problem: Problem, extras: Array, n_tested: int) -> Information:
    """Fit y on X and the extras, of which the last ``n_tested`` must stay finite."""
    loss = replace(
        problem.loss(problem.degrees), design=design_of(problem.X, extras, True)
    )
    n_params = loss.design.n_params
    solver = Solver("pgd", Penalty.none(n_params), _STOPPING)
    solution = solver.solve(loss, np.zeros(n_params))
    # A dummy that runs away leaves the rest as if its rows were absent. So does the
    # degree, where the few who are in no group all have one outcome.
    is_tested = np.arange(n_params) >= n_params - n_tested
    is_harmless = solution.separating.any() and not solution.separating[is_tested].any()
    if not (solution.converged or is_harmless):
        raise ValueError(
            "The reduced form has no finite fit, as its columns separate the outcomes. "
            "Drop or merge rare columns."
        )
    return Information(loss, solution.params)


def mean_field_of(network: Network, layer: int, kind: object, means: Array) -> Array:
    """Return the field of independent peers with these means, or its linear part."""
    if kind != "product":
        return peer_sums(network, layer, means)
    edges = network.layers[layer]
    ends = network.indptr[edges.start : edges.stop + 1]
    members, sizes = network.members[ends[0] : ends[-1]], np.diff(ends)
    own = np.where(np.abs(means) < 1e-12, 1e-12, means)[members]
    products = np.multiply.reduceat(own, ends[:-1] - ends[0]) * network.weights[edges]
    return np.bincount(members, np.repeat(products, sizes) / own, network.n_nodes)
