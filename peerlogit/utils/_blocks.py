"""Walk a matrix in blocks of rows, whether it is dense, sparse or on Dask."""

from functools import partial
from math import prod

import numpy as np
import scipy.sparse as sp

from peerlogit.utils._dask import RemoteMatrix
from peerlogit.utils._parallel import split_range, thread_map
from peerlogit.utils._typing import Array, Matrix

#: One to four megabytes: still cached when reused, yet worth a thread's while.
_VALUES_PER_BLOCK = (2**17, 2**19)
_SPARSE_VALUES_PER_BLOCK = 2**20
#: With fewer rows, Python's share of a block's time would show.
_LEAST_ROWS = 768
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
    return split_range(n_rows, max(size, _LEAST_ROWS))


def read_block(X: Matrix, rows: slice, dtype: type = np.float64) -> Matrix:
    """Return some rows, by default as float64, so that sums over them are accurate."""
    n_rows = rows.stop - rows.start
    if n_rows == X.shape[0]:
        block = X
    elif sp.issparse(X) and X.format == "csr":  # X[rows] would check every index
        starts = X.indptr[rows.start : rows.stop + 1]
        run = slice(starts[0], starts[-1])
        parts = X.data[run], X.indices[run], starts - starts[0]
        block = sp.csr_array(parts, (n_rows, X.shape[1]))
    else:
        block = X[rows]
    return block.astype(dtype, copy=False)


def take_rows(X: Matrix, rows: Array) -> Matrix:
    """Return ``X[rows]``. take is twice as fast, but would first copy a strided X."""
    return X.take(rows, axis=0) if _is_by_rows(X) else X[rows]


def _is_by_rows(X: Matrix) -> bool:
    return isinstance(X, np.ndarray) and X.flags.c_contiguous


def matvec(X: Matrix, vector: Array, n_jobs: int | None = None) -> Array:
    """Return ``X @ vector`` in float64, without converting all of X."""
    if isinstance(X, RemoteMatrix):
        return np.concatenate(X.map([partial(matvec, vector=vector)] * len(X.chunks)))
    if sp.issparse(X) and X.dtype == np.float64:  # its blocks would be copies
        return X @ vector
    product = np.empty((X.shape[0], *vector.shape[1:]))

    def fill(rows: slice) -> None:
        product[rows] = read_block(X, rows) @ vector

    list(thread_map(fill, row_blocks(X), n_jobs))
    return product


def weighted_sums(X: Matrix, weights: Array) -> Array:
    """Return ``weights @ X``, in a way that lets other threads run."""
    # dot frees the GIL, as @ does not for a short result, but copies strided rows.
    return weights.dot(X) if _is_by_rows(X) else weights @ X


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
