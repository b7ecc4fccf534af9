"""Slips in a panel that is about to be fitted, each of which gets a warning."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from peerlogit.formula._parsing import Parsed
from peerlogit.formula.panel._panel import Panel
from peerlogit.network import DEFAULT_LAYER
from peerlogit.utils import as_column, first_few, show, warn

#: A wave with less than this share of the largest one's rows may be a mistyped time.
_STRAY_SHARE = 0.05


def check_panel(panel: Panel, parsed: Parsed, params: Mapping[str, Any]) -> None:
    """``params`` are those for the estimator."""
    _check_effects(panel, parsed, params)
    _check_waves_of_ties(panel, parsed)
    _check_ids_of_ties(panel)
    if parsed.sides.lags or panel.absorbing:
        _check_stray_waves(panel)


def _check_effects(panel: Panel, parsed: Parsed, params: Mapping[str, Any]) -> None:
    sides, waves = parsed.sides, panel.waves
    has_memory = panel.absorbing or any(map(sides.reads_outcome, sides.lags))
    if has_memory and params.get("fixed_effects") == panel.id:
        warn(
            "Fixed effects for people are biased in a short panel, where the model has "
            f"a lagged outcome or absorbing=True. This one has {len(waves)} waves. "
            f"Drop the fixed effects and use summarize(cluster={panel.id!r}), or drop "
            "the lag."
        )
    for kind in ("fixed_effects", "random_effects"):
        name = params.get(kind)
        if name == DEFAULT_LAYER and len(panel.groups) == 1 and not panel.ties:
            name = str(panel.groups[0])
        if len(waves) > 1 and name in panel.layers_in_each_wave:
            warn(
                f"{name!r} is also one of groups=, so {kind} gives it an effect in "
                "each wave, which does not last. What lasts can then pass for "
                "influence, as in a lagged peer_mean. For a lasting effect, copy the "
                f"column, as with data.assign(place=data[{name!r}]), and pass "
                f"{kind}='place'."
            )


def _check_waves_of_ties(panel: Panel, parsed: Parsed) -> None:
    sides, waves = parsed.sides, panel.waves
    has_outcome = panel.table[panel.outcome].notna().all(axis=1).to_numpy()
    for name, ties in panel.placed_ties.items():
        lacking = np.intersect1d(ties.waves_without, waves.numbers[has_outcome])
        if len(lacking := lacking[lacking >= min(len(sides.lags), 1)]):
            warn(
                f"The ties of {name!r} have no rows for the wave(s) "
                f"{first_few(waves.labels[lacking])}. A wave after the last that has "
                "ties keeps those, and any other has none. Add the rows, or drop the "
                f"ties' column {panel.time!r} to use them in every wave."
            )


def _check_ids_of_ties(panel: Panel) -> None:
    """Ties that count from 0 beside ids from 1 join everyone to the wrong people."""
    ids = panel.waves.ids
    for name, table in panel.ties.items() if ids.dtype.kind == "i" else ():
        ends = np.append(*(as_column(table[end], name) for end in ("source", "target")))
        if ends.dtype.kind not in "if" or not len(ends):
            continue
        for shift in (-1, 1):
            has_range = (ends.min(), ends.max()) == (
                ids.min() + shift,
                ids.max() + shift,
            )
            if has_range and np.isin(ends - shift, ids).all():
                warn(
                    f"The ties of {name!r} count from {ends.min():g} to "
                    f"{ends.max():g}, but the ids from {ids.min()} to {ids.max()}. If "
                    "they are the same people, every tie joins the wrong two. "
                    f"Add {-shift} to both ends of the ties."
                )


def _check_stray_waves(panel: Panel) -> None:
    """A few rows between two waves are a wave, in which everyone else is missing."""
    counts = np.bincount(panel.waves.numbers)
    is_small = counts < _STRAY_SHARE * counts.max()
    first, last = np.flatnonzero(~is_small)[[0, -1]]
    if len(stray := first + np.flatnonzero(is_small[first:last])):
        warn(
            f"The wave {show(panel.waves.labels[stray[0]])} has only "
            f"{counts[stray[0]]} row(s), where others have up to {counts.max()}. "
            "Everyone else lacks that wave, so in the next one they lack their lags, "
            f"and do not count. If it is mistyped, correct the column {panel.time!r}."
        )
