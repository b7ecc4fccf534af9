"""Can this fit be trusted?

Each function takes a fitted estimator, a Pipeline that ends in one, or a fitted search,
and then the X that it was fitted on.
"""

from peerlogit.diagnostics._assumptions import diagnose
from peerlogit.diagnostics._goodness import goodness_of_fit

__all__ = ["diagnose", "goodness_of_fit"]
