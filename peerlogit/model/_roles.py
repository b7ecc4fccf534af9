"""What a row counts for. A fit, a prediction, an effect and a forecast all go by this.

==========  =================  =======================  ===========  =========
role        in the likelihood  informs a random effect  can respond  is a peer
==========  =================  =======================  ===========  =========
counted     yes                yes                      yes          yes
hidden      averaged over      no                       yes          yes
given       no                 no                       no           yes
incomplete  no                 see ``with_roles``       yes          yes
==========  =================  =======================  ===========  =========

A sample weight of 0 is no role. Such a row has its own covariates, so its outcome is
conditioned on, and still informs a random effect.
"""

from dataclasses import replace

import numpy as np

from peerlogit.model._joint_law import Law, MixedLaw
from peerlogit.utils import Array

COUNTED, HIDDEN, GIVEN, INCOMPLETE = range(4)


def roles_of(is_given: Array, is_complete: Array, has_outcome: Array) -> Array:
    """Give each row its role. A given row is one that the model does not explain."""
    reasons = [is_given, ~is_complete, ~has_outcome]
    return np.select(reasons, [GIVEN, INCOMPLETE, HIDDEN], COUNTED).astype(np.int8)


def weights_of(roles: Array | None, weights: Array | None) -> Array | None:
    """Return each row's weight in a likelihood or a mean; None if all are 1."""
    if roles is None or not (is_only_a_peer := roles >= GIVEN).any():
        return weights
    return np.where(is_only_a_peer, 0.0, 1.0 if weights is None else weights)


def with_roles(law: Law, roles: Array | None, shift: float) -> Law:
    """Say whose outcomes inform a random effect, given each node's role.

    An incomplete row's h is a guess, by which its outcome would mislead. Without a peer
    term it is simply not heard. With one it must be, or what it shows of its group's
    shock would be read as a pull on its peers. ``shift`` then makes the h of such rows
    right on average.
    """
    if roles is None or not isinstance(law, MixedLaw):
        return law
    is_incomplete = roles == INCOMPLETE
    is_silent = (roles == GIVEN) | (is_incomplete & ~law.table.is_active.any())
    shocks = law.shocks._replace(is_silent=is_silent)
    return replace(law, h=law.h + shift * is_incomplete, shocks=shocks)
