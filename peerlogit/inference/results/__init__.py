"""The table behind every result, and its views."""

from peerlogit.inference.results._report import (
    CLASS_NOT_RECORDED,
    Report,
    as_plain_text,
    check_level,
    intervals,
    two_sided_p,
)

__all__ = [
    "CLASS_NOT_RECORDED",
    "Report",
    "as_plain_text",
    "check_level",
    "intervals",
    "two_sided_p",
]
