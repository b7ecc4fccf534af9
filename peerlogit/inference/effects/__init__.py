"""How outcomes respond to a change, on which every effect is built."""

from peerlogit.inference.effects._analysis import Analysis

__all__ = ["Analysis"]
