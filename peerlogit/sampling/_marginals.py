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
from peerlogit.sampling._free import FreeNodes, has_hidden_peer, hidden_peers_of
from peerlogit.sampling._gibbs import Chains, Kernel, map_batches
from peerlogit.sampling._law import Law
from peerlogit.sampling._schedule import Schedule

_N_CHAINS = 64
#: Monte Carlo errors of a probability: above the first, run longer; above the second,
#: an error of 0.02 is no longer unlikely.
_TARGET_ERROR, _TOLERATED_ERROR = 0.005, 0.01
_EFFORTS = (1, 4, 16, 64)
#: A longer run is made only while its effort times its memberships is below this.
_EFFORT_BUDGET = 2**15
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
    network, hidden = law.network, outcomes == UNKNOWN
    signs = signs_of(outcomes)
    drive = law.h + local_field(network, law.table, outcomes) @ law.beta
    result = log_odds(drive)  # exact for nodes whose peers are all known
    if not (hidden.any() and law.beta.any()):
        return drive
    pending = targets & has_hidden_peer(network, hidden)
    errors = np.zeros(network.n_nodes)
    rng = np.random.default_rng(seed)
    for effort in _EFFORTS:
        if not pending.any():
            break
        free = hidden_peers_of(network, hidden, pending)
        system = FreeNodes.of(network, law.table, outcomes, free)
        if effort > 1 and effort * system.incidence.nnz > _EFFORT_BUDGET:
            break
        averager = _Averager(law, system, signs, pending, drive)
        nodes = averager.nodes
        result[nodes], errors[nodes] = averager.estimate(
            effort * n_sweeps, draw_seed(rng), n_jobs, verbose
        )
        pending = errors > _TARGET_ERROR
    if errors.max(initial=0) > _TOLERATED_ERROR:
        warn(
            f"The chains over unknown outcomes have not mixed for "
            f"{np.count_nonzero(errors > _TOLERATED_ERROR)} row(s), whose "
            "probabilities may be off by more than 0.02. Raise n_sweeps (now "
            f"{n_sweeps}), or give more of the peers' outcomes with outcomes=.",
            MixingWarning,
        )
    return result / 2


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
        self, law: Law, system: FreeNodes, signs: Array, pending: Array, drive: Array
    ) -> None:
        self.kernel = Kernel(Schedule(system), law.h, law.beta)
        schedule = self.kernel.schedule
        self.positions = np.flatnonzero(pending[schedule.nodes])
        known = np.flatnonzero(pending & (signs != 0))
        self.nodes = np.concatenate([schedule.nodes[self.positions], known])
        self.known = _KnownNodes(law, system, schedule.order, known, signs, drive)

    def estimate(
        self, n_sweeps: int, seed: int, n_jobs: int | None, verbose: int
    ) -> tuple[Array, Array]:
        """Return the log-odds, and the Monte Carlo error of each probability."""
        batches = map_batches(
            lambda chains, rng: self._run(chains, n_sweeps, rng),
            _N_CHAINS,
            len(self.kernel.schedule) + len(self.nodes),
            seed,
            n_jobs,
            verbose,
        )
        masses = _Masses(*(np.hstack(parts) for parts in zip(*batches, strict=True)))
        noise = expit(masses.positive - masses.negative).std(axis=1) / _N_CHAINS**0.5
        from_above, from_below = (
            expit(masses.log_odds(slice(start, None, 2))) for start in (0, 1)
        )
        memory_of_start = np.abs(from_above - from_below) / 2 - 3 * noise
        return masses.log_odds(), noise + np.maximum(memory_of_start, 0)

    def _run(self, batch: slice, n_sweeps: int, rng: np.random.Generator) -> _Masses:
        kernel, known = self.kernel, self.known
        starts = np.arange(batch.start, batch.stop) % 2 == 0
        chains = Chains.start(
            kernel.schedule, np.tile(starts, (len(kernel.schedule), 1))
        )
        for _ in range(n_sweeps // 4 + 1):
            kernel.sweep(chains, rng)
        drive = kernel.drive[self.positions, None].astype(np.float32)
        positive, negative = np.zeros((2, len(drive), len(starts)), dtype=np.float32)
        against = np.zeros((len(known.signs), len(starts)))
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
        system: FreeNodes,
        order: Array,
        nodes: Array,
        signs: Array,
        drive_if_negative: Array,
    ) -> None:
        self.signs = signs[nodes, None]
        links = law.network.incidence()[system.edges][:, nodes].tocoo()
        # All the positive members of an edge read one entry, and the negative another.
        readings, column = np.unique(
            2 * links.row.astype(np.intp) + (signs[nodes][links.col] > 0),
            return_inverse=True,
        )
        edges, own = np.divmod(readings, 2)
        couplings = (system.weights * law.beta[system.layers])[links.row]
        self._summation = sp.csr_array(
            (couplings, (links.col, column)), (len(nodes), len(readings)), np.float32
        )
        self._free_members = system.incidence[edges][:, order].astype(np.float32)
        self._base = (system.base[edges] - own)[:, None]
        self._fields = system.table.fields.astype(np.float32)
        moving = self._summation @ self._fields[self._base]
        self._fixed = (drive_if_negative[nodes, None] - moving).astype(np.float32)

    def drive(self, state: Array) -> Array:
        entries = (self._free_members @ state).astype(np.intp)
        entries += self._base
        return self._fixed + self._summation @ self._fields.take(entries)
