"""The urn as a classifier's head, on a hypergraph."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from peerlogit.estimator._fitted_law import matching_layers
from peerlogit.estimator._fitted_rows import FittedRows
from peerlogit.estimator._identification import evidence_in, identify_rows
from peerlogit.estimator._linear_fit import Effort, LinearFit
from peerlogit.estimator.heads._head import Head, Query, ScoreStep, require_rows
from peerlogit.estimator.heads._scorer import Scorer
from peerlogit.estimator.inputs._parameters import Settings
from peerlogit.estimator.urn._explanation import Parts, explanation
from peerlogit.estimator.urn._field import Linear, one_row_each
from peerlogit.estimator.urn.ties._counts import (
    Counts,
    KnownOutcomes,
    Newcomers,
    deal_folds,
    refuse_negative_weights,
)
from peerlogit.estimator.urn.ties._pulls import TiePulls, fit_pulls
from peerlogit.exceptions import IdentifiabilityWarning, UnknownRowsWarning
from peerlogit.identity import NOBODY, RowIdentity
from peerlogit.model import UNKNOWN
from peerlogit.network import in_layers
from peerlogit.utils import Array, State, warn

if TYPE_CHECKING:
    from pandas import DataFrame

_ONLY_TO_PREDICT = (
    " For explain, only id= will do: it has no hypergraph=, and takes just the nodes "
    "of the fitted one."
)
_NOBODY_TOLD = Newcomers(np.zeros(0, dtype=np.intp), np.zeros(0, dtype=np.intp))


@dataclass(frozen=True)
class TiesHead(Head):
    """``own`` is the covariates' part of a drive, and ``pulls`` gives the peers'."""

    kind: ClassVar[str] = "urn on ties"
    classes: Array
    record: FittedRows
    known: KnownOutcomes
    own: Linear
    pulls: TiePulls

    @classmethod
    def of(cls, X: Any, scorer: Scorer, settings: Settings) -> Self:
        """Fit the peers beside the training rows' scores."""
        classes, record = scorer.classes, scorer.record
        network, rows = record.rows.network, np.flatnonzero(record.outcomes != UNKNOWN)
        outcomes = record.rows.spread(record.outcomes, UNKNOWN)
        known = KnownOutcomes(
            network, outcomes, deal_folds(network, settings.seed), len(classes)
        )
        layers = list(range(network.n_layers))
        counts = known.around(network, layers, record.rows.nodes[rows], _NOBODY_TOLD)
        if not counts.tables.any():
            warn(
                "Nobody whose outcome is known is near another such person, so the "
                "peers get no pull. Check that the hypergraph has edges, with weights "
                "above 0.",
                IdentifiabilityWarning,
            )
        weights = None if record.weights is None else record.weights[rows]
        pulls, own = fit_pulls(
            counts,
            scorer.scores(X, record.rows.nodes)[rows],
            record.outcomes[rows],
            weights,
            record.family,
            settings,
            are_log_odds=bool(scorer.fits),
        )
        return cls(classes, record, known, own, pulls)

    @property
    def beta(self) -> Array:
        return self.pulls.beta.sum(axis=1)

    def _identify(self, query: Query) -> RowIdentity:
        evidence = evidence_in(self.record, query.X, query.inputs)
        return identify_rows(self.record, evidence, query.hypergraph, query.inputs)

    def _read(self, query: Query, remark: str = "") -> tuple[Array, Counts]:
        """Return the covariates' part of each row's drive, and what the row sees.

        ``remark`` is added to any warning about who the rows are.
        """
        require_rows(query.X)
        identity = self._identify(query)
        if identity.doubt:
            warn(identity.doubt + remark, UnknownRowsWarning)
        network, nodes, known = identity.network, identity.nodes, self.known
        layers = matching_layers(known.network, network)
        if network is not known.network:
            refuse_negative_weights(network)
        if not identity.n_fitted:  # other people, of whom nothing is known yet
            network = in_layers(network, np.array(layers), known.network.layer_names)
            layers = list(range(network.n_layers))
            nobody = np.full(network.n_nodes, UNKNOWN)
            known = KnownOutcomes(
                network, nobody, deal_folds(network, 0), known.n_classes
            )
        told = _NOBODY_TOLD
        if (outcomes := query.outcomes) is not None:
            given, classes = _once_each(nodes, outcomes)
            is_new = given >= known.network.n_nodes
            known = known.with_outcomes(given[~is_new], classes[~is_new])
            is_new &= classes != UNKNOWN
            told = Newcomers(given[is_new], classes[is_new])
        scores = query.scorer.scores(query.X, identity.fitted_nodes)
        return self.own.drives(scores), known.around(network, layers, nodes, told)

    def drives(self, query: Query, effort: Effort) -> Array:
        own, counts = self._read(query)
        return own + self.pulls(counts).sum(axis=0)

    def explain(self, query: Query, by: str) -> "DataFrame":
        own, counts = self._read(query, _ONLY_TO_PREDICT)
        parts = Parts(self.pulls(counts), counts.tables[:, 0], counts.n_known)
        return explanation(own, parts, self.known.network.layer_names, self.classes)

    def updated(self, query: Query, outcomes: Array) -> Self:
        if not len(outcomes):
            return self
        identity = self._identify(query)
        if (is_lost := identity.nodes == NOBODY).any():
            raise ValueError(
                f"{is_lost.sum()} of these {len(outcomes)} rows, first row "
                f"{is_lost.argmax()}, could not be matched to the fitted hypergraph, "
                "and update takes only its nodes. Name a column of their ids in id=. "
                "For new people, fit again with hypergraph_.extend, or pass their "
                "outcomes to the prediction as outcomes=."
            )
        if identity.doubt:
            warn(identity.doubt, UnknownRowsWarning)
        known = self.known.with_outcomes(*_once_each(identity.nodes, outcomes))
        return replace(self, known=known)

    def as_linear_fit(self, query: Query) -> tuple[LinearFit, ScoreStep]:
        raise ValueError(
            "On a hypergraph the urn only predicts: it has no joint law of the "
            "outcomes, which simulations, effects and checks need. For those, fit with "
            "interaction='pairwise'. To report beta, use PeerGroupLogisticRegression."
        )

    def to_state(self) -> State:
        return {
            "outcomes": self.known.outcomes,
            "folds": self.known.folds,
            "own": tuple(self.own),
            "pulls": vars(self.pulls),
        }

    @classmethod
    def from_state(cls, state: State, classes: Array, record: FittedRows) -> Self:
        known = KnownOutcomes(
            record.rows.network, state["outcomes"], state["folds"], len(classes)
        )
        return cls(
            classes, record, known, Linear(*state["own"]), TiePulls(**state["pulls"])
        )


def _once_each(nodes: Array, outcomes: Array) -> tuple[Array, Array]:
    """Return the distinct nodes in order, each with the outcome that its rows give."""
    rows = np.flatnonzero(nodes != NOBODY)
    rows = rows[one_row_each(nodes[rows], outcomes[rows])]
    return nodes[rows], outcomes[rows]
