"""Hashes of columns and of rows, which stay the same in any container or process."""

import hashlib
import numbers
from collections.abc import Iterable
from decimal import Decimal
from typing import Any

import numpy as np
import scipy.sparse as sp

from peerlogit.utils import Array, Matrix, as_column, distinct_values, table_columns

# Saved models hold these hashes, so the constants, SplitMix64's, can never change.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_ROUNDS = (30, np.uint64(0xBF58476D1CE4E5B9)), (27, np.uint64(0x94D049BB133111EB))


def hash_column(column: Any) -> Array:
    """Hash each value for what it means: 7, 7.0 and a decimal 7 are the same."""
    values = as_column(column, "X")
    hashes = _hash_as_floats(values)
    # Floats merge the integers that are too long for them, as ids often are.
    if values.dtype.kind in "iu":
        is_long = (values >= 2**53) | (values <= -(2**53))
        hashes[is_long] = mixed(values[is_long])
    elif values.dtype == object and int in set(map(type, values)):
        rows = [at for at, x in enumerate(values) if type(x) is int and abs(x) >= 2**53]
        hashes[rows] = mixed(values[rows] % 2**64)
    return hashes


def _hash_as_floats(column: Any) -> Array:
    values = as_column(column, "X")
    if values.dtype.kind in "biuf":
        return hash_numbers(values)
    try:
        codes, distinct = distinct_values(values, "X")
    except TypeError:  # lists or mappings, as some transformers take
        codes, distinct = np.arange(len(values)), values
    hashes = np.fromiter(map(_hash_value, distinct.tolist()), np.uint64, len(distinct))
    return np.append(hashes, hash_numbers(np.array([np.nan])))[codes]


def hash_numbers(values: Array) -> Array:
    """Return the bits of each number, with one spelling of 0 and of NaN."""
    floats = values.astype(np.float64) + 0.0
    floats[np.isnan(floats)] = np.nan
    return floats.view(np.uint64)


def _hash_value(value: Any) -> int:
    if isinstance(value, numbers.Real | Decimal | np.bool_):
        return int(hash_numbers(np.array([float(value)]))[0])
    text = str(value).encode(errors="backslashreplace")
    return int.from_bytes(hashlib.sha256(text).digest()[:8])


def mixed(bits: Array) -> Array:
    """Scramble 64-bit integers, so that close ones lie far apart."""
    bits = bits.astype(np.uint64) + _GOLDEN
    for shift, factor in _ROUNDS:
        bits = (bits ^ (bits >> np.uint64(shift))) * factor
    return bits ^ (bits >> np.uint64(31))


def hash_rows(columns: Iterable[Array]) -> Array:
    """Hash each row of some columns of integers, of which there is at least one."""
    hashes = np.zeros(1, dtype=np.uint64)
    for column in columns:
        hashes = mixed(hashes ^ column.astype(np.uint64))
    return hashes


def hash_edges(indptr: Array, members: Array) -> Array:
    """Hash each edge's set of members, whatever their order."""
    return np.add.reduceat(mixed(members), indptr[:-1]).view(np.int64)


def hash_scores(scores: Array) -> Array:
    """Hash each row's scores, without the last digits, which depend on the batch."""
    rounded = np.round(scores.reshape(len(scores), -1) * 2.0**30)
    return hash_rows(map(hash_numbers, rounded.T))


def stand_in(X: Any) -> tuple[Matrix, Array]:
    """Return a matrix that changes where any table does, and a number for each row.

    A table of text, categories and gaps can then be recognised as a numeric one is.
    """
    if sp.issparse(X):
        matrix = sp.csr_array(X, dtype=float, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        cells = hash_rows([matrix.indices, hash_numbers(matrix.data)])
        matrix.data = _as_fraction(cells)
        sums = np.append(np.uint64(0), np.cumsum(cells))
        return matrix, _as_fraction(np.diff(sums[matrix.indptr]))
    if len(X.shape) > 2:
        X = np.reshape(X, (len(X), -1))
    named = table_columns(X)
    columns = [_hash_as_floats(c) for _, c in ([("X", X)] if named is None else named)]
    columns = columns or [np.zeros(X.shape[0], dtype=np.uint64)]
    matrix = np.column_stack([_as_fraction(mixed(each)) for each in columns])
    return matrix, _as_fraction(hash_rows(columns))


def _as_fraction(hashes: Array) -> Array:
    return hashes / 2.0**64
