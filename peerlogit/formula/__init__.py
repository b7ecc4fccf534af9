"""Models from a table and a formula. It needs the extra ``formula``."""

from peerlogit.formula._fit_formula import fit
from peerlogit.formula.panel._forecast import Forecast, forecast

__all__ = ["Forecast", "fit", "forecast"]
