import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from peerlogit.datasets import make_peer_classification


@pytest.mark.parametrize(("edge_size", "degree"), [(2, 1), (3, 4), (6, 2)])
def test_the_data_meet_the_papers_assumptions(edge_size, degree):
    X, y, H = make_peer_classification(
        3000, 4, edge_size=edge_size, degree=degree, random_state=0
    )
    assert (X.shape, set(y)) == ((3000, 4), {-1, 1})
    assert H.n_edges == 3000 * degree // edge_size
    assert_allclose(H.degrees, 1)
    assert_allclose(np.linalg.eigvalsh(X.T @ X / 3000), 1, atol=0.1)


def test_a_seed_repeats_the_data():
    first, second = (make_peer_classification(random_state=3) for _ in range(2))
    assert_array_equal(first[1], second[1])
