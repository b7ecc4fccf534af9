"""What all results share: their table as text, HTML, LaTeX and a plot."""

from peerlogit.inference.results._report import Report, two_sided_p

__all__ = ["Report", "two_sided_p"]
