"""Write a column of numbers in one style, to the digits that mean something."""

from collections.abc import Mapping

import numpy as np

from peerlogit.utils import Array

NO_VALUE = "-"
_LEAST_P, _LARGEST_RATIO = 1e-4, 1e6
#: A column that needs more digits than this, on either side of the point, gets
#: exponents.
_MOST_DIGITS = 9


def decimals_for(intervals: Array) -> int | None:
    """Return the decimals that show the narrowest of rows × 2 intervals to about 1%."""
    widths = intervals[:, 1] - intervals[:, 0]
    widths = widths[widths > 1e-12 * np.nan_to_num(widths, posinf=0).max(initial=0)]
    if not len(widths):
        return None
    # Readers expect three decimals of a coefficient, however wide its interval.
    least = 3 if widths.min() < 10 else 1
    return max(int(np.ceil(1.6 - np.log10(widths.min()))), least)


def format_column(name: str, values: Array, decimals: int | None) -> list[str]:
    """``decimals`` is for the columns in the units of the table's intervals."""
    if values.dtype.kind != "f":
        return list(map(str, values))
    if name == "p_value":
        texts = [
            f"<{_LEAST_P:.4f}" if each < _LEAST_P else f"{each:.4f}" for each in values
        ]
    elif name == "odds_ratio":
        texts = [_ratio(each, max((decimals or 0) - 1, 3)) for each in values]
    else:
        style = _style(values, 2 if name == "z" else decimals)
        texts = [format(each, style) for each in values]
    return [
        NO_VALUE if np.isnan(each) else text
        for each, text in zip(values, texts, strict=True)
    ]


def _ratio(value: float, decimals: int) -> str:
    if value > _LARGEST_RATIO:
        return f">{_LARGEST_RATIO:.0f}"
    return (
        f"{value:.2g}" if value < 0.01 else f"{value:.{min(decimals, _MOST_DIGITS)}f}"
    )


def with_their_digits(estimates: Array, errors: Array) -> tuple[list[str], list[str]]:
    """Write each row to three decimals, or to as many as its own error needs."""
    rounding = 1e-12 * np.nan_to_num(np.abs([estimates, errors])).max(initial=0)
    texts = []
    for pair in np.column_stack([estimates, errors]):
        size = next((each for each in np.abs(pair[::-1]) if each > rounding), 1.0)
        decimals = max(int(np.ceil(1 - np.log10(size))), 3)
        texts.append(format_column("estimate", pair, decimals))
    return [each[0] for each in texts], [each[1] for each in texts]


def _style(values: Array, decimals: int | None) -> str:
    sizes = np.abs(values[np.isfinite(values)])
    largest = sizes.max(initial=0)
    if decimals is None:
        smallest = sizes[sizes > 1e-12 * largest].min(initial=1)
        decimals = max(4 if largest < 100 else 1, int(np.ceil(2 - np.log10(smallest))))
    is_plain = decimals <= _MOST_DIGITS and largest < 10**_MOST_DIGITS
    return f"z.{decimals}f" if is_plain else "z.2e"


def interval_texts(name: str, ends: Array, decimals: int | None) -> list[str]:
    """Write rows × 2 ends in brackets, or "" where there are none."""
    pairs = zip(*(format_column(name, each, decimals) for each in ends.T), strict=True)
    return [
        "" if lower == NO_VALUE else f"[{lower}, {upper}]" for lower, upper in pairs
    ]


def with_their_intervals(
    numbers: Mapping[str, Array], level: float
) -> tuple[list[str], list[str]]:
    """Write each of a table's estimates, and its interval to the same digits."""
    ends = [numbers[f"ci{100 * level:.7g}{side}"] for side in "lu"]
    estimates, intervals = [], []
    for row in np.column_stack([numbers["b"], *ends]):
        decimals = decimals_for(row[None, 1:]) or 3
        estimates += format_column("estimate", row[:1], decimals)
        intervals += interval_texts("estimate", row[None, 1:], decimals)
    return estimates, intervals
