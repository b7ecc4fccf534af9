"""How often do 95% intervals cover the truth? Run: python -m benchmarks.coverage"""

import os
import sys
import warnings
from contextlib import suppress
from itertools import product

import numpy as np

from benchmarks.timing import percentages, print_header, print_row
from peerlogit import Hypergraph, HypergraphIsingSampler, PeerGroupLogisticRegression
from peerlogit.inference import summarize
from tests import real_data
from tests.studies.coverage import DESIGNS, N_NODES, covers, experiment, measure


def hidden_outcomes(n_samples=1000):
    print_header("a third hidden", "β", "θ")
    for design in ("pairs", "groups of 5", "groups of 8", "homes in streets"):
        X, samples, H, interaction, truth = experiment(design, n_samples)
        model, covered = PeerGroupLogisticRegression(interaction=interaction), []
        hidden = np.random.default_rng(1).random(samples.shape) < 1 / 3
        for y in np.where(hidden, np.nan, samples):
            covered.append(covers(summarize(model.fit(X, y, H), X).conf_int, truth))
        shares = np.mean(covered, axis=0)
        print_row(design, percentages(shares[3:]), percentages(shares[1:3]))


def classes(n_samples=1000):
    print_header("three classes", "β", "θ")
    coef = np.array([[0, 0], [0.8, -0.6], [-0.5, 0.7]])
    for design in ("pairs", "groups of 5", "overlapping groups"):
        (build, interaction, beta), rng = DESIGNS[design], np.random.default_rng(0)
        H, X = build(rng), rng.normal(size=(N_NODES, 2))
        sampler = HypergraphIsingSampler(
            H, coef, beta, interaction=interaction, random_state=rng
        )
        truth = np.append(np.column_stack([[0, 0], coef[1:]]), beta)
        model = PeerGroupLogisticRegression(interaction=interaction)
        covered = [
            covers(summarize(model.fit(X, y, H), X).conf_int, truth)
            for y in sampler.sample(X, n_samples)
        ]
        shares = np.mean(covered, axis=0)
        print_row(design, percentages(shares[-1]), percentages(shares[[1, 2, 4, 5]]))


def sandwich():
    print_header("design", "β", "θ", "β, naive", "θ, naive", "refused")
    for design in DESIGNS:
        if "kfamily" in design and not os.environ.get(real_data.VARIABLE):
            continue
        result = measure(design)
        cells = [
            percentages(part)
            for shares in (result.sandwich, result.naive)
            for part in (shares[2:], shares[:2])
        ]
        print_row(design, *cells, result.n_refused)


def friendships(n_samples=1000):
    """Small networks, in which each person names two or four others at random."""
    print_header("people, and whom each names", "β", "θ", "warned", "refused")
    for n, n_named in product((30, 50, 100), (2, 4)):
        rng = np.random.default_rng(0)
        namers = np.arange(n).repeat(n_named)
        named = (namers + rng.integers(1, n, len(namers))) % n
        H = Hypergraph.from_edgelist(namers, named, nodes=n, symmetrize="either")
        X, truth = rng.normal(size=(n, 1)), np.array([0, 0.5, 0.25 / n_named])
        model, found = PeerGroupLogisticRegression(), []
        sampler = HypergraphIsingSampler(H, truth[1:2], truth[2], random_state=rng)
        for y in sampler.sample(X, n_samples):
            with suppress(ValueError), warnings.catch_warnings(action="ignore"):
                summary = summarize(model.fit(X, y, H), X)
                found.append(
                    [*covers(summary.conf_int, truth)[:0:-1], bool(summary.notes)]
                )
        shares = map(percentages, np.mean(found, axis=0))
        print_row(f"{n}, {n_named}", *shares, n_samples - len(found))


TABLES = {
    "friendships": friendships,
    "sandwich": sandwich,
    "hidden": hidden_outcomes,
    "classes": classes,
}

if __name__ == "__main__":
    warnings.filterwarnings("ignore", ".*independent groups")
    for name in sys.argv[1:] or TABLES:
        TABLES[name]()
