"""The model written out by brute force, sharing no code with the package."""

import itertools
import math

import numpy as np
from scipy.special import softmax
from scipy.stats import chisquare

from peerlogit import Hypergraph, PeerGroupLogisticRegression

INTERACTIONS = ["product", "pairwise", "majority", "unanimity"]


def threshold(n_positive, size):
    """A lopsided interaction, to stand for the user's own."""
    return 1.5 * (3 * n_positive > size) + 0.1 * n_positive**2


EVERY_INTERACTION = [*INTERACTIONS, threshold]


def term(members, interaction):
    if interaction == "product":
        return math.prod(members)
    if interaction == "pairwise":
        pairs = itertools.combinations(members, 2)
        return sum(a * b for a, b in pairs) / (len(members) - 1)
    if interaction == "majority":
        return abs(sum(members))
    if interaction == "unanimity":
        return 2 * (len(set(members)) == 1)
    return interaction(members.count(1), len(members))


def f(y, edges, weights, interaction):
    return sum(
        weight * term([int(y[i]) for i in edge], interaction)
        for edge, weight in zip(edges, weights, strict=True)
    )


def flipped(y, node, sign):
    return np.where(np.arange(len(y)) == node, sign, y)


def field(y, edges, weights, interaction):
    def half_change(i):
        up, down = (f(flipped(y, i, s), edges, weights, interaction) for s in (1, -1))
        return (up - down) / 2

    return np.array([half_change(i) for i in range(len(y))])


def law(h, edges, couplings, interaction, outcomes=None):
    """Return every state that agrees with the outcomes, and its probability."""
    outcomes = np.full(len(h), np.nan) if outcomes is None else outcomes
    choices = [(-1, 1) if np.isnan(sign) else (int(sign),) for sign in outcomes]
    states = np.array(list(itertools.product(*choices)))
    energies = [y @ h + f(y, edges, couplings, interaction) for y in states]
    return states, softmax(energies)


def marginals(h, edges, couplings, interaction, outcomes=None):
    states, probabilities = law(h, edges, couplings, interaction, outcomes)
    return probabilities @ (states > 0)


def frequency_p_value(samples, states, probabilities):
    """Test the samples' frequencies by chi-square, pooling the rare states."""
    codes = (samples > 0) @ 2 ** np.arange(states.shape[1])
    counts = np.bincount(codes, minlength=2 ** states.shape[1])
    observed = counts[(states > 0) @ 2 ** np.arange(states.shape[1])]
    assert observed.sum() == len(samples), "an impossible state was drawn"
    expected = probabilities * len(samples)
    cells = np.where(expected < 5, expected.argmax(), np.arange(len(states)))
    pooled = [np.bincount(cells, values) for values in (observed, expected)]
    return chisquare(*(values[pooled[1] > 0] for values in pooled)).pvalue


def random_edges(rng, n_nodes, n_edges, largest=5):
    """Return edges of mixed sizes, and weights of both signs."""
    sizes = rng.integers(2, min(largest, n_nodes) + 1, n_edges)
    edges = [rng.choice(n_nodes, size, replace=False).tolist() for size in sizes]
    return edges, rng.uniform(-1, 1.5, n_edges)


def model_with(X, edges, weights, coef, beta, interaction, y=None):
    """Return a model on a tiny network, with the coefficients set by the test."""
    y = np.resize([1, -1, -1], len(X)) if y is None else y
    model = PeerGroupLogisticRegression(
        interaction=interaction, coef_bound=0.1, beta_bound=0.1
    )
    model.fit(X, y, Hypergraph(edges, weights, nodes=len(X)))
    model.coef_, model.intercept_, model.beta_ = np.array([coef]), np.zeros(1), beta
    return model


def joint_law(model, X):
    """Return every state of a few rows and its chance, from predictions alone.

    A state's chance follows from each row's odds, given the rows before it in that
    state and those after it in the first class (Brook's lemma).
    """
    n_rows, classes = len(X), model.classes_
    states = np.array(list(itertools.product(range(len(classes)), repeat=n_rows)))
    logs = {tuple(s): model.predict_log_proba(X, outcomes=classes[s]) for s in states}
    energies = np.zeros(len(states))
    for number, state in enumerate(states):
        for at, own in enumerate(state):
            conditional = logs[(*state[:at], *[0] * (n_rows - at))][at]
            energies[number] += conditional[own] - conditional[0]
    return states, softmax(energies), logs


def peer_matrix(H):
    """Form A, whose a_ij adds up w / (size - 1) over the edges that i and j share."""
    places = {node: at for at, node in enumerate(H.nodes.tolist())}
    A = np.zeros((len(places), len(places)))
    for edge, weight in zip(H.edges, H.weights, strict=True):
        members = [places[each] for each in edge]
        A[np.ix_(members, members)] += weight / (len(edge) - 1)
    return A - np.diag(A.diagonal())


def smoother(H, restart):
    """Form the matrix that ``smooth`` multiplies X by."""
    A = peer_matrix(H) + np.eye(len(H))
    return restart * np.linalg.inv(
        np.eye(len(H)) - (1 - restart) * A / A.sum(axis=1)[:, None]
    )


def urn_tables(A, y, n_classes, folds):
    """Return the near, discounted and far counts. y is NaN where it is unknown."""
    Y, degrees = 1.0 * (y[:, None] == np.arange(n_classes)), A.sum(axis=1)
    R = np.diag(np.where(degrees > 0, degrees, np.inf) ** -0.5)
    walks = sum(np.linalg.matrix_power(R @ A @ R, m) for m in (2, 3, 4))
    return np.array([A @ Y, A @ R @ Y, (walks * (folds[:, None] != folds)) @ Y])
