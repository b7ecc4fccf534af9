"""maketables passes over what it does not know, so a table would differ in silence."""

import re
from collections.abc import Collection, Iterable, Mapping
from inspect import signature
from typing import Any

from peerlogit.utils import first_few, warn

#: What maketables reads in ``coef_fmt``, even inside another word.
_SHORT_TOKENS = re.compile("b|se|t|p")


def warn_of_unknown_options(
    options: Mapping[str, Any],
    cell: str,
    statistics: Collection[str],
    numbers: Iterable[str],
) -> None:
    """``statistics`` and ``numbers`` are the keys of the last rows, and a cell's."""
    from maketables import ETable, MTable

    known = {*signature(ETable).parameters, *signature(MTable).parameters} - {"kwargs"}
    if unknown := [name for name in options if name not in known]:
        warn(
            f"regression_table has no option {first_few(unknown)}, so it changed "
            "nothing. It takes exponentiate=, and the options of maketables.ETable."
        )
    if unknown := [
        key for key in options.get("model_stats") or () if key not in statistics
    ]:
        warn(
            f"model_stats has {first_few(unknown)}, which these results lack, so those "
            f"rows are empty. Choose among {first_few(sorted(statistics), 30)}."
        )
    tokens = sorted(
        [*numbers, *(options.get("custom_stats") or ())], key=len, reverse=True
    )
    whole = rf"(?<!\w)(?:{'|'.join(map(re.escape, tokens))})(?!\w)(?::[^\s()\[\]*]*)?"
    rest, n_tokens = re.subn(whole, " ", cell)
    words = re.findall(r"(?<!\\)\b[A-Za-z]\w*", rest)
    if unknown := [
        each for each in words if not n_tokens or _SHORT_TOKENS.search(each)
    ]:
        warn(
            f"coef_fmt has {first_few(unknown)}, which is no number of these results. "
            "Use b, se, t, p, or an interval's ends such as ci95l and ci95u. For odds "
            "ratios, pass exponentiate=True."
        )
