import os
import warnings

import pytest
from threadpoolctl import threadpool_limits

from benchmarks import real_data
from peerlogit.datasets import make_peer_classification
from peerlogit.engine.exact import _choice_of_method as _exact


@pytest.fixture(scope="session", autouse=True)
def one_thread_for_each_worker():
    """Idle BLAS threads spin, and would take the other worker's core."""
    with threadpool_limits(1 if "PYTEST_XDIST_WORKER" in os.environ else None):
        yield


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


@pytest.fixture(params=[True, False], ids=["exact", "simulated"])
def is_exact(request, monkeypatch):
    """Run a test twice: the second time, small components with cycles go to Gibbs."""
    if not request.param:
        monkeypatch.setattr(_exact, "_MOST_STATES", 1)
    return request.param
