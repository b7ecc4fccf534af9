"""The measurements behind ``diagnose``, each with its limit and its verdicts.

The paper's assumptions say how quantities grow with n, and one network shows no growth.
So √n is taken as the line between "bounded" and "grows like n".
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from peerlogit.fitting._degeneracy import unexplained_shares
from peerlogit.fitting._design import Design, read_block, row_blocks
from peerlogit.fitting._problem import Problem
from peerlogit.hypergraph._layers import largest_loads
from peerlogit.inference._fitted import FittedModel
from peerlogit.inference._groups import ENOUGH_GROUPS, count_independent_groups
from peerlogit.sampling import Engine

_MOST_COLUMNS = 4000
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


def weight_checks(fitted: FittedModel, problem: Problem) -> Iterator[Check]:
    """Measure the paper's first two assumptions, in each layer."""
    network = problem.rows.network
    n, loads = network.n_nodes, largest_loads(network)
    for name, load in zip(fitted.by_layer("largest load"), loads, strict=False):
        yield Check(
            name,
            load,
            False,
            n**0.5,
            "Every person's sum of |weights| is small against the network.",
            "Someone's sum of |weights| is very large, so their peers can swamp their "
            "covariates. Lower the weights of hubs, or use hypergraph.normalized().",
        )
    names = fitted.by_layer("weight of largest edges")
    for name, edges, load in zip(names, network.layers, loads, strict=False):
        sizes = network.sizes[edges]
        largest = network.weights[edges][sizes == sizes.max(initial=0)]
        yield Check(
            name,
            largest @ largest / n,
            True,
            load**2 / n**0.5,
            "The largest edges carry weight in proportion to the network.",
            f"The {len(largest)} largest edge(s) carry too little weight for the "
            "paper's error bound. That is usual where groups vary in size; beta then "
            "rests on the smaller ones, so go by the field's own variance.",
        )


def covariate_checks(problem: Problem) -> Iterator[Check]:
    """Measure the paper's third assumption."""
    X, n = problem.X, problem.n_rows
    squares = np.concatenate(
        [(read_block(X, rows) ** 2).sum(axis=1) for rows in row_blocks(X)]
    )
    yield Check(
        "largest row norm",
        squares.max() ** 0.5,
        False,
        (n**0.5 * squares.mean()) ** 0.5,
        "No row of X is extreme.",
        f"Row {squares.argmax()} of X is far larger than the others. Check it, or "
        "transform the column that makes it so.",
    )
    eigenvalues = diagonal = np.full(1, np.nan)
    if X.shape[1] <= _MOST_COLUMNS:
        gram = Design.of(X, np.empty((n, 0)), False).gram(np.full(n, 1 / n))[1:, 1:]
        eigenvalues, diagonal = np.linalg.eigvalsh(gram), np.diag(gram)
    yield Check(
        "smallest eigenvalue",
        max(eigenvalues[0], 0.0),
        True,
        max(1e-4 * diagonal.min(), 1e-15 * eigenvalues[-1]),
        "X's columns are not collinear.",
        "X's columns are nearly collinear, so their coefficients are poorly "
        "determined. Centre them, or drop those that repeat others.",
    )
    yield Check(
        "largest eigenvalue",
        eigenvalues[-1],
        False,
        1e4 * np.median(diagonal),
        "X's columns are on similar scales.",
        "X's columns are on very different scales. Standardise them before using a "
        "penalty, a coef_bound or solver='pgd-fixed'.",
    )


def identification_checks(fitted: FittedModel, problem: Problem) -> Iterator[Check]:
    """Measure what is left of each field after regressing it on the other columns."""
    n_betas = problem.n_betas
    residuals = variances = np.full(n_betas, np.nan)
    if n_betas and problem.X.shape[1] <= _MOST_COLUMNS:
        loss = problem.loss(fitted.field)
        shares = loss.row_weights / loss.total_weight
        gram = loss.design.centred(loss.weights).gram(shares)
        variances = np.diag(gram)[-n_betas:]
        residuals = variances * np.maximum(unexplained_shares(gram, n_betas), 0)
    names = fitted.by_layer("field's own variance")
    for name, residual, variance in zip(names, residuals, variances, strict=True):
        yield Check(
            name,
            residual,
            True,
            0.01 * variance,
            "The peer field varies apart from X, so beta is identified.",
            "The peer field is zero or nearly a combination of the other columns, so "
            "beta is barely identified. Drop the column or layer that repeats it.",
        )
    names = fitted.by_layer("independent groups")
    for name, count in zip(names, count_independent_groups(problem), strict=True):
        yield Check(
            name,
            count,
            True,
            np.nextafter(ENOUGH_GROUPS, 0),
            "There are enough groups for an interval.",
            "There are too few groups to trust an interval for beta. Add groups, or "
            "use smaller ones.",
        )


def isolation_check(problem: Problem) -> Check:
    """Measure the share of the rows that are in no edge."""
    network = problem.rows.network
    memberships = np.bincount(network.members, minlength=network.n_nodes)
    return Check(
        "share in no group",
        np.mean(problem.rows.take(memberships) == 0),
        False,
        0.75,
        "Enough people have peers.",
        "Most people are in no group, and say nothing about beta. If that is a "
        "surprise, check the ids that the hypergraph was built from.",
    )


def mixing_check(
    problem: Problem, fitted: FittedModel, rng: np.random.Generator
) -> Check:
    """Measure how long the fitted model's chains remember their start."""
    law = problem.law(fitted.coefficients)
    mixing = Engine.of(law).mixing(law, rng)
    return Check(
        "sweeps to mix",
        mixing.n_sweeps if mixing.agreed else np.inf,
        False,
        mixing.limit,
        "The fitted model mixes, so simulations from it can be trusted.",
        "The fitted model does not mix: chains from opposite starts still disagree. "
        "Treat simulations, effects and the bootstrap as rough, and consider another "
        "interaction or fit_degree=True.",
    )
