"""Sample against dwave-samplers and OpenJij. Run: python -m benchmarks.sampler_speed

Every call starts from arrays, builds its own structures, and runs 300 Gibbs sweeps.
"""

from functools import partial

import dimod
import numpy as np
import openjij
from dwave.samplers import SimulatedAnnealingSampler

from benchmarks.timing import print_header, print_race, race
from peerlogit import Hypergraph, HypergraphIsingSampler

N_SWEEPS, BETA = 300, 0.2


def ours(h, edges, n_samples, **options):
    H = Hypergraph(edges, nodes=len(h))
    sampler = HypergraphIsingSampler(
        H, [1.0], BETA, burn_in=N_SWEEPS, random_state=0, **options
    )
    return sampler.sample(h[:, None], n_samples)


def dwave(h, edges, n_samples):
    couplings = (*edges.T, np.full(len(edges), -BETA))
    model = dimod.BinaryQuadraticModel.from_numpy_vectors(-h, couplings, 0.0, "SPIN")
    result = SimulatedAnnealingSampler().sample(
        model,
        num_reads=n_samples,
        beta_schedule_type="custom",
        beta_schedule=np.ones(N_SWEEPS),
        proposal_acceptance_criteria="Gibbs",
        seed=0,
    )
    return in_node_order(result)


def open_jij(h, edges, n_samples):
    terms = {(node,): -value for node, value in enumerate(h.tolist())}
    terms |= dict.fromkeys(map(tuple, edges.tolist()), -BETA)
    result = openjij.SASampler().sample_hubo(
        terms,
        "SPIN",
        num_sweeps=N_SWEEPS,
        num_reads=n_samples,
        beta_min=1.0,
        beta_max=1.0,
        updater="HEAT_BATH",
        seed=0,
    )
    return in_node_order(result)


def in_node_order(result):
    return result.record.sample[:, np.argsort(list(result.variables))]


def obeys_the_law(h, edges, samples):
    """Test that the conditional law's residuals are unrelated to h and the field."""
    scores = []
    for y in samples.astype(float):
        pulls = y[edges].prod(axis=1, keepdims=True) * y[edges]
        field = np.bincount(edges.ravel(), pulls.ravel(), len(h))
        scores.append((y - np.tanh(h + BETA * field))[:, None] * np.c_[h, field])
    scores = np.concatenate(scores)
    # An edge's members share their errors, which widens them by up to √size.
    error = scores.std(axis=0) * (edges.shape[1] / len(scores)) ** 0.5
    return (np.abs(scores.mean(axis=0)) < 4 * error).all()


def run(n_nodes, n_edges, size, n_samples, name, peer):
    rng = np.random.default_rng(0)
    h, edges = (
        rng.normal(0, 0.5, n_nodes),
        rng.integers(n_nodes, size=(2 * n_edges, size)),
    )
    edges = np.unique(np.sort(edges), axis=0)
    edges = rng.permutation(edges[(np.diff(edges) > 0).all(axis=1)])[:n_edges]
    calls = {
        "ours": partial(ours, h, edges, n_samples),
        "ours, threads": partial(ours, h, edges, n_samples, n_jobs=-1),
        name: partial(peer, h, edges, n_samples),
    }
    kind = "pairs" if size == 2 else "triples"
    work = f"{n_samples} × {n_nodes:,} nodes, {n_edges:,} {kind}"
    print_race(work, race(calls, partial(obeys_the_law, h, edges), repeats=3))


if __name__ == "__main__":
    print_header("samples", "ours", "ours, `n_jobs=-1`", "peer")
    run(100_000, 200_000, 2, 1, "dwave-samplers", dwave)
    run(100_000, 100_000, 3, 1, "OpenJij", open_jij)
    run(1000, 2000, 2, 64, "dwave-samplers", dwave)
