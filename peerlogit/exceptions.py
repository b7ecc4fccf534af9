"""Warnings for results that cannot be trusted as they stand."""

__all__ = [
    "IdentifiabilityWarning",
    "MixingWarning",
    "SeparationWarning",
    "UnknownRowsWarning",
]


class UnknownRowsWarning(UserWarning):
    """It is not sure who the rows are: they got no peers, or their labels disagree.

    Examples
    --------
    >>> import warnings
    >>> from peerlogit import PeerGroupLogisticRegression
    >>> from peerlogit.datasets import make_peer_classification
    >>> X, y, H = make_peer_classification(300, random_state=0)
    >>> model = PeerGroupLogisticRegression().fit(X, y, H)
    >>> with warnings.catch_warnings(action="error", category=UnknownRowsWarning):
    ...     model.predict(X[:5])
    Traceback (most recent call last):
    peerlogit.exceptions.UnknownRowsWarning: 5 of 5 rows could not be matched ...
    """


class SeparationWarning(UserWarning):
    """Some columns predict outcomes perfectly, so no finite estimate exists.

    Examples
    --------
    >>> import warnings
    >>> from peerlogit import PeerGroupLogisticRegression
    >>> with warnings.catch_warnings(action="error", category=SeparationWarning):
    ...     PeerGroupLogisticRegression().fit([[-2], [-1], [1], [2]], [0, 0, 1, 1])
    Traceback (most recent call last):
    peerlogit.exceptions.SeparationWarning: Separation: ...
    """


class IdentifiabilityWarning(UserWarning):
    """The data cannot tell beta: its field repeats X, or too few outcomes are known.

    Examples
    --------
    >>> import warnings
    >>> from peerlogit import PeerGroupLogisticRegression
    >>> from peerlogit.datasets import make_peer_classification
    >>> X, y, H = make_peer_classification(300, random_state=0)
    >>> with warnings.catch_warnings(action="error", category=IdentifiabilityWarning):
    ...     PeerGroupLogisticRegression().fit(X, y, hypergraph=[])
    Traceback (most recent call last):
    peerlogit.exceptions.IdentifiabilityWarning: beta is not identified: ...
    """


class MixingWarning(UserWarning):
    """Markov chains from opposite starts still disagree, so draws may be biased.

    Examples
    --------
    >>> import warnings
    >>> from peerlogit import HypergraphIsingSampler
    >>> ring = [(i, (i + step) % 50) for i in range(50) for step in (1, 2, 3)]
    >>> with warnings.catch_warnings(action="error", category=MixingWarning):
    ...     HypergraphIsingSampler(ring, [0], beta=5, random_state=0).sample([[0]] * 50)
    Traceback (most recent call last):
    peerlogit.exceptions.MixingWarning: Chains from opposite starts ...
    """
