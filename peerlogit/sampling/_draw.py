"""Whole samples of a network's outcomes, by any method."""

from dataclasses import dataclass

import numpy as np

from peerlogit._parallel import draw_seed
from peerlogit._typing import Array
from peerlogit.hypergraph._interactions import InteractionTable
from peerlogit.hypergraph._network import Network
from peerlogit.sampling._exact import sample_exactly
from peerlogit.sampling._free import FreeNodes
from peerlogit.sampling._gibbs import Kernel, map_batches
from peerlogit.sampling._mixing import choose_burn_in
from peerlogit.sampling._perfect import BoundingKernel
from peerlogit.sampling._schedule import Schedule

SAMPLER_REMEDY = (
    "Pass burn_in= with many more sweeps, use method='exact' on a small network, or "
    "weaken the effect with a smaller beta or hypergraph.normalized()."
)
MODEL_REMEDY = (
    "Treat these simulated results as rough. Run diagnose(model, X), and consider "
    "another interaction, fit_degree=True or a beta_bound."
)


@dataclass(frozen=True)
class Law:
    """The joint law of a network's outcomes: ``h`` for each node, ``beta`` a layer."""

    network: Network
    table: InteractionTable
    h: Array
    beta: Array

    def system(self, signs: Array | None = None) -> FreeNodes:
        """Fix the nodes whose sign is ±1, and free those whose sign is 0."""
        if signs is None:
            signs = np.zeros(self.network.n_nodes, dtype=np.int8)
        return FreeNodes.of(self.network, self.table, signs == 0, signs > 0)

    def kernel(self, signs: Array | None = None) -> Kernel:
        return Kernel(Schedule(self.system(signs)), self.h, self.beta)


def draw(
    law: Law,
    signs: Array,
    n_samples: int,
    rng: np.random.Generator,
    *,
    method: str = "gibbs",
    burn_in: int | None = None,
    remedy: str = MODEL_REMEDY,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Array:
    """Return samples × nodes of ±1, keeping the nodes whose sign is not 0."""
    samples = np.tile(signs, (n_samples, 1))

    def store(rows: slice, nodes: Array, positive: Array) -> None:
        samples[rows, nodes] = 2 * positive.T.astype(np.int8) - 1

    if method == "exact":
        system = law.system(signs)
        positive = sample_exactly(system, law.h, law.beta, n_samples, rng)
        store(slice(None), system.nodes, positive)
        return samples

    if method == "perfect":
        bounding = BoundingKernel(law.system(signs), law.h, law.beta)
        nodes, run = bounding.schedule.nodes, bounding.sample
    else:
        kernel = law.kernel(signs)
        n_sweeps = burn_in or choose_burn_in(kernel, rng, remedy, verbose)
        nodes = kernel.schedule.nodes

        def run(n_chains: int, rng: np.random.Generator) -> Array:
            # Each sample has a chain of its own, so the samples are independent.
            return kernel.run(
                n_chains, n_sweeps, rng, verbose * (n_chains == n_samples)
            ).state

    for rows, positive in map_batches(
        lambda rows, rng: (rows, run(rows.stop - rows.start, rng)),
        n_samples,
        len(nodes),
        draw_seed(rng),
        n_jobs,
        verbose,
    ):
        store(rows, nodes, positive)
    return samples
