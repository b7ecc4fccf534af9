"""Arithmetic on masses, held either as they are or as logarithms."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from peerlogit.utils import Array

#: Masses that span less than e to this power keep 48 spare digits in float64.
_WIDEST_PLAIN_RANGE = 600.0
_LARGEST_DRIVE = 350.0  # exp(2 t) stays finite


class Ring(NamedTuple):
    """How to add and multiply masses, and how to convert them."""

    zero: float
    one: float
    add: np.ufunc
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
    return -np.logaddexp(0, 2 * drive), -np.logaddexp(0, -2 * drive)


_PLAIN = Ring(
    zero=0.0,
    one=1.0,
    add=np.add,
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
    add=np.logaddexp,
    times=np.add,
    divide=np.subtract,
    from_log=np.asarray,
    to_log=np.asarray,
    to_plain=np.exp,
    chances=_log_chances,
)


def ring_for(log_range: float) -> Ring:
    """Use logarithms, which are ten times slower, only where masses may underflow."""
    return _PLAIN if log_range < _WIDEST_PLAIN_RANGE else _LOG
