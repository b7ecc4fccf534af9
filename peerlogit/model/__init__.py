"""The maths: the conditional law, the interactions, the local field, the joint law."""

from peerlogit.model._conditional_law import (
    CERTAIN_DRIVE,
    ISING,
    UNKNOWN,
    Family,
    Potts,
    conditional_mean,
    conditional_variance,
    directions,
    family_of,
    log_normaliser,
    log_odds,
    outcomes_of,
    signs_of,
)
from peerlogit.model._interactions import (
    InteractionTable,
    by_layer,
    check_interaction,
    tabulate,
    warn_if_parity,
)
from peerlogit.model._joint_law import Law, MixedLaw, Shocks
from peerlogit.model._local_field import (
    as_outcomes,
    edge_entries,
    edge_terms,
    local_field,
    mean_field,
)
from peerlogit.model._terms import Grouping, Structure, Terms, find_layer

__all__ = [
    "CERTAIN_DRIVE",
    "ISING",
    "UNKNOWN",
    "Family",
    "Grouping",
    "InteractionTable",
    "Law",
    "MixedLaw",
    "Potts",
    "Shocks",
    "Structure",
    "Terms",
    "as_outcomes",
    "by_layer",
    "check_interaction",
    "conditional_mean",
    "conditional_variance",
    "directions",
    "edge_entries",
    "edge_terms",
    "family_of",
    "find_layer",
    "local_field",
    "log_normaliser",
    "log_odds",
    "mean_field",
    "outcomes_of",
    "signs_of",
    "tabulate",
    "warn_if_parity",
]
