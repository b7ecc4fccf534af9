import os
import warnings

import pytest
from threadpoolctl import threadpool_limits

from peerlogit.datasets import make_peer_classification
from peerlogit.engine.exact import _choice_of_method
from peerlogit.engine.mcmc._gibbs import Kernel
from tests import real_data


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


@pytest.fixture
def sweeps(monkeypatch):
    """A list that gains an entry with each Gibbs sweep, which shows the path taken."""
    made, sweep = [], Kernel.sweep

    def counted(*args, **kwargs):
        made.append(1)
        return sweep(*args, **kwargs)

    monkeypatch.setattr(Kernel, "sweep", counted)
    return made


@pytest.fixture
def simulate_cycles(monkeypatch, sweeps):
    """Call it to send small components with cycles to Gibbs. Some must then go."""
    calls = []

    def switch():
        monkeypatch.setattr(_choice_of_method, "_MOST_STATES", 1)
        calls.append(len(sweeps))

    yield switch
    assert not calls or len(sweeps) > calls[0], "Nothing was simulated."


@pytest.fixture(params=[True, False], ids=["exact", "simulated"])
def is_exact(request, simulate_cycles, sweeps):
    """Run a test twice: without any sweep, and with its cycles simulated."""
    if not request.param:
        simulate_cycles()
    yield request.param
    assert bool(sweeps) != request.param
