"""Can this fit be trusted?

Each function takes a fitted estimator, a Pipeline that ends in one, or a fitted search,
and then the X that it was fitted on.
"""

from peerlogit.diagnostics._assumptions import Diagnosis, diagnose
from peerlogit.diagnostics._goodness import GoodnessOfFit, goodness_of_fit
from peerlogit.diagnostics._reduced_form import ReducedFormTest, reduced_form_test
from peerlogit.diagnostics._sensitivity import Sensitivity, sensitivity

__all__ = [
    "Diagnosis",
    "GoodnessOfFit",
    "ReducedFormTest",
    "Sensitivity",
    "diagnose",
    "goodness_of_fit",
    "reduced_form_test",
    "sensitivity",
]
