"""Products of polynomials, and their derivatives. Arrays are laws × powers × items.

A short factor is multiplied in one power at a time. That is slow for two long ones,
above all in logarithms. So those are cut into blocks, within which the coefficients are
close enough to be plain numbers beside one scale. Blocks multiply as matrices.
"""

from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from peerlogit.engine.exact._semirings import Ring
from peerlogit.utils import Array

#: The widths from which blocks are faster, in logarithms and in plain numbers.
_LONG_IN_LOGS, _LONG_IN_PLAIN = 8, 48
#: A block's logarithms span at most this, so that three such spans fit in a double.
_SPAN, _LARGEST_BLOCK, _SMALLEST_BLOCK = 220.0, 32, 4


def multiply(ring: Ring, wide: Array, narrow: Array, out: Array) -> None:
    """Write out[c] = Σ_j wide[c - j] narrow[j]."""
    if logs := _in_logs(ring, narrow, wide):
        size, narrow, wide = logs
        out[:] = ring.from_log(_convolve(wide, narrow, size))
        return
    width = wide.shape[1]
    out[:, width:] = ring.zero
    ring.times(wide, narrow[:, :1], out=out[:, :width])
    for j in range(1, narrow.shape[1]):
        part = out[:, j : j + width]
        ring.add(part, ring.times(wide, narrow[:, j, None]), out=part)


def pull_back(
    ring: Ring, above: Array, wide: Array, narrow: Array
) -> tuple[Array, Array]:
    """Turn slopes in a product's coefficients into slopes in each factor's."""
    width, count = wide.shape[1], narrow.shape[1]
    if logs := _in_logs(ring, narrow, wide, above):
        size, narrow, wide, above = logs
        by_wide = _convolve(above, narrow[:, ::-1], size)[:, count - 1 :][:, :width]
        by_narrow = _correlate(above, wide, size, count)
        return ring.from_log(by_wide), ring.from_log(by_narrow)
    by_wide = ring.times(above[:, :width], narrow[:, :1])
    by_narrow = np.empty_like(narrow)
    for j in range(count):
        part = above[:, j : j + width]
        by_narrow[:, j] = ring.total(ring.times(part, wide))
        if j:
            ring.add(by_wide, ring.times(part, narrow[:, j, None]), out=by_wide)
    return by_wide, by_narrow


@np.errstate(divide="ignore", invalid="ignore")
def _in_logs(ring: Ring, narrow: Array, *others: Array) -> tuple[Any, ...]:
    """Return a block's size and the arrays' logarithms, or nothing if blocks lose."""
    if narrow.shape[1] < (_LONG_IN_PLAIN if ring.one else _LONG_IN_LOGS):
        return ()
    logs, steepest = [ring.to_log(each) for each in (narrow, *others)], 1.0
    for each in logs:
        rises = np.abs(np.diff(each, axis=1))
        steepest = rises.max(where=rises < np.inf, initial=steepest)
    size = min(int(_SPAN / steepest), _LARGEST_BLOCK)
    return (size, *logs) if size >= _SMALLEST_BLOCK else ()


def _blocks(
    logs: Array, size: int, count: int, width: int, before: int = 0
) -> tuple[Array, Array]:
    """Cut out ``count`` windows, ``size`` apart, from ``before`` places before 0.

    Return laws × items × windows × ``width`` of numbers up to 1, and the log scales.
    """
    length = (count - 1) * size + width
    padded, kept = (
        np.empty((len(logs), logs.shape[2], length)),
        logs[:, : length - before],
    )
    padded[..., :before] = padded[..., before + kept.shape[1] :] = -np.inf
    padded[..., before : before + kept.shape[1]] = kept.swapaxes(1, 2)
    windows = sliding_window_view(padded, width, axis=2)[:, :, ::size]
    scales = windows.max(axis=3, keepdims=True).clip(-1e300)  # an empty one stays 0
    numbers = windows - scales
    return np.exp(numbers, out=numbers), scales


def _as_logs(numbers: Array, scales: Array, count: int) -> Array:
    """Join scaled blocks end to end, as laws × powers × items."""
    with np.errstate(divide="ignore"):
        logs = np.log(numbers, out=numbers)
    logs += scales
    return logs.reshape(*logs.shape[:2], -1)[..., :count].swapaxes(1, 2)


def _convolve(wide: Array, narrow: Array, size: int) -> Array:
    """Return the logarithms of Σ_j wide[c - j] narrow[j], given the factors'."""
    reach = min(size, narrow.shape[1])
    n_wide, n_narrow = (
        -(-(wide.shape[1] + reach - 1) // size),
        -(-narrow.shape[1] // size),
    )
    windows, scales = _blocks(wide, size, n_wide, size + reach - 1, reach - 1)
    factors, own_scales = _blocks(narrow, size, n_narrow, reach)
    peaks = np.full((*scales.shape[:2], n_wide + n_narrow - 1, 1), -np.inf)
    for j in range(n_narrow):
        part = peaks[:, :, j : j + n_wide]
        np.maximum(part, scales + own_scales[:, :, j, None], out=part)
    # Place u of a window meets place v + reach - 1 - u of the factor, in the sum for v.
    # Between zeros, those places are a run that slides along with u.
    padded = np.zeros((*factors.shape[:3], 2 * size + reach - 2))
    padded[..., size - 1 : size - 1 + reach] = factors
    shifted = sliding_window_view(padded, size, axis=3)[:, :, :, ::-1]
    sums = np.zeros((*peaks.shape[:3], size))
    for j in range(n_narrow):
        run = slice(j, j + n_wide)
        products = windows @ shifted[:, :, j].copy()
        products *= np.exp(scales + own_scales[:, :, j, None] - peaks[:, :, run])
        sums[:, :, run] += products
    return _as_logs(sums, peaks, wide.shape[1] + narrow.shape[1] - 1)


def _correlate(above: Array, wide: Array, size: int, count: int) -> Array:
    """Return the logarithms of Σ_i above[i + j] wide[i], for each j below ``count``."""
    reach = min(size, count)
    n_wide, n_narrow = -(-wide.shape[1] // size), -(-count // size)
    windows, scales = _blocks(above, size, n_wide + n_narrow - 1, size + reach - 1)
    factors, own_scales = _blocks(wide, size, n_wide, size)
    sums = np.empty((*factors.shape[:2], n_narrow, reach))
    peaks = np.empty((*sums.shape[:3], 1))
    for j in range(n_narrow):
        both = scales[:, :, j : j + n_wide] + own_scales
        peaks[:, :, j] = both.max(axis=2)
        weighted = factors * np.exp(both - peaks[:, :, j, None])
        products = weighted.swapaxes(2, 3) @ windows[:, :, j : j + n_wide]
        diagonals = sliding_window_view(products, reach, axis=3)
        sums[:, :, j] = np.einsum("wiuuv->wiv", diagonals)
    return _as_logs(sums, peaks, count)
