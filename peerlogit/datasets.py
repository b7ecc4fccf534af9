"""Synthetic data from the peer-group model."""

from typing import Any, Literal, TypeAlias, overload

import numpy as np
from numpy.typing import ArrayLike

from peerlogit.hypergraph import Hypergraph
from peerlogit.sampling import HypergraphIsingSampler
from peerlogit.utils import Array, Interactions, Seed, as_generator, check_count

__all__ = ["make_peer_classification"]


_Data: TypeAlias = tuple[Array, Array, Hypergraph]
_DataAndTruth: TypeAlias = tuple[Array, Array, Hypergraph, dict[str, Any]]


@overload
def make_peer_classification(
    n_samples: int = ...,
    n_features: int = ...,
    *,
    edge_size: int = ...,
    degree: int = ...,
    beta: float = ...,
    interaction: Interactions = ...,
    coef: ArrayLike | None = ...,
    intercept: float = ...,
    return_params: Literal[False] = ...,
    random_state: Seed = ...,
    n_classes: int = ...,
) -> _Data: ...


@overload
def make_peer_classification(
    n_samples: int = ...,
    n_features: int = ...,
    *,
    edge_size: int = ...,
    degree: int = ...,
    beta: float = ...,
    interaction: Interactions = ...,
    coef: ArrayLike | None = ...,
    intercept: float = ...,
    return_params: Literal[True],
    random_state: Seed = ...,
    n_classes: int = ...,
) -> _DataAndTruth: ...


@overload
def make_peer_classification(
    n_samples: int = ...,
    n_features: int = ...,
    *,
    edge_size: int = ...,
    degree: int = ...,
    beta: float = ...,
    interaction: Interactions = ...,
    coef: ArrayLike | None = ...,
    intercept: float = ...,
    return_params: bool,
    random_state: Seed = ...,
    n_classes: int = ...,
) -> _Data | _DataAndTruth: ...


def make_peer_classification(
    n_samples: int = 1000,
    n_features: int = 5,
    *,
    edge_size: int = 3,
    degree: int = 2,
    beta: float = 0.5,
    interaction: Interactions = "auto",
    coef: ArrayLike | None = None,
    intercept: float = 0.0,
    return_params: bool = False,
    random_state: Seed = None,
    n_classes: int = 2,
) -> _Data | _DataAndTruth:
    """Draw covariates, a random hypergraph, and one sample of the outcomes.

    The data meet the assumptions under which the estimate is consistent: the weights
    at a node sum to at most 1, the edges grow in number with the nodes, and the
    covariates are bounded, independent and of unit variance.

    Parameters
    ----------
    n_samples : int, default=1000
        The number of nodes.
    n_features : int, default=5
        The number of covariates, each uniform on [-√3, √3].
    edge_size : int, default=3
        The members of every edge.
    degree : int, default=2
        How many times the nodes are dealt into edges, each of weight ``1 / degree``.
        A deal leaves out the ``n_samples % edge_size`` nodes that fill no edge.
    beta : float, default=0.5
        The peer effect.
    interaction : str or callable, default="auto"
        As in :class:`~peerlogit.PeerGroupLogisticRegression`. "auto" is "product" for
        two classes, and "pairwise" for more.
    coef : array-like of shape (n_features,), optional
        θ, on the ±1 scale. By default a random direction of length 0.5.
    intercept : float, default=0.0
        The intercept, on the same scale.
    return_params : bool, default=False
        Whether to return the true parameters too.
    random_state : int, Generator or RandomState, optional
        Seeds everything.
    n_classes : int, default=2
        With more than two, ``coef`` has a row for each, on scikit-learn's scale and by
        default of about unit length.

    Returns
    -------
    X : ndarray of shape (n_samples, n_features)
    y : ndarray of shape (n_samples,)
        -1 and +1, or 0 to ``n_classes - 1``.
    hypergraph : Hypergraph
    params : dict
        Only with ``return_params``: the true "coef", "intercept" and "beta".

    Examples
    --------
    >>> X, y, H = make_peer_classification(300, edge_size=3, degree=2, random_state=0)
    >>> H
    Hypergraph(300 nodes, 200 edges)
    """
    check_count("edge_size", edge_size, minimum=2)
    check_count("n_samples", n_samples, minimum=edge_size)
    check_count("n_features", n_features)
    check_count("degree", degree)
    check_count("n_classes", n_classes, minimum=2)
    if interaction == "auto":
        interaction = "product" if n_classes == 2 else "pairwise"
    if coef is not None and max(len(np.atleast_2d(coef)), 2) != n_classes:
        raise ValueError(
            f"coef has the shape {np.shape(coef)}, but n_classes is {n_classes}. Pass "
            "one row for two classes, and otherwise a row for each."
        )
    rng = as_generator(random_state)
    X = rng.uniform(-(3**0.5), 3**0.5, (n_samples, n_features))
    if coef is None and n_classes > 2:
        rows = rng.standard_normal((n_classes, n_features))
        rows -= rows.mean(axis=0)
        coef = rows * n_classes**0.5 / np.linalg.norm(rows)
    elif coef is None:
        direction = rng.standard_normal(n_features)
        coef = 0.5 * direction / np.linalg.norm(direction)
    n_dealt = n_samples - n_samples % edge_size
    deals = [rng.permutation(n_samples)[:n_dealt] for _ in range(degree)]
    edges = np.concatenate(deals).reshape(-1, edge_size)
    hypergraph = Hypergraph(edges, np.full(len(edges), 1 / degree), nodes=n_samples)
    params: dict[str, Any] = {
        "coef": np.array(coef, float),
        "intercept": intercept,
        "beta": beta,
    }
    sampler = HypergraphIsingSampler(
        hypergraph, **params, interaction=interaction, random_state=rng
    )
    data = (X, sampler.sample(X), hypergraph)
    return (*data, params) if return_params else data
