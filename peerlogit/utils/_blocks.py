"""Walk a matrix in blocks of rows, whether it is dense, sparse or on Dask."""

from functools import partial
from math import prod

import numpy as np
import scipy.sparse as sp

from peerlogit.utils._dask import RemoteMatrix
from peerlogit.utils._parallel import split_range
from peerlogit.utils._typing import Array, Matrix

#: One to four megabytes: still cached when reused, yet worth a thread's while.
_VALUES_PER_BLOCK = (2**17, 2**19)
_SPARSE_VALUES_PER_BLOCK = 2**20
_GOLDEN_RATIO = (5**0.5 - 1) / 2


def row_blocks(X: Matrix) -> list[slice]:
    """Cut a matrix's rows into cache-sized runs."""
    n_rows, n_columns = X.shape
    if sp.issparse(X):
        size = _SPARSE_VALUES_PER_BLOCK * n_rows // max(X.nnz, n_rows, 1)
    else:
        least, most = _VALUES_PER_BLOCK
        values = min(max(X.size // 32, least), most)  # a block's copy is small beside X
        size = min(values // max(n_columns, 1), 2**15)
    return split_range(n_rows, max(size, 256))


def read_block(X: Matrix, rows: slice) -> Matrix:
    """Return some rows as float64, so that sums over float32 data stay accurate."""
    block = X if rows.stop - rows.start == X.shape[0] else X[rows]
    return block.astype(np.float64, copy=False)


def matvec(X: Matrix, vector: Array) -> Array:
    """Return ``X @ vector`` in float64, without converting all of X."""
    if isinstance(X, RemoteMatrix):
        return np.concatenate(X.map([partial(matvec, vector=vector)] * len(X.chunks)))
    blocks = row_blocks(X) or [slice(0, 0)]
    return np.concatenate([read_block(X, rows) @ vector for rows in blocks])


def dense(matrix: Matrix) -> Array:
    return matrix.toarray() if sp.issparse(matrix) else matrix


def spread_rows(n_rows: int, count: int) -> Array:
    """Pick rows evenly but at no fixed stride, which periodic data would defeat."""
    if count >= n_rows:
        return np.arange(n_rows)
    cells = np.arange(count)
    return ((cells + cells * _GOLDEN_RATIO % 1) * (n_rows / count)).astype(np.intp)


def times(matrix: Matrix, values: Array) -> Array:
    """Multiply the first axis of an array of any shape by a matrix."""
    if values.ndim == 2:
        return matrix @ values
    flat = values.reshape(len(values), prod(values.shape[1:]))
    product = matrix @ flat
    return product.reshape(len(product), *values.shape[1:])
