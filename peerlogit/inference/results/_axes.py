"""What every plot does to its matplotlib Axes."""

from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from peerlogit.utils import optional_module

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def new_axes(height: float) -> "Axes":
    advice = "plot needs matplotlib: install peerlogit's 'plot' extra."
    pyplot = optional_module("matplotlib.pyplot", advice)
    return pyplot.subplots(figsize=(7.5, height), layout="constrained")[1]


def as_plain_text(text: str, ax: "Axes") -> str:
    """Escape dollar signs. Turning maths off is forgotten when ticks are remade."""
    return text.replace("$", r"\$") if ax.title.get_parse_math() else text


def set_ratio_axis(ax: "Axes") -> None:
    """Make the horizontal axis logarithmic, with plain numbers such as 0.5 and 2."""
    from matplotlib import ticker

    ax.set_xscale("log")
    decades = np.log10(ax.get_xlim()[1] / ax.get_xlim()[0])
    locator = ticker.LogLocator(subs=(1,) if decades > 2 else (1, 2, 5))
    ax.xaxis.set_major_locator(ticker.AutoLocator() if decades < 1 else locator)
    ax.xaxis.set_major_formatter("{x:g}")
    ax.xaxis.set_minor_locator(ticker.NullLocator())


def relabel(ax: "Axes", labels: Mapping[str, str]) -> None:
    """Replace whole axis labels and legend entries, and the names in the title."""
    legend = ax.get_legend()
    for text in (
        ax.xaxis.label,
        ax.yaxis.label,
        *(legend.get_texts() if legend else ()),
    ):
        if text.get_text() in labels:
            text.set_text(as_plain_text(labels[text.get_text()], ax))
    title = ax.get_title()
    for name, label in labels.items():
        name, label = (as_plain_text(str(each), ax) for each in (name, label))
        # A title has a treatment before its levels, and a layer in quotes.
        title = title.replace(f" {name} (", f" {label} (").replace(f"'{name}'", label)
    ax.set_title(title)
