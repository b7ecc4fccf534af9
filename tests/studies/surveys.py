"""Weighted and clustered surveys, in which outcomes may then be hidden."""

from typing import NamedTuple

import numpy as np

from peerlogit import Hypergraph
from tests.studies.shocks import FRIENDS, draw, schools

BETA, SHARES = 0.3, (0, 0.03, 0.3)
PAIRWISE, TIES = {"interaction": "pairwise"}, {"interaction": FRIENDS}
PEOPLE = np.arange(2400)
VILLAGES = PEOPLE // 40
HOMES = Hypergraph.from_groups(PEOPLE // 4)
WEIGHTS = np.random.default_rng(0).lognormal(0, 0.6, len(PEOPLE))


class Design(NamedTuple):
    sample: object
    options: dict
    weights: object = None
    cluster: object = None


def homes(rng):
    return draw(rng, HOMES, VILLAGES, BETA, sigma=0)


def friends(sigma):
    """Two friends a person, with 30% of the ties between villages."""
    return lambda rng: schools(rng, BETA, sigma, crossing=0.3)


DESIGNS = {
    "homes, weights": Design(homes, PAIRWISE, WEIGHTS),
    "the same, clustered": Design(homes, PAIRWISE, WEIGHTS, VILLAGES),
    "ties": Design(friends(0), TIES),
    "ties across the clusters": Design(friends(0), TIES, cluster=VILLAGES),
    "the same, fixed effects": Design(friends(0.5), TIES | {"fixed_effects": "school"}),
}
