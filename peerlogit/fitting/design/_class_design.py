"""The design for more than two classes, in which each row has a drive for each.

The parameters are a columns × classes matrix W, by rows, and then a β for each layer:
drive[i, c] = Σ_p Z[i, p] W[p, c] + Σ_l field[i, c, l] β_l.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import scipy.sparse as sp

from peerlogit.fitting.design._design import Block, Design
from peerlogit.model import Potts
from peerlogit.utils import Array, Matrix, dense, split_range

#: Adding one number to a column's coefficients in every class changes nothing. That
#: direction gets this share of the column's curvature: enough to keep a Hessian
#: invertible, and too little to slow a lasso, which does move along it.
_GAUGE = 1e-4
_VALUES_PER_PRODUCT = 2**17


def _with_gauge(gram: Array, n_columns: int, n_classes: int, share: float) -> Array:
    places = np.arange(n_columns * n_classes).reshape(-1, n_classes)
    gram, sizes = gram.copy(), gram.diagonal()[places].mean(axis=1)
    gram[places[:, :, None], places[:, None, :]] += share * sizes[:, None, None]
    return gram


@dataclass(frozen=True)
class ClassBlock(Block):
    """``field`` is rows × classes × layers. Drives lie class by class in memory."""

    field: Array

    def matvec(self, params: Array) -> Array:
        n_classes, split = self.field.shape[1], 1 + self.X.shape[1]
        W = params[: len(self.centre) * n_classes].reshape(-1, n_classes)
        of_x = self._like_x(W[1:split])
        drive = (self.X @ of_x).T if sp.issparse(self.X) else of_x.T @ self.X.T
        drive += self._like_x(self.constant * W[0] - self.centre @ W)[:, None]
        if self.extras.shape[1]:
            drive += W[split:].T @ self.extras.T
        for layer, beta in zip(self.field.T, params[W.size :], strict=True):
            drive += beta * layer
        return drive.T

    def rmatvec(self, values: Array) -> Array:
        by_layer = [np.einsum("ci,ci->", layer, values.T) for layer in self.field.T]
        return np.concatenate([super().cross(values).ravel(), by_layer])

    def cross(self, values: Array) -> Array:
        """Take rows × draws × classes."""
        by_column = super().cross(values.reshape(len(values), -1))
        by_column = by_column.reshape(-1, *values.shape[1:]).transpose(0, 2, 1)
        by_layer = np.einsum("icl,isc->ls", self.field, values)
        return np.vstack([by_column.reshape(-1, values.shape[1]), by_layer])

    def absolute(self) -> Self:
        return replace(super().absolute(), field=abs(self.field))

    @cached_property
    def _columns(self) -> Matrix:
        return super().matrix()

    def matrix(self) -> Matrix:
        """Return a row for each row and class: Z ⊗ I, and then the fields."""
        n_rows, n_classes, n_layers = self.field.shape
        first = sp.kron(sp.csr_array(self._columns), sp.eye_array(n_classes), "csr")
        last = sp.csr_array(self.field.reshape(n_rows * n_classes, n_layers))
        return sp.csr_array(sp.hstack([first, last], "csr"))

    def _by_class(self, weights: Array) -> Array:
        """Take a weight for each row as a curvature in which all classes are alike."""
        n_classes = self.field.shape[1]
        return (
            weights
            if weights.ndim == 2
            else np.outer(weights, [1 / n_classes] * n_classes)
        )

    def gram(self, weights: Array) -> Array:
        """Add up Σ_c q_c (z_c - z̄)(z_c - z̄)ᵀ over the rows, z̄ the q-weighted mean.

        No part is a difference, which would lose all its digits as a chance nears 1.
        """
        (n_rows, n_classes, n_layers), n_columns = self.field.shape, len(self.centre)
        q, split = self._by_class(weights), n_columns * n_classes
        gram = np.zeros((split + n_layers,) * 2)
        for rows in split_range(n_rows, max(_VALUES_PER_PRODUCT // len(gram), 256)):
            Z, part = dense(self._columns[rows]), q[rows]
            totals = np.maximum(part.sum(axis=1, keepdims=True), 1e-300)
            field = (
                self.field[rows]
                - np.einsum("ic,icl->il", part / totals, self.field[rows])[:, None]
            )
            # Between two classes it is -q_c q_d / Σq, and within one the negated sum.
            spread = (Z.T[:, None] * (part / np.sqrt(totals)).T).reshape(split, -1)
            by_column = -(spread @ spread.T)
            variances = part * (part @ (1 - np.eye(n_classes))) / totals
            for c in range(n_classes):
                by_column[c::n_classes, c::n_classes] = (Z.T * variances[:, c]) @ Z
                pushes = field[:, c] * part[:, c, None]
                gram[c:split:n_classes, split:] += Z.T @ pushes
                gram[split:, split:] += field[:, c].T @ pushes
            gram[:split, :split] += by_column
        gram[split:, :split] = gram[:split, split:].T
        # A field that is the same for every class leaves only rounding.
        sizes = np.einsum("ic,icl->l", q, self.field**2)
        is_flat = np.append(
            np.zeros(split, bool), gram.diagonal()[split:] <= 1e-24 * sizes
        )
        gram[is_flat] = gram[:, is_flat] = 0
        return _with_gauge(gram, n_columns, n_classes, _GAUGE)

    def gram_diagonal(self, weights: Array) -> Array:
        q = self._by_class(weights)
        by_column = super().gram_diagonal(Potts(q.shape[1]).variances(q))
        return np.append(by_column, self.curvature_of_fields(q))

    @property
    def columns(self) -> Block:
        return Block(self.constant, self.X, self.extras, self.centre)

    def curvature_of_fields(self, curvature: Array) -> Array:
        times_covariance = Potts(self.field.shape[1]).times_covariance
        layers = (each.T for each in self.field.T)
        return np.array([np.sum(f * times_covariance(curvature, f)) for f in layers])


@dataclass(frozen=True)
class ClassDesign(Design):
    """``extras`` and ``centre`` are those of Z."""

    field: Array = None  # type: ignore[assignment]

    @classmethod
    def around(cls, design: Design, field: Array) -> "ClassDesign":
        parts = design.X, design.extras, design.fit_intercept, design.centre
        return cls(*parts, design.n_jobs, np.asfortranarray(field))

    @property
    def _n_classes(self) -> int:
        return self.field.shape[1]

    @property
    def n_params(self) -> int:
        return len(self.centre) * self._n_classes + self.field.shape[2]

    def _as_matrix(self, params: Array) -> Array:
        return params[: len(self.centre) * self._n_classes].reshape(-1, self._n_classes)

    def _shifted(self, params: Array, side: int) -> Array:
        params = params.copy()
        params[: self._n_classes] += side * self.centre @ self._as_matrix(params)
        return params

    def fields(self, n_layers: int) -> Array:
        """Return a column for each layer and class, less what all classes share."""
        apart = self.field - self.field.mean(axis=1, keepdims=True)
        return apart.reshape(len(apart), -1)

    def without_fields(self, n_columns: int) -> "ClassDesign":
        return replace(self, field=np.zeros_like(self.field))

    def with_gauge(self, gram: Array, share: float = _GAUGE) -> Array:
        return _with_gauge(gram, len(self.centre), self._n_classes, share)

    def without_gauge(self, params: Array, free: Array) -> Array:
        params = params.copy()
        W = self._as_matrix(params)
        W -= W.mean(axis=1, keepdims=True) * self._as_matrix(free)
        return params

    def take(self, rows: Array) -> "ClassDesign":
        return self.around(super().take(rows), self.field[rows])

    def select(self, columns: Array) -> "ClassDesign":
        by_column = self._as_matrix(columns)
        field = self.field[:, :, columns[by_column.size :]]
        return self.around(super().select(by_column[:, 0]), field)

    def _of_rows(self, rows: slice) -> Self:
        return replace(super()._of_rows(rows), field=self.field[rows])

    def block(self, rows: slice) -> ClassBlock:
        plain = super().block(rows)
        parts = plain.constant, plain.X, plain.extras, plain.centre
        return ClassBlock(*parts, self.field[rows])
