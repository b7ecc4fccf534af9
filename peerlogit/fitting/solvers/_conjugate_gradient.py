"""Projected steps for wide, sparse X, in a metric that is applied but never formed.

A gradient step in the Hessian's diagonal decides which parameters are free to move,
and on which side of 0. Conjugate gradients then solve for those alone, and the result
is projected back. Under a lasso few are free, so most of X is not even read.
"""

from collections.abc import Callable
from functools import cached_property
from typing import cast

import numpy as np
import scipy.sparse as sp

from peerlogit.fitting._pseudo_likelihood import Loss
from peerlogit.fitting.design._design import Block
from peerlogit.fitting.solvers._line_search import backtrack
from peerlogit.fitting.solvers._penalty import Penalty
from peerlogit.fitting.solvers._solution import Solution, Steps
from peerlogit.utils import Array, Matrix

_FORCING = 0.1  # each linear solve need only shrink its residual by this much
_MAX_CONJUGATE_STEPS = 200
_ROUNDING_SLACK = 1e-14


class _Columns:
    """A design with one drive for each row, assembled, to leave columns out."""

    def __init__(self, columns: Matrix) -> None:
        self.columns, self._rows = columns, columns.T

    @cached_property
    def _squares(self) -> Matrix:
        columns = self.columns  # whose indices are shared, not copied
        parts = np.square(columns.data), columns.indices, columns.indptr
        return sp.csr_array(parts, columns.shape)

    def matvec(self, params: Array) -> Array:
        return self._rows @ params

    def rmatvec(self, values: Array) -> Array:
        return self.columns @ values

    def gram_diagonal(self, weights: Array) -> Array:
        return self._squares @ weights


class SparseDescent:
    """Where a descent stands: its parameters, and the loss's derivatives in the drives.

    ``slopes`` and ``curvatures`` are those of the mean loss, a value for each row.
    """

    def __init__(self, loss: Loss, penalty: Penalty, start: Array) -> None:
        if loss.weights is not None and not loss.weights.all():
            loss = loss.subsample(len(loss.weights))  # which leaves out those rows
        self._loss, self._penalty, whole = loss, penalty, loss.design.whole
        self._matrix = whole if loss.family.shape else _Columns(_by_column(whole))
        self._move_if_below(start, whole.matvec(start), np.inf)
        self.measure_diagonal()

    def measure_diagonal(self) -> None:
        """Bring the Hessian's diagonal up to date."""
        # A saturated or empty column has no curvature of its own.
        floor = 1e-9 * self._loss.curvature(self._loss.family.mean(0 * self.drives))
        self.diagonal = self._matrix.gram_diagonal(
            self.curvatures + floor / self._loss.total_weight
        )
        self.diagonal[self.diagonal == 0] = 1.0

    def diagonal_step(self) -> tuple[Array, float]:
        """Return where a step in the Hessian's diagonal ends, and its length there."""
        self.gradient = self._matrix.rmatvec(self.slopes)
        target = self._penalty.step_diagonal(self.params, self.gradient, self.diagonal)
        return target, np.sqrt(self.diagonal @ (target - self.params) ** 2)

    def move_on_side(self, step: Array, side: Array) -> bool:
        """Halve a step until it is no worse, and stop at 0 what would change sides."""

        def trial(length: float) -> tuple[Array, Array]:
            params = self._penalty.clip_to_side(self.params + length * step, side)
            return params, self._matrix.matvec(params)

        return self._move(trial)

    def move_straight(self, step: Array, shift: Array) -> bool:
        """Halve a step until it is no worse, given its shift in the drives."""
        return self._move(
            lambda length: (self.params + length * step, self.drives + length * shift)
        )

    def _move(self, trial: Callable[[float], tuple[Array, Array]]) -> bool:
        """``trial`` gives the parameters and the drives at a length of the step."""
        ceiling = self.value + self._penalty.value(self.params) + _ROUNDING_SLACK

        def attempt(length: float) -> bool:
            params, drives = trial(length)
            room = ceiling - self._penalty.value(params)
            return self._move_if_below(params, drives, room)

        return bool(backtrack(attempt))

    def solution(self, *, converged: bool) -> Solution:
        return Solution(self.params, self.value, converged)

    def _move_if_below(self, params: Array, drives: Array, ceiling: float) -> bool:
        total = self._loss.total_weight
        value, slopes, mean = self._loss.terms(drives)
        if not value / total <= ceiling:
            return False
        self.params, self.drives, self.value = params, drives, value / total
        self.slopes = slopes / total
        self.curvatures = self._loss.curvature(mean) / total
        return True

    def columns(self, chosen: Array) -> Matrix:
        """Return a copy of some columns, as columns × rows. It is for two classes."""
        return cast(_Columns, self._matrix).columns[chosen]

    def hessian(self, free: Array, extra: Array) -> Callable[[Array], Array]:
        """Return the product with the free parameters' Hessian, plus a diagonal."""
        matrix, curvatures = self._matrix, self.curvatures
        ridge, whole = extra[free], np.zeros(len(extra))
        if isinstance(matrix, _Columns):
            part = matrix if len(free) == len(extra) else _Columns(self.columns(free))
            return lambda v: part.rmatvec(curvatures * part.matvec(v)) + ridge * v

        def apply(vector: Array) -> Array:
            whole[free] = vector
            weighted = self._loss.family.times_covariance(
                curvatures, matrix.matvec(whole)
            )
            return matrix.rmatvec(weighted)[free] + ridge * vector

        return apply


def _by_column(block: Block) -> Matrix:
    """Assemble columns × rows. That copies X once, and ``Block.matrix`` thrice."""
    n_rows, split = block.X.shape[0], 1 + block.X.shape[1]
    first = np.full((1, n_rows), block.constant)
    last = (block.extras - block.centre[split:]).T
    parts = [sp.csr_array(part) for part in (first, block.X.T, last)]
    return sp.vstack(parts, "csr", float)


def sparse_steps(loss: Loss, penalty: Penalty, start: Array, tol: float) -> Steps:
    """Minimise under a penalty and a box, but not within a ball."""
    descent = SparseDescent(loss, penalty, start)
    while True:
        params, (target, distance) = descent.params, descent.diagonal_step()
        if distance <= tol:
            return descent.solution(converged=True)

        side = np.sign(np.where(params == 0, target, params))
        is_held = (target == params) & ((params == 0) | (abs(params) == penalty.box))
        free = np.flatnonzero(~is_held)
        # Damping by the distance keeps early steps short where columns outnumber rows.
        extra = penalty.ridge * penalty.is_theta + distance * descent.diagonal
        step = np.zeros_like(params)
        step[free] = _conjugate_gradients(
            descent.hessian(free, extra),
            -(descent.gradient + penalty.slope(params, side))[free],
            (descent.diagonal + extra)[free],
        )
        if not descent.move_on_side(step, side):
            return descent.solution(converged=False)
        descent.measure_diagonal()
        yield descent.solution(converged=False)


def _conjugate_gradients(
    apply: Callable[[Array], Array], residual: Array, diagonal: Array
) -> Array:
    """Solve roughly. scipy's cg stops on a norm that depends on the columns' units."""
    solution, direction = np.zeros_like(residual), residual / diagonal
    size = first_size = residual @ direction
    for _ in range(_MAX_CONJUGATE_STEPS):
        if size <= _FORCING**2 * first_size:
            break
        image = apply(direction)
        length = size / (direction @ image)
        solution += length * direction
        residual = residual - length * image
        scaled = residual / diagonal
        previous, size = size, residual @ scaled
        direction = scaled + size / previous * direction
    return solution
