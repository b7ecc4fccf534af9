"""The public ``HypergraphIsingSampler``."""

from peerlogit.sampling._sampler import HypergraphIsingSampler

__all__ = ["HypergraphIsingSampler"]
