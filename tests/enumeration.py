"""The model on many copies of one small component, by listing every state.

It shares no code with the package. Parameters are one vector: for the intercept, each
column and each layer's degree, a coefficient for each class (one for two classes); then
each layer's β; then σ.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import log_softmax, logsumexp, softmax

from tests import oracles

HIDDEN = -1


def edge_term(members, interaction, n_classes):
    if interaction is None:
        return 0.0
    if n_classes == 2:
        return oracles.term([2 * each - 1 for each in members], interaction)
    counts, size = np.bincount(members), len(members)
    if interaction == "majority":
        return max(2 * counts.max() - size, 0)
    if interaction == "unanimity":
        return 2 * (counts.max() == size)
    return (counts * (counts - 1)).sum() / (size - 1)


def slopes(function, point, step=1e-5):
    """Return the derivatives of a function, along a new last axis."""
    moves = step * np.eye(len(point))
    differences = [function(point + each) - function(point - each) for each in moves]
    return np.stack(differences, axis=-1) / (2 * step)


@dataclass
class Copies:
    """``layers`` lists each layer's interaction, edges and weights, in one copy."""

    size: int
    n_copies: int
    n_classes: int
    layers: list
    has_shock: bool = False

    @cached_property
    def states(self):
        return np.array(
            list(itertools.product(range(self.n_classes), repeat=self.size))
        )

    @cached_property
    def terms(self):
        """Layers × states."""
        return np.array(
            [
                [
                    sum(
                        weight * edge_term(state[edge].tolist(), kind, self.n_classes)
                        for edge, weight in zip(edges, weights, strict=True)
                    )
                    for state in self.states
                ]
                for kind, edges, weights in self.layers
            ]
        )

    @cached_property
    def degrees(self):
        """People × layers."""
        degrees = np.zeros((self.size, len(self.layers)))
        for layer, (kind, edges, weights) in enumerate(self.layers):
            for edge, weight in zip(edges, weights, strict=True):
                degrees[edge, layer] += weight * (kind is not None)
        return np.tile(degrees, (self.n_copies, 1))

    @cached_property
    def indicators(self):
        """States × members × classes."""
        return np.eye(self.n_classes)[self.states]

    def split(self, params):
        n_layers = len(self.layers)
        width = 1 if self.n_classes == 2 else self.n_classes
        of_h = params[: -n_layers - 1].reshape(-1, width)
        return (
            of_h[:-n_layers],
            of_h[-n_layers:],
            params[-n_layers - 1 : -1],
            params[-1],
        )

    def energies(self, params, X, has_row=True, offsets=0.0, typical_of=None):
        """Return copies × values of the shock × states.

        Someone without a row gets the score that has the mean outcome of
        ``typical_of``.
        """
        coef, degree, beta, sigma = self.split(params)
        scores = coef[0] + X @ coef[1:]
        if not np.all(has_row):
            known = (
                coef[0] + (X if typical_of is None else typical_of)[has_row] @ coef[1:]
            )
            if self.n_classes == 2:
                scores[~has_row] = np.arctanh(np.tanh(known).mean())
            else:
                scores[~has_row] = np.log(softmax(known, axis=1).mean(axis=0))
        h = scores + self.degrees @ degree + np.reshape(offsets, (-1, 1))
        if self.n_classes == 2:
            h = h * [-1, 1]
        by_state = self.indicators.reshape(len(self.states), -1)
        energies = h.reshape(self.n_copies, -1) @ by_state.T + beta @ self.terms
        pushes = np.outer(sigma * self._shocks[0], (2 * self.states - 1).sum(axis=1))
        return energies[:, None] + pushes

    @cached_property
    def _shocks(self):
        points = np.linspace(-7, 7, 141) if self.has_shock else np.zeros(1)
        return points, softmax(-(points**2) / 2)

    def law(self, energies):
        """Return copies × states."""
        return self._shocks[1] @ softmax(energies, axis=2)

    def agrees(self, y, but=None):
        """Mark, as copies × states, those that have the known outcomes, but for one."""
        y = y.reshape(self.n_copies, 1, self.size)
        is_free = (y == HIDDEN) | (np.arange(self.size) == but)
        return ((self.states == y) | is_free).all(axis=2)

    def marginals(self, law):
        """Return people × classes."""
        return np.tensordot(law, self.indicators, 1).reshape(-1, self.n_classes)

    def predictions(self, law, y):
        """Return each person's law given the other known outcomes."""
        chances = np.empty((self.n_copies, self.size, self.n_classes))
        for member in range(self.size):
            masses = (law * self.agrees(y, but=member)) @ self.indicators[:, member]
            chances[:, member] = masses / masses.sum(axis=1, keepdims=True)
        return chances.reshape(-1, self.n_classes)

    def log_likelihoods(self, law, y, given):
        """Return each copy's, given the outcomes that are not HIDDEN in ``given``."""
        known, base = ((law * self.agrees(each)).sum(axis=1) for each in (y, given))
        return np.log(known / base)

    def _energy_of(self, energies, y):
        places = (
            y.reshape(self.n_copies, -1) @ self.n_classes ** np.arange(self.size)[::-1]
        )
        return energies[np.arange(self.n_copies), 0, places]

    def _log_pseudolikelihoods_of_states(self, energies, weights):
        by_member = energies.reshape(self.n_copies, *[self.n_classes] * self.size)
        logs = [log_softmax(by_member, axis=1 + at) for at in range(self.size)]
        logs = np.reshape(logs, (self.size, self.n_copies, -1))
        return np.einsum("mcs,cm->cs", logs, weights.reshape(self.n_copies, -1))

    def log_pseudolikelihoods(self, energies, y, weights):
        logs = self._log_pseudolikelihoods_of_states(energies, weights)
        return self._energy_of(logs[:, None], y)

    def expected_log_pseudolikelihoods(self, energies, law, y, weights):
        """Average each copy's over its hidden outcomes, under a law of its own."""
        masses = law * self.agrees(y)
        logs = self._log_pseudolikelihoods_of_states(energies, weights)
        return (masses * logs).sum(axis=1) / masses.sum(axis=1)

    def log_swap_likelihoods(self, energies, y, weights):
        """Return each copy's sum over its pairs of log P(as seen | that or swapped)."""
        shares = (weights / weights[weights > 0].mean() ** 0.5).reshape(
            self.n_copies, -1
        )
        y, totals = y.reshape(self.n_copies, -1), np.zeros(self.n_copies)
        seen = self._energy_of(energies, y)
        for i, j in itertools.combinations(range(self.size), 2):
            swapped = y.copy()
            swapped[:, [i, j]] = y[:, [j, i]]
            logs = seen - logsumexp([seen, self._energy_of(energies, swapped)], axis=0)
            totals += shares[:, i] * shares[:, j] * (y[:, i] != y[:, j]) * logs
        return 2 * totals / np.maximum((shares > 0).sum(axis=1), 1)

    def draw(self, law, rng):
        below = law.cumsum(axis=1)[:, :-1] < rng.random((self.n_copies, 1))
        return self.states[below.sum(axis=1)].ravel()
