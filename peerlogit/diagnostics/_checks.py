"""The measurements behind ``diagnose``, each with its limit and its verdicts.

The paper's assumptions say how quantities grow with n, and one network shows no growth.
So √n is taken as the line between "bounded" and "grows like n".
"""

from collections.abc import Iterator
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from peerlogit.engine import condition
from peerlogit.estimator import FittedModel
from peerlogit.fitting import (
    Problem,
    Swaps,
    design_of,
    unexplained_shares,
    unit_diagonal,
)
from peerlogit.inference.covariance import count_independent_groups, groups_needed
from peerlogit.model import directions
from peerlogit.network import largest_loads
from peerlogit.utils import Array, read_block, row_blocks

#: Some checks decompose a columns × columns matrix, which beyond this is too slow.
_MOST_COLUMNS = 4000
#: Peers who pull this hard, on the ±1 scale, set odds of over 20,000 to 1.
_MOST_PULL = 5.0
_TOO_WIDE = f"Not measured, as X has more than {_MOST_COLUMNS} columns."


class Check(NamedTuple):
    """A value that should lie above or below a limit, and what to say either way."""

    name: str
    value: float
    above: bool
    limit: float
    if_ok: str
    if_not: str

    @property
    def ok(self) -> bool:
        return bool(self.value > self.limit if self.above else self.value <= self.limit)

    @property
    def verdict(self) -> str:
        if np.isnan(self.value):
            return _TOO_WIDE
        return self.if_ok if self.ok else self.if_not


def _by_active_layer(
    fitted: FittedModel, problem: Problem, name: str, *values: Array
) -> Iterator[Any]:
    """Yield a name and values for each layer that has a peer term."""
    layers = zip(fitted.by_layer(name), *values, strict=False)
    return compress(layers, problem.table.is_active)


def load_checks(fitted: FittedModel, problem: Problem) -> Iterator[Check]:
    """Measure the paper's first assumption, in each layer."""
    network = problem.rows.network
    # Rescaling the weights rescales β the other way, and changes no prediction.
    pulls = (
        np.abs(fitted.coefficients.beta)
        * largest_loads(network)[: problem.layout.n_betas]
    )
    for name, pull in _by_active_layer(fitted, problem, "largest load", pulls):
        yield Check(
            name,
            value=pull,
            above=False,
            limit=_MOST_PULL,
            if_ok="|beta| times the sum of |weights| is moderate for every person.",
            if_not="For someone, |beta| times the sum of |weights| is so large that "
            "their "
            "peers can swamp their covariates. Give the edges of such hubs less weight "
            "than other edges.",
        )


def largest_edge_notes(fitted: FittedModel, problem: Problem) -> Iterator[str]:
    """Measure the paper's second assumption, which few real networks meet."""
    network = problem.rows.network
    layers = np.arange(network.n_layers), largest_loads(network)
    for name, layer, load in _by_active_layer(fitted, problem, "beta", *layers):
        sizes = network.sizes[network.layers[layer]]
        largest = network.weights[network.layers[layer]][sizes == sizes.max(initial=0)]
        if largest @ largest <= load**2 * network.n_nodes**0.5:
            yield (
                f"The paper's error bound does not cover {name}, as the largest edges "
                "carry little of the weight. That is usual and harmless where groups "
                "vary in size: go by the field's own variance."
            )


def covariate_checks(problem: Problem) -> Iterator[Check]:
    """Measure the paper's third assumption."""
    X, n = problem.X, problem.n_rows
    if not X.shape[1]:
        return
    squares = np.concatenate(
        [(read_block(X, rows) ** 2).sum(axis=1) for rows in row_blocks(X)]
    )
    yield Check(
        "largest row norm",
        value=squares.max() ** 0.5,
        above=False,
        limit=(n**0.5 * squares.mean()) ** 0.5,
        if_ok="No row of X is extreme.",
        if_not=f"Row {squares.argmax()} of X is far larger than the others. Check it, "
        f"or "
        "transform the column that makes it so.",
    )
    eigenvalues = diagonal = np.full(1, np.nan)
    if X.shape[1] <= _MOST_COLUMNS:
        gram = design_of(X, np.empty((n, 0)), False).gram(np.full(n, 1 / n))[1:, 1:]
        eigenvalues, diagonal = np.linalg.eigvalsh(gram), np.diag(gram)
    yield Check(
        "smallest eigenvalue",
        value=max(eigenvalues[0], 0.0),
        above=True,
        limit=max(1e-4 * diagonal.min(), 1e-15 * eigenvalues[-1]),
        if_ok="X's columns are not collinear.",
        if_not="X's columns are nearly collinear, so their coefficients are poorly "
        "determined. Centre them, or drop those that repeat others.",
    )
    yield Check(
        "largest eigenvalue",
        value=eigenvalues[-1],
        above=False,
        limit=1e4 * np.median(diagonal),
        if_ok="X's columns are on similar scales.",
        if_not="X's columns are on very different scales. Standardise them before "
        "using a "
        "penalty, a coef_bound or solver='pgd-fixed'.",
    )


def identification_checks(fitted: FittedModel, problem: Problem) -> Iterator[Check]:
    """Measure what is left of each field after regressing it on the other columns."""
    n_betas = problem.layout.n_betas
    residuals = variances = np.full(n_betas, np.nan)
    if n_betas and problem.layout.size <= _MOST_COLUMNS:
        loss = problem.loss(fitted.field)
        if problem.has_fixed_effects:
            loss = Swaps(problem).loss(problem.node_outcomes, fitted.field)
        shares = loss.row_weights / loss.total_weight
        gram = loss.design.centred(loss.weights).gram(shares)
        variances = np.diag(gram)[-n_betas:]
        residuals = variances * np.maximum(unexplained_shares(gram, n_betas), 0)
    for name, residual, variance in _by_active_layer(
        fitted, problem, "field's own variance", residuals, variances
    ):
        yield Check(
            name,
            value=residual,
            above=True,
            limit=0.01 * variance,
            if_ok="The peer field varies apart from X, so beta is identified.",
            if_not="The peer field is zero or nearly a combination of the other "
            "columns, so "
            "beta is barely identified. Drop the column or layer that repeats it.",
        )
    counts, names = (
        count_independent_groups(problem),
        fitted.by_layer("independent groups"),
    )
    for layer in np.flatnonzero(problem.table.is_active[: len(counts)]).tolist():
        needed, cure = groups_needed(problem, layer, counts[layer])
        yield Check(
            names[layer],
            value=counts[layer],
            above=True,
            limit=np.nextafter(needed, 0),
            if_ok="There are enough groups for an interval.",
            if_not=f"There are too few groups to trust an interval for beta: {cure}.",
        )


def isolation_check(problem: Problem) -> Check:
    """Measure the share of the rows that are in no edge."""
    network = problem.rows.network
    memberships = np.bincount(network.members, minlength=network.n_nodes)
    return Check(
        "share in no group",
        value=np.mean(problem.rows.take(memberships) == 0),
        above=False,
        limit=0.75,
        if_ok="Enough people have peers.",
        if_not="Most people are in no group, and say nothing about beta. If that is a "
        "surprise, check the ids that the hypergraph was built from.",
    )


def lone_outcome_checks(fitted: FittedModel, problem: Problem) -> Iterator[Check]:
    """Measure, where some are hidden, the groups that have just one known outcome."""
    if not problem.is_hidden.any():
        return
    network = problem.rows.network
    known = network.count(~problem.is_hidden)
    shares = [
        np.sum(known[edges] == 1) / (np.count_nonzero(known[edges]) or 1)
        for edges in network.layers
    ]
    for name, share in _by_active_layer(
        fitted, problem, "groups with one known outcome", np.array(shares)
    ):
        yield Check(
            name,
            value=share,
            above=False,
            limit=0.75,
            if_ok="Enough groups have two or more known outcomes.",
            if_not="Most groups have only one known outcome, and so say nothing of "
            "beta. "
            "Collect the outcomes of whole groups.",
        )


def living_alone_checks(fitted: FittedModel, problem: Problem) -> Iterator[Check]:
    """Score-test an indicator of being in no group, where that could be a column."""
    if (
        problem.fit_degree
        or not problem.has_peers
        or problem.layout.size > _MOST_COLUMNS
    ):
        return
    loss = problem.loss(fitted.field)
    family, design = problem.family, loss.design.centred(loss.weights)
    drives = problem.drives(fitted.coefficients, fitted.field)
    _, slopes, mean = loss.terms(drives)
    curvature, weights = loss.curvature(mean), family.for_each_class(loss.row_weights)

    def z(column: Array) -> float:
        """Test what is left of a column after regressing it on the design."""
        unit, scale = unit_diagonal(design.gram(curvature))
        overlap = (
            design.cross(family.times_covariance(curvature, column)[:, None])[:, 0]
            / scale
        )
        new = column - design.matvec(np.linalg.lstsq(unit, overlap)[0] / scale)
        variance = np.sum(weights * new * family.times_covariance(curvature, new))
        is_new = variance > 1e-9 * np.sum(weights * column * curvature)
        return abs(np.sum(new * slopes)) / variance**0.5 if is_new else 0.0

    for name, is_alone in _by_active_layer(
        fitted, problem, "living alone", problem.degrees.T == 0
    ):
        if is_alone.all() or not is_alone.any():
            continue
        yield Check(
            name,
            value=max(
                z(family.for_each_class(is_alone) * each) for each in directions(family)
            ),
            above=False,
            limit=3.0,
            if_ok="People in no group are as the model expects (z).",
            if_not="People who live alone, in no group, differ from the rest (z), and "
            "beta "
            "absorbs the difference. Refit with fit_degree=True.",
        )


def mixing_check(fitted: FittedModel, rng: np.random.Generator) -> Check:
    """Measure how long the fitted model's chains remember their start."""
    law = fitted.training_law()
    mixing = condition(law).engine.mixing(law, rng)
    return Check(
        "sweeps to mix",
        value=mixing.n_sweeps if mixing.agreed else np.inf,
        above=False,
        limit=mixing.limit,
        if_ok="The fitted model mixes, so simulations from it can be trusted.",
        if_not="The fitted model does not mix: chains from opposite starts still "
        "disagree. "
        "Treat simulations, effects and the bootstrap as rough, and consider another "
        "interaction or fit_degree=True.",
    )
