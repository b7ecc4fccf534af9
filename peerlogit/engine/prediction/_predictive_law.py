"""Each node's law given every known outcome but its own."""

import numpy as np

from peerlogit.engine._free_nodes import FreeNodes, has_hidden_peer, hidden_peers_of
from peerlogit.engine._quadrature import shock_posterior
from peerlogit.engine.exact._choice_of_method import split_by_method
from peerlogit.engine.prediction._boundary_edges import Boundary, add_exact_pulls
from peerlogit.engine.prediction._chain_averages import Averager
from peerlogit.engine.prediction._thermodynamic_integration import (
    Bridges,
    lengthening_runs,
    unseen_log_odds,
)
from peerlogit.exceptions import MixingWarning
from peerlogit.model import (
    ISING,
    UNKNOWN,
    Law,
    MixedLaw,
    local_field,
    log_odds,
    signs_of,
)
from peerlogit.utils import Array, draw_seed, warn

#: Monte Carlo errors of a probability: above the first, run longer; above the second,
#: an error of 0.02 is no longer unlikely.
_TARGET_ERROR, _TOLERATED_ERROR = 0.005, 0.01
#: Multiples of n_sweeps. Each is four times the last, which halves the error.
_EFFORTS = (1, 4, 16, 64)
#: A longer run is made only while its effort times its memberships is below this.
_EFFORT_BUDGET = 2**15
#: States too rare for 6,400 draws to meet matter once they can multiply odds by this.
_MOST_UNSEEN_LOG_ODDS = 8.0


def predictive_drives(
    law: Law,
    outcomes: Array,
    targets: Array,
    n_sweeps: int,
    seed: int,
    n_jobs: int | None = None,
    verbose: int = 0,
    remedy: str = "",
) -> Array:
    """Return the drive whose conditional law is the prediction, at the targets."""
    if isinstance(law, MixedLaw):
        return _over_shocks(law, outcomes, targets, n_sweeps, seed)
    network, hidden = law.network, outcomes == UNKNOWN
    drives = law.h + local_field(network, law.table, outcomes) @ law.beta
    if not (hidden.any() and law.beta.any()):
        return drives  # which is exact for any node whose peers are all known
    pending = targets & has_hidden_peer(network, hidden)
    known = np.flatnonzero(pending & ~hidden)
    among = hidden_peers_of(network, hidden, pending)
    free = FreeNodes.of(network, law.table, outcomes, among).only_coupled(law.beta)
    methods, rest = split_by_method(free)
    simulated = np.zeros(network.n_nodes, dtype=bool)
    simulated[rest.nodes] = True
    pending &= simulated | ~hidden
    for method in methods:
        nodes = method.free.nodes
        solution = method.solve(law.h[None, nodes], law.beta)
        drives[nodes] = solution.marginals()[0][0]
        if len(known):
            costly = add_exact_pulls(drives, law, method, solution, outcomes, known)
            simulated[costly] = True
    if not simulated.any():
        return drives
    pending &= simulated | has_hidden_peer(network, simulated)
    estimates = _Estimates(law, outcomes, simulated, drives, n_sweeps, seed)
    estimates.average(pending, n_jobs, verbose)
    estimates.bridge_hubs(np.flatnonzero(pending & ~hidden))
    errors = estimates.errors
    if errors.max(initial=0) > _TOLERATED_ERROR:
        warn(
            f"The chains over unknown outcomes have not mixed for "
            f"{np.count_nonzero(errors > _TOLERATED_ERROR)} row(s), whose "
            "probabilities may be off by more than 0.02. Raise n_sweeps (now "
            f"{n_sweeps}), or give more of the peers' outcomes with outcomes=.{remedy}",
            MixingWarning,
        )
    return estimates.drives


def _over_shocks(
    law: MixedLaw, outcomes: Array, targets: Array, n_sweeps: int, seed: int
) -> Array:
    """Average over each group's u, given all of its known outcomes.

    A hidden node's chances are averaged. For a known one, the odds against its outcome
    are, which takes that outcome back out of u's weights. A silent one never was in
    them, so its chances are averaged too.
    """
    posterior, signs = shock_posterior(law, outcomes), signs_of(outcomes)
    drives = ISING.link(posterior.means)
    known = targets & (signs != 0)
    if not known.any():
        return drives
    log_against, means = np.full(len(signs), -np.inf), np.zeros(len(signs))
    for shocks, weights in zip(posterior.points, posterior.weights, strict=True):
        given = predictive_drives(law.given(shocks), outcomes, known, n_sweeps, seed)
        logs = np.log(weights + 1e-300)[law.shocks.groups] - signs * log_odds(given)
        log_against = np.logaddexp(log_against, logs)
        means += weights[law.shocks.groups] * ISING.mean(given)
    is_silent = law.shocks.silent(outcomes) != UNKNOWN
    of_known = np.where(is_silent, ISING.link(means), -signs * log_against / 2)
    return np.where(known, of_known, drives)


class _Estimates:
    """Drives and their errors, before and after the simulated nodes are counted."""

    def __init__(
        self,
        law: Law,
        outcomes: Array,
        simulated: Array,
        known_drives: Array,
        n_sweeps: int,
        seed: int,
    ) -> None:
        self._law, self._outcomes, self._simulated = law, outcomes, simulated
        self._known_drives, self._n_sweeps = known_drives, n_sweeps
        self._rng = np.random.default_rng(seed)
        self.drives, self.errors = known_drives.copy(), np.zeros(len(known_drives))

    def _free(self, among: Array) -> FreeNodes:
        law = self._law
        free = FreeNodes.of(law.network, law.table, self._outcomes, among)
        return free.only_coupled(law.beta)

    def average(self, pending: Array, n_jobs: int | None, verbose: int) -> None:
        """Average along chains, and for longer where the error is large."""
        law = self._law
        for effort in _EFFORTS:
            if not pending.any():
                break
            near = hidden_peers_of(law.network, self._simulated, pending)
            free = self._free(near | (pending & self._simulated))
            if (
                effort > 1
                and effort * free.incidence.nnz * law.h[0].size > _EFFORT_BUDGET
            ):
                break
            averager = Averager(law, free, self._outcomes, pending, self._known_drives)
            nodes = averager.nodes
            self.drives[nodes], self.errors[nodes] = averager.estimate(
                effort * self._n_sweeps, draw_seed(self._rng), n_jobs, verbose
            )
            pending = self.errors > _TARGET_ERROR

    def bridge_hubs(self, known: Array) -> None:
        """Redo the known nodes whose odds could rest on states that no chain saw."""
        law, free = self._law, self._free(self._simulated)
        boundary = Boundary.of(law, free, self._outcomes, known)
        if not len(boundary.edges):
            return
        unseen = unseen_log_odds(
            law, free, boundary, self._outcomes, self._known_drives, self.drives
        )
        hubs = known[unseen[known] > _MOST_UNSEEN_LOG_ODDS]
        if not len(hubs):
            return
        self.errors[hubs] = 1.0  # which stays for any that are too costly
        boundary = boundary.only(np.isin(boundary.nodes, hubs))
        bridges = Bridges(law, free, boundary, self._known_drives, self._rng)
        pending = np.ones(len(bridges.hubs), dtype=bool)
        for size in lengthening_runs(self._n_sweeps):
            pending = bridges.run(pending, size, _TOLERATED_ERROR)
            hubs = bridges.hubs[pending]
            self.drives[hubs] = bridges.drives[pending]
            self.errors[hubs] = bridges.errors[pending]
            pending &= bridges.errors > _TARGET_ERROR
