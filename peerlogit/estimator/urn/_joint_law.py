"""The urn's joint law for some rows, as the linear fit that effects and draws read.

Its network has the rows, and everyone else whose outcome is known, held as they are.
Each layer's coefficients are inside its interaction, so that every β is 1. Its columns
are a row's own drive, what its peers' covariates add to that, and its own chances. The
last have no coefficient, and let the second be computed again for any mix of rows.
"""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
import scipy.sparse as sp

from peerlogit.estimator._fitted_rows import FittedRows
from peerlogit.estimator._linear_fit import LinearFit
from peerlogit.estimator._record import TrainingRecord
from peerlogit.estimator.urn._ledger import CHANCE_UNIT, Entries, keys_in
from peerlogit.estimator.urn._model import Batch, UrnModel
from peerlogit.estimator.urn._tally import NO_GROUP
from peerlogit.fitting import WEAK_C, Coefficients, Options
from peerlogit.hypergraph import Memberships, assemble
from peerlogit.identity import NOBODY, Fingerprint, RowIdentity
from peerlogit.model import UNKNOWN, Terms
from peerlogit.network import Network, Rows, stack
from peerlogit.utils import Array, Matrix, adder

#: Fewer rows than this share of the fit's may have been chosen by their outcomes.
_MOST_OF_THE_FIT = 0.9


class UrnLaw:
    """The law of one batch's people, among the others whose outcomes are known."""

    def __init__(self, model: UrnModel, batch: Batch) -> None:
        if model.clock is not None:
            raise ValueError(
                "Effects and simulations need one joint law, but with time= each row "
                "sees only the outcomes before it. Fit without time=, or use "
                "formula.fit with lags, and forecast."
            )
        nodes = batch.keys.nodes
        if np.bincount(nodes[nodes != NOBODY]).max(initial=0) > 1:
            raise ValueError(
                "A simulation needs one row of X for each person, but some fitted "
                "people have several. Drop the repeats."
            )
        self._model, self._batch, everyone = model, batch, model.ledger.current()
        self._others: Entries = everyone.take(
            ~np.isin(everyone.persons, batch.keys.persons)
        )
        self._peers = _Peers(model, batch.keys.groups, self._others)
        self._width = model.urn.family.width

    def columns(self, scores: Matrix, groups: Array) -> Array:
        """Return the columns of these people, with other scores or in other groups."""
        model, peers = self._model, self._peers
        if not np.array_equal(groups, self._batch.keys.groups):
            peers = _Peers(model, groups, self._others)
        chances = model.chances(scores)
        return np.column_stack(
            [model.urn.own.drives(scores), peers.context(chances), chances]
        )

    def labels(self, groups: Array) -> dict[str, Any]:
        """Return each layer's labels, by which a ``RowIdentity`` moves people."""
        keys = keys_in(groups, self._model.ledger.layers).view(np.int64)
        return {
            str(at): np.ma.masked_equal(each, NO_GROUP) for at, each in enumerate(keys)
        }

    def _network(self) -> Network:
        groups = np.concatenate([self._batch.keys.groups, self._others.groups])
        layers = []
        for at, layer in enumerate(self._model.ledger.layers):
            keys = keys_in(groups, [layer])[0].view(np.int64)
            members = np.flatnonzero(keys != NO_GROUP)
            names, edges = np.unique(keys[members], return_inverse=True)
            given = Memberships(edges, members, len(names), edge_ids=names)
            layers.append((at, assemble(given, len(groups))))
        return stack(layers)

    def _outcomes_to_compare(self) -> Array:
        """Return the outcomes whose rate the law should have, if there are any.

        They are the rows' own, unless the rows were edited, or are a chosen few.
        """
        model, batch = self._model, self._batch
        held = model.ledger.find(batch.keys.persons)
        known = held.outcomes != UNKNOWN
        is_unedited = np.array_equal(
            held.groups[known], batch.keys.groups[known]
        ) and np.allclose(
            held.chances[known] / CHANCE_UNIT,
            model.chances(batch.scores)[known],
            atol=1e-6,
        )
        n_fitted = np.count_nonzero(
            model.ledger.segments[0].entries.outcomes != UNKNOWN
        )
        is_most = known.sum() >= _MOST_OF_THE_FIT * n_fitted
        return np.where(is_unedited and is_most, held.outcomes, UNKNOWN)

    def linear_fit(
        self, fitted: FittedRows, classes: Array
    ) -> tuple[LinearFit, RowIdentity]:
        """Return the law as a linear fit to these rows, and who they are in it."""
        batch, urn, network = self._batch, self._model.urn, self._network()
        rows, width = Rows(network, np.arange(len(batch.times))), self._width
        matrix = self.columns(batch.scores, batch.keys.groups)
        coef = np.hstack(
            [np.eye(width), np.eye(width), np.zeros((width, len(classes)))]
        )
        scores = (matrix @ coef.T).reshape(len(matrix), *urn.family.shape)
        outcomes = self._outcomes_to_compare()
        absent = np.append(np.full_like(outcomes, UNKNOWN), self._others.outcomes)
        terms = {
            name: urn.interaction(at) for at, name in enumerate(network.layer_names)
        }

        record = TrainingRecord(
            rows=rows,
            has_peers=True,
            outcomes=outcomes,
            weights=None,
            n_classes=len(classes),
            fingerprint=Fingerprint.of(matrix),
            absent_outcomes=absent if len(absent) > len(rows) else None,
            terms=Terms(terms),
            fit_intercept=True,
            fit_degree=False,
            options=Options(C=WEAK_C),
            seed=0,  # effects and simulations bring their own
            scores=scores,
            typical_score=scores.mean(axis=0),
        )
        coefficients = Coefficients(
            intercept=np.zeros(width),
            coef=coef.T.reshape(-1, *urn.family.shape),
            degree=np.zeros((0, *urn.family.shape)),
            sigma=np.zeros(0),
            beta=np.ones(network.n_layers),
            effects=np.zeros(0),
        )
        weights = None
        if fitted.weights is not None:
            weights = np.append(fitted.weights, fitted.weights.mean())[batch.keys.nodes]
        labels = self.labels(batch.keys.groups)
        return LinearFit(classes, record, coefficients), RowIdentity(
            network, rows.nodes, labels, network.n_nodes, weights=weights
        )

    @cached_property
    def ties(self) -> Matrix | None:
        """Groups × rows, if a row's covariates enter its peers' columns."""
        if not self._model.urn.of_expected.any():
            return None
        members = sp.vstack(self._peers.members, format="csr")
        return members[np.diff(members.indptr) > 1]

    def mixed(self, own: Array, of_peers: Array) -> Array:
        """Take people's own drives from one matrix, and their peers' from another."""
        chances, width = of_peers[:, 2 * self._width :], self._width
        return np.column_stack([own[:, :width], self._peers.context(chances), chances])

    def treated_peers(self, off: Array, on: Array) -> "TreatedUrns":
        """Return the columns between two matrices, for a treatment of some people."""
        return TreatedUrns(self, self._peers, off, on, 2 * self._width)


class _Peers:
    """Sums over each row's peers: the other rows, and the people who are held."""

    def __init__(self, model: UrnModel, groups: Array, others: Entries) -> None:
        self._urn = model.urn
        #: For each layer, groups × rows.
        self.members: list[Matrix] = []
        held = []
        both = np.concatenate([groups, others.groups])
        for layer in model.ledger.layers:
            keys = keys_in(both, [layer])[0]
            names, codes = np.unique(keys, return_inverse=True)
            members = adder(codes, len(names), 1.0 * (keys != NO_GROUP))
            members.eliminate_zeros()
            own = members[:, : len(groups)]
            self.members.append(own.tocsr())
            held.append(
                own.T @ (members[:, len(groups) :] @ others.chances) / CHANCE_UNIT
            )
        self._held = np.array(held)

    def sums(self, values: Array) -> Array:
        """Return layers × rows × columns, over the other rows."""
        return np.array(
            [
                each.T @ (each @ values) - each.sum(axis=0)[:, None] * values
                for each in self.members
            ]
        )

    def context(self, chances: Array, more: Array | float = 0.0) -> Array:
        """Return what the peers' covariates add to each row's drive."""
        expected = (self._held + self.sums(chances) + more).clip(0)
        return self._urn.context(expected).sum(axis=0)


class TreatedUrns:
    """The urn's ``TreatedPeers``: the columns when only some people are treated.

    ``off`` has the columns with nobody treated and ``on`` with everybody. Their chances
    start at the column ``first``.
    """

    def __init__(
        self, law: UrnLaw, peers: _Peers, off: Array, on: Array, first: int
    ) -> None:
        self._law = law
        self._peers = peers
        self._off = off
        self._on = on
        self._first = first
        self._jumps = (on - off)[:, first:]
        self.ties = law.ties
        self.reaches_peers: Array = np.asarray(self._jumps.any(axis=1))

    def columns(self, own: Array, peers: Array) -> Array:
        """``own`` marks the treated for their own drives, ``peers`` for the others'."""
        mixes = (np.where(each[:, None], self._on, self._off) for each in (own, peers))
        return self._law.mixed(*mixes)

    def nudges(
        self, treated: Array
    ) -> Iterator[tuple[Array, Callable[[Array], Array]]]:
        """Yield, for each layer, the columns if one more typical peer were treated.

        Beside them comes a function that shares out what that does among the peers.
        """
        peers, columns, first = self._peers, self.columns(treated, treated), self._first
        sizes = np.abs(self._jumps).sum(axis=1, keepdims=True)
        sums = peers.sums(np.hstack([np.ones_like(sizes), sizes, self._jumps]))
        for layer, of_layer in enumerate(sums):
            n_peers, more = of_layer[:, :1].clip(1), np.zeros_like(sums[..., 2:])
            more[layer] = of_layer[:, 2:] / n_peers
            context = peers.context(columns[:, first:], more)
            nudged = np.column_stack(
                [columns[:, : first // 2], context, columns[:, first:]]
            )
            typical = of_layer[:, 1] / n_peers[:, 0]
            yield nudged, partial(self._shared_out, layer, sizes[:, 0], typical)

    def _shared_out(
        self, layer: int, sizes: Array, typical: Array, amounts: Array
    ) -> Array:
        """Credit each person with what their own jump would do through each peer."""
        slopes = np.divide(
            amounts, typical, out=np.zeros(len(sizes)), where=typical > 1e-12
        )
        return sizes * self._peers.sums(slopes[:, None])[layer, :, 0]
