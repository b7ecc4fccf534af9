"""Arithmetic on masses, held either as they are or as logarithms."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from peerlogit.model import log_normaliser
from peerlogit.utils import Array

#: Masses that span less than e to this power keep 48 spare digits in float64.
_WIDEST_PLAIN_RANGE = 600.0
_LARGEST_DRIVE = 350.0  # exp(2 t) stays finite
_LEAST_LOG_RATIO = -50.0  # lost in any sum, and exp is slow where it underflows


class Ring(NamedTuple):
    """How to add and multiply masses, and how to convert them."""

    zero: float
    one: float
    add: Callable[..., Array]  # of two arrays, with an optional out=
    total: Callable[[Array], Array]  # along the second axis
    times: np.ufunc
    divide: np.ufunc
    from_log: Callable[[Array], Array]
    to_log: Callable[[Array], Array]
    to_plain: Callable[[Array], Array]
    #: The masses of a negative and of a positive outcome under a drive.
    chances: Callable[[Array], tuple[Array, Array]]


def _plain_chances(drive: Array) -> tuple[Array, Array]:
    against = np.exp(-2 * np.clip(drive, -_LARGEST_DRIVE, _LARGEST_DRIVE))
    positive = 1 / (1 + against)
    return against * positive, positive


def _log_chances(drive: Array) -> tuple[Array, Array]:
    normaliser = log_normaliser(drive)
    return -drive - normaliser, drive - normaliser


def _log_add(first: Array, second: Array, out: Array | None = None) -> Array:
    """Do what ``np.logaddexp`` does, in ufuncs that take several numbers at once."""
    ratios, larger = np.minimum(first, second), np.maximum(first, second, out=out)
    with np.errstate(invalid="ignore"):  # where both are zero, which fmax mends
        ratios -= larger
    np.exp(np.fmax(ratios, _LEAST_LOG_RATIO, out=ratios), out=ratios)
    return np.add(larger, np.log1p(ratios, out=ratios), out=larger)


def _log_total(logs: Array) -> Array:
    largest = logs.max(axis=1)
    with np.errstate(invalid="ignore"):
        ratios = np.fmax(logs - largest[:, None], _LEAST_LOG_RATIO)
    return largest + np.log(np.exp(ratios, out=ratios).sum(axis=1))


_PLAIN = Ring(
    zero=0.0,
    one=1.0,
    add=np.add,
    total=partial(np.sum, axis=1),
    times=np.multiply,
    divide=np.divide,
    from_log=np.exp,
    to_log=np.log,
    to_plain=np.asarray,
    chances=_plain_chances,
)
_LOG = Ring(
    zero=-np.inf,
    one=0.0,
    add=_log_add,
    total=_log_total,
    times=np.add,
    divide=np.subtract,
    from_log=np.asarray,
    to_log=np.asarray,
    to_plain=np.exp,
    chances=_log_chances,
)


def ring_for(log_range: float) -> Ring:
    """Use logarithms, which are much slower, only where masses may underflow."""
    return _PLAIN if log_range < _WIDEST_PLAIN_RANGE else _LOG
