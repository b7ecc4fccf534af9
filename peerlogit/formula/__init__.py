"""Models from a table and a formula. It needs the extra ``formula``."""

from peerlogit.formula._fit_formula import fit

__all__ = ["fit"]
