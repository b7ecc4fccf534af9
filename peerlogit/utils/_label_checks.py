"""Labels that may not mean what they say: rounded ids, and codes for no group."""

import re

import numpy as np

from peerlogit.utils._messages import show, warn
from peerlogit.utils._typing import Array

#: How software writes a missing value as text.
_MISSING_TEXT = re.compile(r"nan|NaN|NAN|NaT|NA|#?[Nn]/[Aa]|<NA>|None|null|NULL|\\N|\.")
#: What surveys write for no answer. These may be real labels, so their size decides.
_MISSING_CODE = re.compile(
    r"(-[0-9]+|0|9+[6-9]|7{2,}|8{2,})(\.0*)?|[-?]+|na|none|unknown|missing|refused|other"
    r"|don'?t know|not (applicable|available|stated)",
    re.IGNORECASE,
)
#: A label such as 999 is suspect if its group is this many times the largest plain one.
#: Among fewer groups no size is usual, and only the largest few can be suspects.
_SUSPECT_RATIO, _FEWEST_GROUPS, _LARGEST_EXAMINED = 4, 6, 8


def warn_if_rounded(ids: Array, name: str) -> None:
    """Warn of ids that are floats too large to tell neighbouring integers apart."""
    if ids.dtype == object:
        if not any(issubclass(kind, float) for kind in set(map(type, ids))):
            return
        ids = np.array([each for each in ids if isinstance(each, float)])
    if ids.dtype.kind != "f":
        return
    bits = np.finfo(ids.dtype).nmant + 1
    if (np.isfinite(ids) & (np.abs(ids) >= 2.0**bits)).any():
        warn(
            f"Some ids in {name} are floats of 2**{bits} or more, so they may have "
            "been rounded into each other. Read them as text or as integers; in "
            "pandas, dtype='Int64' allows gaps."
        )


def usual_size(names: Array, sizes: Array) -> float:
    """Return the size of the largest group that is surely one, or inf among too few."""
    if len(names) < _FEWEST_GROUPS:
        return np.inf
    texts = _largest(names, sizes)
    return max(
        (
            sizes[at]
            for at, text in texts.items()
            if not (_MISSING_CODE.fullmatch(text) or _MISSING_TEXT.fullmatch(text))
        ),
        default=np.inf,
    )


def warn_of_missing_codes(
    names: Array, sizes: Array, usual: float, n_rows: int
) -> None:
    """Warn of each group that looks like the people who have none."""
    suspects = []
    if names.dtype.kind in "OU":
        suspects = [
            at
            for at, name in enumerate(names.tolist())
            if isinstance(name, str) and len(name) < 8
            if _MISSING_TEXT.fullmatch(name.strip()) and sizes[at] > 1
        ]
    for at, text in _largest(names, sizes).items():
        # A negative label among positive ones is evidence in itself.
        ratio = 1 if text.startswith("-") else _SUSPECT_RATIO
        if _MISSING_CODE.fullmatch(text) and sizes[at] > ratio * usual:
            suspects.append(at)
    for at in dict.fromkeys(suspects):
        warn(
            f"The group {show(names[at])} has {sizes[at]} of the {n_rows} rows, and "
            "its label looks like a code for a missing value. They were made peers of "
            "each other. If they are in no group, replace it with None or NaN; if it "
            "is a real group, give it another name."
        )


def _largest(names: Array, sizes: Array) -> dict[int, str]:
    """Return the largest groups' names as text, by their places."""
    count = min(_LARGEST_EXAMINED, len(names))
    largest = np.argpartition(sizes, -count)[-count:].tolist() if count else []
    return {at: str(names[at]).strip() for at in largest}
