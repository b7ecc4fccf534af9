"""The table behind every result, and its views."""

from peerlogit.inference.results._axes import as_plain_text
from peerlogit.inference.results._effect_table import (
    EffectTable,
    Parts,
    columns_of,
    draw_bars,
    end_columns,
)
from peerlogit.inference.results._report import (
    CLASS_NOT_RECORDED,
    Report,
    check_level,
    intervals,
    two_sided_p,
)

__all__ = [
    "CLASS_NOT_RECORDED",
    "EffectTable",
    "Parts",
    "Report",
    "as_plain_text",
    "check_level",
    "columns_of",
    "draw_bars",
    "end_columns",
    "intervals",
    "two_sided_p",
]
