"""The parameters by kind, and their places in the flat vector that solvers see."""

import math
from typing import NamedTuple

import numpy as np

from peerlogit.model import Law, MixedLaw, Shocks, Structure
from peerlogit.utils import Array, Matrix, matvec


class Coefficients(NamedTuple):
    """The parameters by kind, each empty where it is not fitted.

    ``effects`` are the groups', which no design has a column for. With more than two
    classes, the first three have a last axis of classes.
    """

    intercept: Array
    coef: Array
    degree: Array
    sigma: Array
    beta: Array
    effects: Array

    @property
    def flat(self) -> Array:
        """The parameters in the order of the design's columns."""
        return np.concatenate([np.ravel(kind) for kind in self[:-1]])

    @property
    def layout(self) -> "Layout":
        counts = map(len, (self.coef, self.degree, self.sigma, self.beta))
        return Layout(self.coef.shape[1:], *counts)

    def scores(self, X: Matrix, n_jobs: int | None = None) -> Array:
        """Return the part of h that comes from each row of X."""
        scores = matvec(X, self.coef, n_jobs)
        scores += self.intercept
        return scores

    def law(self, structure: Structure, node_scores: Array) -> Law:
        """Return the joint law, given a score for every node of the network."""
        (network, table, grouping), h = structure, node_scores
        if len(self.degree):
            h = h + network.degrees() @ self.degree
        # A model without peers has no β, and one layer without edges.
        beta = self.beta if len(self.beta) else np.zeros(1)
        if grouping is None:
            return Law(network, table, h, beta)
        if grouping.is_random:
            shocks = Shocks(grouping.codes, float(self.sigma[0]))
            return MixedLaw(network, table, h, beta, shocks)
        return Law(network, table, h + grouping.by_node(self.effects), beta)


class Layout(NamedTuple):
    """The order of the parameters: intercept, X's columns, degrees, σ, and the βs.

    The first three kinds make up h, and have the axes ``class_shape``: none for two
    classes, and one for more. Each of their columns keeps its classes side by side.

    Examples
    --------
    With three classes, one column of X and one layer:

    >>> places = Layout((3,), n_features=1, n_degrees=0, n_sigmas=0, n_betas=1).places
    >>> places.intercept, places.coef, places.beta
    (array([0, 1, 2]), array([[3, 4, 5]]), array([6]))
    """

    class_shape: tuple[int, ...]
    n_features: int
    n_degrees: int
    n_sigmas: int
    n_betas: int

    @property
    def size(self) -> int:
        return self._n_of_h + self.n_sigmas + self.n_betas

    @property
    def _n_of_h(self) -> int:
        return (1 + self.n_features + self.n_degrees) * math.prod(self.class_shape)

    def split(self, params: Array) -> Coefficients:
        """Return views of the parameters by kind. Any further ones are ``effects``."""
        of_h = params[: self._n_of_h].reshape(-1, *self.class_shape)
        first_degree, first_beta = 1 + self.n_features, self.size - self.n_betas
        return Coefficients(
            intercept=of_h[:1].ravel(),
            coef=of_h[1:first_degree],
            degree=of_h[first_degree:],
            sigma=params[self._n_of_h : first_beta],
            beta=params[first_beta : self.size],
            effects=params[self.size :],
        )

    @property
    def places(self) -> Coefficients:
        """Each parameter's position in the vector."""
        return self.split(np.arange(self.size))

    def marks(self, *kinds: str) -> Array:
        """Mark the parameters of some kinds, by their names in ``Coefficients``."""
        marks, places = np.zeros(self.size, dtype=bool), self.places._asdict()
        for kind in kinds:
            marks[places[kind]] = True
        return marks
