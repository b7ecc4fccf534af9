"""The compiled sweep against the definition of the field, and its compilation."""

import os
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import kstest

from peerlogit import Hypergraph
from peerlogit.engine import FOR_AVERAGES, Budget, Engine, Posterior, condition
from peerlogit.engine.mcmc._noise import draw_noise
from peerlogit.hypergraph import rows_of
from peerlogit.model import ISING, Law, family_of, local_field, tabulate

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
    ("interaction", "n_classes"),
    [
        ("pairwise", 2),
        ("pairwise", 3),
        ("product", 2),
        ("majority", 2),
        ("unanimity", 3),
    ],
)
@pytest.mark.parametrize("n_chains", [1, 5])
def test_each_move_sees_the_field_of_the_outcomes_as_they_are(
    interaction, n_classes, n_chains
):
    law, _ = tangle(interaction, n_classes)
    rng = np.random.default_rng(0)
    known = np.where(rng.random(N) < 2 / 3, -1, rng.integers(n_classes, size=N))
    engine = Engine(law.network, law.table, known.astype(np.int8), exact=False)
    kernel, nodes = engine.kernel(law), engine.links.nodes
    chains = kernel.run(n_chains, 3, rng)
    for place, node in enumerate(nodes):
        kernel.sweep(chains, rng, only=np.array([place]))
        for chain in range(n_chains):
            outcomes = engine.outcomes.copy()
            outcomes[nodes] = chains.outcomes[:, chain]
            drives = law.h + local_field(law.network, law.table, outcomes) @ law.beta
            assert_allclose(chains.drives[place, chain], drives[node], atol=1e-5)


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


def run_alone(script, **environment):
    command = [sys.executable, "-W", "error::UserWarning", "-c", script]
    return subprocess.check_output(command, env=os.environ | environment, text=True)


def test_only_a_simulation_imports_numba():
    script = """
import sys
import numpy as np
from peerlogit import *
from peerlogit.inference import marginal_effects, simulate

rng, homes = np.random.default_rng(0), np.arange(600) // 3
X, y = rng.normal(size=(600, 1)), rng.integers(2, size=600)
H = Hypergraph.from_groups(homes)
model = PeerGroupLogisticRegression(interaction="pairwise")
for outcomes in (y, np.where(rng.random(600) < 0.2, np.nan, y)):
    model.fit(X, outcomes, H).predict_proba(X)
marginal_effects(model, X), simulate(model, X)
table = np.column_stack([X, homes])
PeerGroupClassifier(groups=1).fit(table, y).predict_proba(table)
print("numba" in sys.modules)
HypergraphIsingSampler(H, [1.0], 0.1).sample(X)
print("numba" in sys.modules)
"""
    assert run_alone(script).split() == ["False", "True"]


def test_it_compiles_where_nothing_can_be_cached():
    """The cache is sought only where a notebook has one, so none is found."""
    script = """
import numpy as np
from peerlogit import HypergraphIsingSampler
print(HypergraphIsingSampler([(0, 1)], [9.0], 0.1).sample(np.ones((2, 1))).sum())
"""
    assert run_alone(script, NUMBA_CACHE_LOCATOR_CLASSES="IPythonCacheLocator") == "2\n"


def test_a_broken_cache_is_done_without(tmp_path):
    script = """
import numpy as np
from peerlogit import HypergraphIsingSampler
sampler = HypergraphIsingSampler([(0, 1)], [0.1], 0.1, burn_in=3, random_state=0)
print(sampler.sample(np.ones((2, 1)), 8).ravel())
"""
    cache = {"NUMBA_CACHE_DIR": str(tmp_path)}
    expected = run_alone(script, **cache)
    files = list(tmp_path.rglob("*.nb[ic]"))
    for at, path in enumerate(files):  # some empty, and some cut in the middle
        path.write_bytes(path.read_bytes()[: 100 * (at % 2)])
    assert files
    assert run_alone(script, **cache) == expected
    assert run_alone(script, NUMBA_DISABLE_JIT="1") == expected


def test_noise_is_logistic_and_unrelated_between_chains_and_sweeps():
    rng = np.random.default_rng(0)
    first, second = (2.0 * draw_noise(ISING, rng, 10**5, 4) for _ in range(2))
    assert kstest(first.ravel(), "logistic").pvalue > 0.001
    # The two halves of a random word go to the two halves of the nodes.
    columns = np.hstack([*np.split(first, 2), *np.split(second, 2)])
    correlations = np.corrcoef(columns.T)[np.triu_indices(16, 1)]
    assert np.abs(correlations).max() < 4.5 / len(columns) ** 0.5
