"""The sweep's short cuts against the plain way."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from peerlogit import Hypergraph
from peerlogit.engine import FOR_AVERAGES, Budget, Posterior, condition
from peerlogit.engine.mcmc._gibbs import Chains, Kernel
from peerlogit.engine.mcmc._schedule import Schedule
from peerlogit.hypergraph import rows_of
from peerlogit.model import Law, family_of, tabulate

N = 80


def tangle(interaction, n_classes):
    """Overlapping groups of two to five, with a third of the outcomes known."""
    rng, family = np.random.default_rng(0), family_of(n_classes)
    edges = [rng.choice(N, size, replace=False) for size in rng.integers(2, 6, N)]
    network = rows_of(Hypergraph(edges, rng.uniform(-1, 1, N), nodes=N), N).network
    h = rng.normal(0, 0.5, (N, *family.shape))
    law = Law(network, tabulate(network, interaction, family), h, np.array([0.3]))
    outcomes = np.where(rng.random(N) < 2 / 3, -1, rng.integers(n_classes, size=N))
    return law, condition(law, outcomes.astype(np.int8)).engine


@pytest.mark.parametrize(
    ("interaction", "n_classes", "is_linear"),
    [
        ("pairwise", 2, True),
        ("pairwise", 3, True),
        ("product", 2, False),
        ("majority", 2, False),
        ("unanimity", 3, False),
    ],
)
def test_pairs_give_the_laws_that_counts_do(interaction, n_classes, is_linear):
    law, engine = tangle(interaction, n_classes)
    schedules = [Schedule(engine.simulated, count_all=each) for each in (False, True)]
    assert (schedules[0].counted.nnz == 0) == is_linear
    means = []
    for schedule in schedules:
        rng, kernel = np.random.default_rng(0), Kernel(schedule, law.h, law.beta)
        chains = Chains.at_random(schedule, 20, rng)
        for _ in range(3):
            kernel.sweep(chains, rng)
        means.append(kernel.means(chains))
    assert_array_equal(schedules[0].nodes, schedules[1].nodes)
    assert_allclose(*means, atol=1e-5)


@pytest.mark.parametrize("n_classes", [2, 3])
def test_scenarios_side_by_side_are_those_in_turn(n_classes):
    law, engine = tangle("pairwise", n_classes)
    rng = np.random.default_rng(0)
    coupled = Posterior(law, engine).coupled_means(
        [], Budget(FOR_AVERAGES, 8, None, 0), rng
    )
    assert not coupled.is_exact
    shifts = [0.0, *rng.normal(0, 0.5, (2, *law.h.shape))]
    together = coupled.means(law, shifts)
    for shift, means in zip(shifts, together, strict=True):
        assert_allclose(means, coupled.means(law, [shift])[0], atol=1e-6)
    assert np.abs(together[1] - together[0]).max() > 0.1
