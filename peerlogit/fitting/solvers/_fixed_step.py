"""Algorithm 1 of Daskalakis, Dikkala and Panageas, with its step and stop corrected.

The step is 1 / λ_max(ZᵀZ / n), the loss's true smoothness. The paper's 1 / (Θ² + 1)
uses the bound on θ where it needs one on the rows. The stop is on the projected step,
because the gradient itself never gets small at an active bound.
"""

import numpy as np
from scipy.sparse.linalg import LinearOperator, eigsh

from peerlogit.fitting._pseudo_likelihood import Loss
from peerlogit.fitting.solvers._penalty import Penalty
from peerlogit.fitting.solvers._solution import Solution, Steps
from peerlogit.utils import Array

#: With more, Lanczos finds the largest eigenvalue faster than the matrix can be formed.
_MOST_COLUMNS_FOR_A_GRAM = 200


def fixed_steps(loss: Loss, penalty: Penalty, start: Array, tol: float) -> Steps:
    """Take projected gradient steps of one length."""
    metric = np.full(len(start), _smoothness(loss) or 1.0)
    point = loss.at(start)
    while True:
        previous = point.params
        point = loss.at(penalty.step_diagonal(previous, point.gradient, metric))
        if np.linalg.norm(metric * (point.params - previous)) <= tol:
            return Solution(point.params, point.loss, converged=True)
        yield Solution(point.params, point.loss, converged=False)


def _smoothness(loss: Loss) -> float:
    design, shares = loss.design, loss.row_weights / loss.total_weight
    if design.n_params <= _MOST_COLUMNS_FOR_A_GRAM:
        # A softmax's curvature is at most 1/2, and ``gram`` takes it as 1 / K.
        factor = loss.family.n_classes / 2
        return factor * np.linalg.eigvalsh(design.gram(shares))[-1]

    by_class = loss.family.for_each_class(shares)

    def apply_gram(vector: Array) -> Array:
        return design.sweep(vector, lambda drive, part: (0, part * drive), by_class)[1]

    gram = LinearOperator((design.n_params,) * 2, apply_gram, dtype=float)
    start = np.cos(np.arange(design.n_params))
    return eigsh(gram, k=1, v0=start, tol=1e-6, return_eigenvectors=False)[0]
