import os
import warnings

import pytest

from benchmarks import real_data
from peerlogit.datasets import make_peer_classification


@pytest.fixture(scope="session")
def reference():
    if not os.environ.get(real_data.VARIABLE):
        pytest.skip(f"{real_data.VARIABLE} is not set")
    return real_data


@pytest.fixture
def data():
    """A small network with a strong peer effect."""
    # It is pairwise, and tests of other things fit it with the default interaction.
    warnings.filterwarnings("ignore", "Members of the groups")
    return make_peer_classification(
        240, 3, edge_size=3, degree=1, beta=0.6, interaction="pairwise", random_state=0
    )
