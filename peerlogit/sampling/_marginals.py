"""Each node's log-odds given every known outcome but its own."""

from typing import NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.special import expit, logsumexp

from peerlogit._messages import warn
from peerlogit._parallel import draw_seed
from peerlogit._typing import Array
from peerlogit.exceptions import MixingWarning
from peerlogit.hypergraph._field import UNKNOWN, local_field, log_odds, signs_of
from peerlogit.sampling._exact import split_by_method
from peerlogit.sampling._free import FreeNodes, has_hidden_peer, hidden_peers_of
from peerlogit.sampling._gibbs import Chains, Kernel, map_batches
from peerlogit.sampling._hubs import N_CHAINS, N_POINTS, Bridge
from peerlogit.sampling._known import Touches, add_exact_pulls
from peerlogit.sampling._law import Law
from peerlogit.sampling._schedule import Schedule
from peerlogit.sampling._shocks import given_shocks, posterior_of

_N_CHAINS = 64
#: Monte Carlo errors of a probability: above the first, run longer; above the second,
#: an error of 0.02 is no longer unlikely.
_TARGET_ERROR, _TOLERATED_ERROR = 0.005, 0.01
_EFFORTS = (1, 4, 16, 64)
#: A longer run is made only while its effort times its memberships is below this.
_EFFORT_BUDGET = 2**15
#: States too rare for 6,400 draws to meet matter once they can multiply odds by this.
_MOST_UNSEEN_LOG_ODDS = 8.0
_BRIDGE_BUDGET = 2**30  # updates of memberships in one run
_LARGEST_EXPONENT = 80.0  # within float32's range


def predictive_drives(
    law: Law,
    outcomes: Array,
    targets: Array,
    n_sweeps: int,
    seed: int,
    n_jobs: int | None = None,
    verbose: int = 0,
) -> Array:
    """Return the drive whose conditional law is the prediction, at the targets."""
    if law.shocks is not None:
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
            f"{n_sweeps}), or give more of the peers' outcomes with outcomes=.",
            MixingWarning,
        )
    return estimates.drives


def _over_shocks(
    law: Law, outcomes: Array, targets: Array, n_sweeps: int, seed: int
) -> Array:
    """Average over each group's u, given all of its known outcomes.

    A hidden node's chances are averaged. For a known one, the odds against its outcome
    are, which takes that outcome back out of u's weights.
    """
    assert law.shocks is not None
    posterior, signs = posterior_of(law, outcomes), signs_of(outcomes)
    limit = 1 - 1e-15
    drives = np.arctanh(np.clip(posterior.means, -limit, limit))
    known = targets & (signs != 0)
    if not known.any():
        return drives
    log_against = np.full(len(signs), -np.inf)
    for shocks, weights in zip(posterior.points, posterior.weights, strict=True):
        given = predictive_drives(
            given_shocks(law, shocks), outcomes, known, n_sweeps, seed
        )
        logs = np.log(weights + 1e-300)[law.shocks.groups] - signs * log_odds(given)
        log_against = np.logaddexp(log_against, logs)
    return np.where(known, -signs * log_against / 2, drives)


class _Estimates:
    """Drives and their errors, which start from the simulated nodes being negative."""

    def __init__(
        self,
        law: Law,
        outcomes: Array,
        simulated: Array,
        resting: Array,
        n_sweeps: int,
        seed: int,
    ) -> None:
        self._law, self._outcomes, self._simulated = law, outcomes, simulated
        self._resting, self._n_sweeps = resting, n_sweeps
        self._rng = np.random.default_rng(seed)
        self.drives, self.errors = resting.copy(), np.zeros(len(resting))

    def _free(self, among: Array) -> FreeNodes:
        law = self._law
        free = FreeNodes.of(law.network, law.table, self._outcomes, among)
        return free.only_coupled(law.beta)

    def average(self, pending: Array, n_jobs: int | None, verbose: int) -> None:
        """Average along chains, and for longer where the error is large."""
        law, signs = self._law, signs_of(self._outcomes)
        for effort in _EFFORTS:
            if not pending.any():
                break
            near = hidden_peers_of(law.network, self._simulated, pending)
            free = self._free(near | (pending & self._simulated))
            if effort > 1 and effort * free.incidence.nnz > _EFFORT_BUDGET:
                break
            averager = _Averager(law, free, signs, pending, self._resting)
            nodes = averager.nodes
            self.drives[nodes], self.errors[nodes] = averager.estimate(
                effort * self._n_sweeps, draw_seed(self._rng), n_jobs, verbose
            )
            pending = self.errors > _TARGET_ERROR

    def bridge_hubs(self, known: Array) -> None:
        """Redo the known nodes whose odds could rest on states that no chain saw."""
        law, free = self._law, self._free(self._simulated)
        touches = Touches.of(law, free, self._outcomes, known)
        if not len(touches.edges):
            return
        unseen = self._unseen_log_odds(free, touches)
        hubs = known[unseen[known] > _MOST_UNSEEN_LOG_ODDS]
        self.errors[hubs] = 1.0
        sizes = np.bincount(free.edge_components, free.sizes)
        work = np.bincount(
            touches.by_contact(touches.nodes),
            sizes[touches.by_contact(free.edge_components[touches.edges])],
            len(unseen),
        )
        for effort in _EFFORTS:
            n_sweeps = effort * self._n_sweeps
            cost = np.cumsum(work[hubs]) * N_POINTS * N_CHAINS * n_sweeps
            hubs = hubs[cost <= _BRIDGE_BUDGET]
            if not len(hubs):
                break
            part = touches.only(np.isin(touches.nodes, hubs))
            resting = np.bincount(part.nodes, part.resting_pulls(law, free))[hubs]
            by_chain = Bridge(law, free, part).pulls(n_sweeps, self._rng)
            by_chain += (self._resting[hubs] - resting)[:, None]
            drives = self.drives[hubs] = by_chain.mean(axis=1)
            error = _error(
                by_chain, by_chain[:, ::2].mean(1), by_chain[:, 1::2].mean(1)
            )
            low, high = (expit(log_odds(drives + k * error)) for k in (-2, 2))
            self.errors[hubs] = (high - low) / 4
            hubs = hubs[self.errors[hubs] > _TARGET_ERROR]

    def _unseen_log_odds(self, free: FreeNodes, touches: Touches) -> Array:
        """Return how far the odds against an outcome can exceed 1 + their mean."""
        law, signs, fields = self._law, signs_of(self._outcomes), free.table.fields
        first = free.base[touches.edges] - touches.own
        # Every other range is one between two touches, and is thrown away.
        ends = np.column_stack([first, first + free.sizes[touches.edges] + 1])
        ranges, which = np.unique(ends, axis=0, return_inverse=True)
        factors = -signs[touches.nodes] * free.couplings(law.beta)[touches.edges]
        worst = np.maximum.reduce(
            [
                factors
                * (
                    extreme.reduceat(fields, ranges.ravel())[::2][which.ravel()]
                    - fields[first]
                )
                for extreme in (np.minimum, np.maximum)
            ]
        )
        most = np.bincount(touches.nodes, worst, len(signs)) - signs * self._resting
        return log_odds(most) - np.logaddexp(0, log_odds(-signs * self.drives))


def _error(by_chain: Array, from_above: Array, from_below: Array) -> Array:
    """Add to a mean's noise whatever shows that the chains remember their start."""
    noise = by_chain.std(axis=1) / by_chain.shape[1] ** 0.5
    return noise + np.maximum(np.abs(from_above - from_below) / 2 - 3 * noise, 0)


class _Masses(NamedTuple):
    """For each node and chain, the logs of two masses whose ratio is the odds."""

    positive: Array
    negative: Array

    def log_odds(self, chains: slice = slice(None)) -> Array:
        pooled = [logsumexp(mass[:, chains], axis=1) for mass in self]
        return pooled[0] - pooled[1]


class _Averager:
    """Averages the conditional law of the pending nodes along chains."""

    def __init__(
        self, law: Law, free: FreeNodes, signs: Array, pending: Array, drive: Array
    ) -> None:
        self.kernel = Kernel(Schedule(free), law.h, law.beta)
        schedule = self.kernel.schedule
        self.positions = np.flatnonzero(pending[schedule.nodes])
        known = np.flatnonzero(pending & (signs != 0))
        self.nodes = np.concatenate([schedule.nodes[self.positions], known])
        self.known = _KnownNodes(law, free, schedule.order, known, signs, drive)

    def estimate(
        self, n_sweeps: int, seed: int, n_jobs: int | None, verbose: int
    ) -> tuple[Array, Array]:
        """Return the drives, and the Monte Carlo error of each probability."""
        batches = map_batches(
            lambda chains, rng: self._run(chains, n_sweeps, rng),
            _N_CHAINS,
            len(self.kernel.schedule) + len(self.nodes),
            seed,
            n_jobs,
            verbose,
        )
        masses = _Masses(*(np.hstack(parts) for parts in zip(*batches, strict=True)))
        halves = (expit(masses.log_odds(slice(start, None, 2))) for start in (0, 1))
        by_chain = expit(masses.positive - masses.negative)
        return masses.log_odds() / 2, _error(by_chain, *halves)

    def _run(self, batch: slice, n_sweeps: int, rng: np.random.Generator) -> _Masses:
        kernel, known = self.kernel, self.known
        chains = Chains.opposite(kernel.schedule, batch)
        n_chains = batch.stop - batch.start
        for _ in range(n_sweeps // 4 + 1):
            kernel.sweep(chains, rng)
        drive = kernel.drive[self.positions, None].astype(np.float32)
        positive, negative = np.zeros((2, len(drive), n_chains), dtype=np.float32)
        against = np.zeros((len(known.signs), n_chains))
        for _ in range(n_sweeps):
            kernel.sweep(chains, rng)
            odds = _odds(drive + chains.pull.take(self.positions, axis=0))
            chance = 1 / (1 + odds)
            negative += chance
            positive += odds * chance
            if len(against):
                against += _odds(-known.signs * known.drive(chains.state))
        # For a known node, 1 / P(y_i | the other known) is the chain's mean of
        # 1 / P(y_i | the rest): the odds against y_i are the mean odds against it.
        log_against = np.log(against / n_sweeps)
        return _Masses(
            np.vstack([np.log(positive), np.where(known.signs < 0, log_against, 0)]),
            np.vstack([np.log(negative), np.where(known.signs > 0, log_against, 0)]),
        )


def _odds(drive: Array) -> Array:
    return np.exp(np.clip(log_odds(drive), -_LARGEST_EXPONENT, _LARGEST_EXPONENT))


class _KnownNodes:
    """The drive of nodes with known outcomes, as their hidden peers move."""

    def __init__(
        self,
        law: Law,
        free: FreeNodes,
        order: Array,
        nodes: Array,
        signs: Array,
        drive_if_negative: Array,
    ) -> None:
        self.signs = signs[nodes, None]
        links = law.network.incidence()[free.edges][:, nodes].tocoo()
        # All the positive members of an edge read one entry, and the negative another.
        readings, column = np.unique(
            2 * links.row.astype(np.intp) + (signs[nodes][links.col] > 0),
            return_inverse=True,
        )
        edges, own = np.divmod(readings, 2)
        couplings = (free.weights * law.beta[free.layers])[links.row]
        self._summation = sp.csr_array(
            (couplings, (links.col, column)), (len(nodes), len(readings)), np.float32
        )
        self._free_members = free.incidence[edges][:, order].astype(np.float32)
        self._base = (free.base[edges] - own)[:, None]
        self._fields = free.table.fields.astype(np.float32)
        moving = self._summation @ self._fields[self._base]
        self._fixed = (drive_if_negative[nodes, None] - moving).astype(np.float32)

    def drive(self, state: Array) -> Array:
        entries = (self._free_members @ state).astype(np.intp)
        entries += self._base
        return self._fixed + self._summation @ self._fields.take(entries)
