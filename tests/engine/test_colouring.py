import numpy as np
import pytest
import scipy.sparse as sp

from peerlogit.engine.mcmc._colouring import colour
from tests import oracles


@pytest.mark.parametrize("largest", [2, 5, 150])
@pytest.mark.parametrize("seed", range(3))
def test_no_edge_holds_two_nodes_of_a_colour(largest, seed):
    edges, _ = oracles.random_edges(np.random.default_rng(seed), 300, 200, largest)
    incidence = np.zeros((len(edges), 300), dtype=np.int8)
    for row, edge in zip(incidence, edges, strict=True):
        row[edge] = 1
    colours = colour(sp.csr_array(incidence), sp.csc_array(incidence))
    assert all(len(set(colours[edge])) == len(edge) for edge in edges)
