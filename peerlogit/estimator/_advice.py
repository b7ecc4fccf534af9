"""What a warning tells the user to do, in the parameters that their class has."""

from collections.abc import Mapping
from typing import NamedTuple


class Advice(NamedTuple):
    """A cure for each fault."""

    #: For a runaway of each kind of parameter, by its name in ``Coefficients``.
    separation: Mapping[str, str]
    convergence: str
    few_known: str
    dummies: str
    #: Said after any advice on chains that have not mixed.
    chains: str


_DEGREE = "For a degree, set fit_degree=False, or merge the groups of a rare size."
_URN = "To predict, use interaction='urn', which counts known outcomes only."

LINEAR_ADVICE = Advice(
    separation={
        "coef": "Drop or merge such columns, or set a finite C or a coef_bound.",
        "degree": _DEGREE,
        "sigma": "For a random effect, use larger groups, or drop random_effects.",
        "beta": "For a peer effect, set a beta_bound or choose another interaction.",
    },
    convergence="Raise max_iter, standardise X, or set a smaller C.",
    few_known="Hold it with a beta_bound, use fewer columns, or get more outcomes.",
    dummies="Drop them, add those groups as a layer, and name it in fixed_effects= (or "
    "in random_effects=, if they are the peer groups themselves).",
    chains="",
)
CLASSIFIER_ADVICE = Advice(
    separation={"coef": "Drop or merge such columns.", "degree": _DEGREE, "beta": _URN},
    convergence=f"Standardise X. {_URN}",
    few_known=_URN,
    dummies="Drop them, and make those groups a layer of their own.",
    chains=f" {_URN}",
)
