"""Homes and schools whose members share a shock, beside any peer effect."""

import numpy as np

from peerlogit import Hypergraph, HypergraphIsingSampler

COEF, SIGMA, SCHOOL = [0.6, -0.4], 0.5, 40
FRIENDS = {"friends": "pairwise", "school": None}


def draw(rng, H, groups, beta, sigma, interaction="pairwise", n_columns=2):
    """Return X and y, where each group's members share a normal shock."""
    X, shocks = (
        rng.normal(size=(len(groups), n_columns)),
        rng.normal(size=groups.max() + 1),
    )
    h = X[:, :2] @ COEF + sigma * shocks[groups]
    sampler = HypergraphIsingSampler(
        H, [1.0], beta, interaction=interaction, burn_in=50, random_state=rng
    )
    return X, sampler.sample(h[:, None]), H


def households(rng, beta, sigma=SIGMA, sizes=None, interaction="pairwise"):
    """800 homes of 1 to 6 people, who share both peers and a shock."""
    sizes = rng.integers(1, 7, 800) if sizes is None else sizes
    homes = np.repeat(np.arange(len(sizes)), sizes)
    return draw(rng, Hypergraph.from_groups(homes), homes, beta, sigma, interaction)


def schools(rng, beta, sigma=SIGMA, n_schools=60, size=SCHOOL, crossing=0.0, **options):
    """Schools that share a shock, in which each pupil has two friends on average."""
    n = n_schools * size
    school, first = np.arange(n) // size, rng.integers(n, size=n)
    second = first - first % size + (first + rng.integers(1, size, n)) % size
    second = np.where(
        rng.random(n) < crossing, (first + rng.integers(1, n, n)) % n, second
    )
    friends = Hypergraph(np.column_stack([first, second]), nodes=n)
    H = Hypergraph.stack({"friends": friends, "school": Hypergraph.from_groups(school)})
    return draw(rng, H, school, beta, sigma, FRIENDS, **options)
