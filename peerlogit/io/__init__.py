"""Read and write networks."""

from peerlogit.io._hif_reader import read_hif
from peerlogit.io._hif_writer import write_hif
from peerlogit.io._hyperedges import read_hyperedges

__all__ = ["read_hif", "read_hyperedges", "write_hif"]
