"""What may make a fit's intervals too narrow, whatever their method."""

import numpy as np

from peerlogit.estimator import FittedModel
from peerlogit.fitting import Problem
from peerlogit.inference.covariance._clusters import ENOUGH_CLUSTERS
from peerlogit.inference.covariance._covariance import Covariance
from peerlogit.inference.covariance._independent_groups import (
    count_independent_groups,
    groups_needed,
)
from peerlogit.network import likeness_in_sampled_groups
from peerlogit.utils import Array, adder, first_few, show

#: The usual rule of thumb for a normal approximation to a class's coefficients.
_ENOUGH_OF_A_CLASS = 10
#: At this correlation, not knowing σ makes β's error five times as large.
_ENTANGLED = 0.98
#: A person's waves are alike if chance would give that once in 2,000 panels, and it
#: widens an error by a tenth.
_ALIKE_Z, _ALIKE_WIDENING = 3.3, 1.1
#: A coefficient that compares fewer clusters has intervals that cover under about 88%.
_FEWEST_COMPARED = {"clustered": 5.0, "jackknife": 3.0}
#: From this intraclass correlation on, a column mostly describes whole groups.
_MOSTLY_SHARED = 0.5


def doubts_of(
    fitted: FittedModel, problem: Problem, covariance: Covariance
) -> list[str]:
    """List what may make the intervals too narrow."""
    notes, counts = list(covariance.doubts), count_independent_groups(problem)
    for layer, name in enumerate(fitted.by_layer("beta")):
        needed, cure = groups_needed(problem, layer, counts[layer])
        if problem.table.is_active[layer] and counts[layer] < needed:
            notes.append(
                f"{name} rests on about {int(counts[layer])} independent groups, too "
                f"few to trust its interval, which may be too narrow. About {needed} "
                f"are needed: {cure}, and compare with method='bootstrap'."
            )
    for check in (_few_clusters_compared, _waves_alike, _groups_own_columns):
        if note := check(fitted, problem, covariance):
            notes.append(note)
    n_cut = problem.hidden_peers.sum() - problem.rows.take(problem.hidden_peers).sum()
    if n_cut > problem.rows.network.n_unsampled:
        notes.append(
            f"{n_cut} peers were sliced off without a row of X, so they all got one h. "
            "That biases the coefficients, and these intervals do not allow for it. "
            "Refit on the whole hypergraph, with those people's rows and y missing."
        )
    if problem.has_random_effects and (
        note := _sigma_against_beta(fitted, problem, covariance)
    ):
        notes.append(note)
    sizes = np.bincount(problem.outcomes[problem.is_known])
    if problem.family.shape and sizes.min() < _ENOUGH_OF_A_CLASS:
        notes.append(
            f"The class {show(fitted.classes[sizes.argmin()])} has only "
            f"{sizes.min()} member(s), too few to trust its errors. Merge it with "
            "another."
        )
    return notes


def _sigma_against_beta(
    fitted: FittedModel, problem: Problem, covariance: Covariance
) -> str:
    """Say where a change in σ can make up for nearly any change in β."""
    matrix, places = covariance.matrix, problem.layout.places
    sigma, betas = places.sigma[0], places.beta[problem.table.is_active]
    scales = matrix[sigma, sigma] * matrix.diagonal()[betas]
    shared = matrix[sigma, betas] ** 2 / np.where(scales > 0, scales, np.inf)
    if shared.max(initial=0) < _ENTANGLED**2:
        return ""
    name = np.array(fitted.by_layer("beta"))[problem.table.is_active][shared.argmax()]
    return (
        f"The data barely tell {name} from sigma: their estimates have a correlation "
        f"of {-(shared.max() ** 0.5):.3f}. So neither estimate means much alone, and "
        "their intervals are rough. Report diagnostics.sensitivity(model, X), which "
        "shows beta at each sigma."
    )


def _few_clusters_compared(
    fitted: FittedModel, problem: Problem, covariance: Covariance
) -> str:
    """Say where a column sets a few of many clusters against the rest."""
    clusters, counts = covariance.clusters, covariance.n_compared
    if clusters is None or counts is None or clusters.effective_count < ENOUGH_CLUSTERS:
        return ""  # few or unequal clusters have a doubt of their own
    is_few = (counts < _FEWEST_COMPARED[covariance.method]) & ~covariance.is_void
    names = [fitted.features[at] for at in _marked_columns(problem, is_few)]
    if not names:
        return ""
    return (
        f"Only a few clusters differ from the rest in {first_few(names)}, so the "
        "intervals for that, and for its effects, may be much too narrow. "
        "method='jackknife' needs three such clusters, and the sandwich five. Merge "
        "rare levels, if you can."
    )


def _marked_columns(problem: Problem, marks: Array) -> Array:
    """List the columns of X that have a marked parameter, in any class."""
    by_column = problem.layout.split(marks).coef.reshape(-1, problem.family.width)
    return np.flatnonzero(by_column.any(axis=1))


def _waves_alike(fitted: FittedModel, problem: Problem, covariance: Covariance) -> str:
    """Say where one person's residuals agree across waves, and the errors ignore it."""
    waves, terms = fitted.frontend.waves, fitted.record.terms
    if waves is None or str(waves.id) in (terms.fixed_effects, terms.random_effects):
        return ""
    if covariance.clusters is not None:
        of_person = np.zeros(waves.persons.max() + 1, dtype=np.intp)
        of_person[waves.persons] = covariance.clusters.codes
        if np.array_equal(of_person[waves.persons], covariance.clusters.codes):
            return ""
    drives = problem.drives(fitted.coefficients, fitted.field)
    residuals = problem.loss(fitted.field).terms(drives)[1].reshape(problem.n_rows, -1)
    by_person = adder(waves.persons, waves.persons.max() + 1)
    squares = (by_person @ residuals**2).sum(axis=1)
    # Each person's sum of products between different waves, which should average 0.
    products = ((by_person @ residuals) ** 2).sum(axis=1) - squares
    widening = max(1 + products.sum() / squares.sum(), 0) ** 0.5
    if (
        products.sum() <= _ALIKE_Z * np.linalg.norm(products)
        or widening < _ALIKE_WIDENING
    ):
        return ""
    return (
        "One person's waves are more alike than the model explains, but these errors "
        "take them for independent. The right errors "
        f"may be up to {widening:.1f} times as large. Pass cluster={waves.id!r}, or "
        "clusters that each hold all of a person's waves."
    )


def _groups_own_columns(
    fitted: FittedModel, problem: Problem, covariance: Covariance
) -> str:
    """Say where unsampled members lack a strong column that their group shares."""
    rows, X, layout = problem.rows, problem.X, problem.layout
    if not (rows.network.n_unsampled and isinstance(X, np.ndarray)):
        return ""
    is_clear = fitted.coefficients.flat**2 > 4 * covariance.matrix.diagonal()
    if not layout.split(is_clear).beta.any():
        return ""
    names = [
        fitted.features[at]
        for at in _marked_columns(problem, is_clear)
        if likeness_in_sampled_groups(rows, rows.spread(X[:, at], np.nan))
        >= _MOSTLY_SHARED
    ]
    if not names:
        return ""
    return (
        f"Whole groups share their value of {first_few(names)}, or nearly so, but the "
        "members who were not sampled get one typical score in every group. So that "
        "coefficient takes in their part too, and its effects are too large. For its "
        "total effect, fit without sizes=, and pass cluster=."
    )
