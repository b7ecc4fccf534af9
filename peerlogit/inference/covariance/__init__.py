"""The coefficients' covariance by each method, and the delta method."""

from peerlogit.inference.covariance._cluster_labels import read_clusters
from peerlogit.inference.covariance._clusters import (
    ENOUGH_CLUSTERS,
    count_clusters,
    crossing_products,
    outer_products,
)
from peerlogit.inference.covariance._delta_method import Uncertainty
from peerlogit.inference.covariance._independent_groups import (
    ENOUGH_GROUPS,
    count_independent_groups,
)
from peerlogit.inference.covariance._sandwich import Information

__all__ = [
    "ENOUGH_CLUSTERS",
    "ENOUGH_GROUPS",
    "Information",
    "Uncertainty",
    "count_clusters",
    "count_independent_groups",
    "crossing_products",
    "outer_products",
    "read_clusters",
]
