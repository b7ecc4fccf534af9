"""The coefficients' covariance by each method, and the delta method."""

from peerlogit.inference.covariance._cluster_labels import read_clusters
from peerlogit.inference.covariance._clusters import (
    ENOUGH_CLUSTERS,
    Clusters,
    crossing_products,
)
from peerlogit.inference.covariance._delta_method import Uncertainty
from peerlogit.inference.covariance._independent_groups import (
    count_independent_groups,
    groups_needed,
)
from peerlogit.inference.covariance._sandwich import Information

__all__ = [
    "ENOUGH_CLUSTERS",
    "Clusters",
    "Information",
    "Uncertainty",
    "count_independent_groups",
    "crossing_products",
    "groups_needed",
    "read_clusters",
]
