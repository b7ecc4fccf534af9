"""Peer effects on top of any scikit-learn classifier."""

from dataclasses import replace
from typing import Any, Self

import numpy as np
import scipy.sparse as sp
from numpy.typing import ArrayLike
from sklearn.base import MetaEstimatorMixin
from sklearn.utils import Tags, get_tags
from sklearn.utils.validation import check_is_fitted, validate_data

from peerlogit.estimator._base import PeerClassifier, unchanged_on_failure
from peerlogit.estimator._classifier import PeerGroupLogisticRegression
from peerlogit.estimator._cross_fitting import NO_FOLD, cross_fit, log_odds_of
from peerlogit.estimator._group_columns import GroupColumns, as_table, personal_columns
from peerlogit.estimator._inputs import read_options, read_terms
from peerlogit.estimator._outcomes import warn_if_order_is_lost
from peerlogit.estimator._prediction import evidence_of, identify_rows
from peerlogit.estimator._record import MODEL_FORMAT, TrainingRecord
from peerlogit.estimator._training import (
    fixed_seed,
    read_training_outcomes,
    remembered_index,
)
from peerlogit.hypergraph import Hypergraph, rows_of
from peerlogit.identity import (
    NOBODY,
    Fingerprint,
    Request,
    check_labels,
    check_length,
    stand_in,
)
from peerlogit.utils import (
    Array,
    Features,
    GroupNames,
    Groups,
    Interactions,
    Seed,
    check_format,
    computed,
    gathered,
    indexed,
)

#: Scores that separate the classes get a finite coefficient, and K collinear ones each
#: get their own. Beside hundreds of rows it changes nothing else.
_C = 1.0


class PeerGroupClassifier(MetaEstimatorMixin, PeerClassifier):
    """Peer effects on top of any classifier, which supplies the covariates' part.

    The classifier is cross-fitted: each training row gets the log-odds of a fit that
    did not see it, and any other row the mean over those fits. A
    :class:`PeerGroupLogisticRegression` is then fitted to those log-odds. It is for
    prediction and simulation; its β has no valid interval.

    Parameters
    ----------
    estimator : classifier or Pipeline
        It needs ``predict_proba`` or ``decision_function``, and gets X as it is,
        without the columns of ``groups``.
    groups : str, int or list of them, optional
        As in :class:`PeerGroupLogisticRegression`.
    cv : int or splitter, default=5
        The folds, among the rows with known outcomes. A number gives shuffled,
        stratified folds.
    interaction, fit_degree, n_sweeps
        As in :class:`PeerGroupLogisticRegression`, but pairwise and with a degree term
        by default.
    n_jobs : int, optional
        joblib workers for the folds, and threads for the peer model.
    random_state : int, Generator, RandomState or None, default=0
        Seeds the folds, the draws of unknown outcomes, and the classifier unless it has
        a seed of its own.
    verbose : int, default=0
        Show progress on standard error.
    id : str or int, optional
        As in :class:`PeerGroupLogisticRegression`.

    Attributes
    ----------
    estimators_ : list
        The fitted classifier of each fold.
    beta_ : float, or ndarray of shape (n_layers,) for several layers
    hypergraph_ : Hypergraph
    classes_ : ndarray of shape (n_classes,)
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only where X has column names.

    Examples
    --------
    >>> from sklearn.ensemble import HistGradientBoostingClassifier
    >>> from peerlogit.datasets import make_peer_classification
    >>> X, y, H = make_peer_classification(2000, edge_size=2, beta=0.5, random_state=0)
    >>> trees = HistGradientBoostingClassifier(max_depth=2, max_iter=30)
    >>> model = PeerGroupClassifier(trees).fit(X, y, hypergraph=H)
    >>> 0.4 < model.beta_ < 0.6
    True
    """

    def __init__(
        self,
        estimator: Any,
        *,
        groups: GroupNames = None,
        cv: Any = 5,
        interaction: Interactions = "pairwise",
        fit_degree: bool = True,
        n_sweeps: int = 100,
        n_jobs: int | None = None,
        random_state: Seed = 0,
        verbose: int = 0,
        id: str | int | None = None,
    ) -> None:
        self.estimator = estimator
        self.groups = groups
        self.cv = cv
        self.interaction = interaction
        self.fit_degree = fit_degree
        self.n_sweeps = n_sweeps
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.id = id

    def fit(self, X: Features, y: ArrayLike, hypergraph: Groups | None = None) -> Self:
        """Cross-fit the classifier, and then fit the peer effect beside its log-odds.

        Parameters
        ----------
        X : table, array-like or sparse matrix
            Whatever the classifier takes, and any columns of ``groups``.
        y, hypergraph
            As in :meth:`PeerGroupLogisticRegression.fit`.

        Returns
        -------
        self
        """
        with unchanged_on_failure(self):
            self._fit(self._checked(X, reset=True), computed(y), hypergraph)
        return self

    def _fit(self, X: Any, y: ArrayLike, hypergraph: Groups | None) -> None:
        columns, seed = (
            GroupColumns.of(self.groups, self.id, X),
            fixed_seed(self.random_state),
        )
        hypergraph, covariates = (
            columns.hypergraph(X, hypergraph),
            columns.covariates(X),
        )
        has_peers, n_rows = hypergraph is not None, X.shape[0]
        self.classes_, outcomes, _ = read_training_outcomes(y, None, n_rows, has_peers)
        warn_if_order_is_lost(y, self.classes_)
        rows = rows_of([] if hypergraph is None else hypergraph, n_rows)
        check_length(rows, "X", n_rows)
        check_labels(
            {"X": X, "y": y}, rows if has_peers and not columns.taken else None
        )
        peer_model = PeerGroupLogisticRegression(
            interaction=read_terms(vars(self), has_peers, columns).interaction,
            fit_degree=self.fit_degree,
            C=_C,
            n_sweeps=self.n_sweeps,
            n_jobs=self.n_jobs,
            random_state=seed,
            verbose=self.verbose,
        )
        read_options(vars(peer_model))  # before the folds, which may take long
        self.estimators_, folds = cross_fit(
            self.estimator,
            covariates,
            self.classes_,
            outcomes,
            cv=self.cv,
            seed=seed,
            n_jobs=self.n_jobs,
            verbose=self.verbose,
        )
        scores = log_odds_of(self.estimators_, covariates, folds, self.classes_, n_rows)
        labels = np.array([*self.classes_.tolist(), None], dtype=object)[
            outcomes
        ]  # UNKNOWN is -1
        peer_model.fit(scores, labels, Hypergraph._of(rows) if has_peers else None)
        peer_model.classes_ = self.classes_  # the same, in y's own type
        self._peer_model, self.beta_ = peer_model, peer_model.beta_
        self._node_folds = rows.spread(folds, NO_FOLD)
        # The peer model knows only the scores. Rows are recognised by X itself.
        matrix, row_hashes = stand_in(covariates)
        self._record = replace(
            peer_model._record,
            fingerprint=Fingerprint.of(matrix),
            scores=row_hashes,
            group_columns=columns,
            personal_columns=personal_columns(matrix, rows.network)
            if columns.positions
            else None,
            **remembered_index(rows, indexed(X, y) if has_peers else None, columns),
        )

    def _checked(self, X: Features, *, reset: bool) -> Any:
        """Check the columns' names and number. The classifier checks their values."""
        X = gathered(X, "PeerGroupClassifier")
        X = sp.csr_matrix(X) if sp.issparse(X) else as_table(X)
        is_vector = len(np.shape(X)) == 1
        if is_vector and not reset and hasattr(self, "n_features_in_"):
            raise ValueError(
                "X is one column, but was a table at fit. Reshape your data, with a "
                "row for each person."
            )
        return (
            X
            if is_vector
            else validate_data(self, X, reset=reset, skip_check_array=True)
        )

    def _identify(
        self, X: Any, hypergraph: Groups | Request | None, inputs: dict[str, object]
    ) -> Request | None:
        """Find who the rows of a checked X are, unless the model has no peers."""
        record = self._record
        if not record.has_peers:
            return None
        matrix, row_hashes = stand_in(record.group_columns.covariates(X))
        evidence = evidence_of(
            record,
            matrix,
            Fingerprint.of(matrix),
            scores=row_hashes,
            X=X,
            carrier=indexed(inputs["X"], inputs.get("y")),
        )
        return identify_rows(record, evidence, hypergraph, inputs)

    def _scores(self, X: Any, request: Request | None) -> Array:
        """A fitted person is scored by their own fold's fit, even after a change."""
        folds, record = np.full(X.shape[0], NO_FOLD), self._record
        if request is not None:
            is_fitted = (request.nodes != NOBODY) & (request.nodes < request.n_fitted)
            folds[is_fitted] = self._node_folds[request.nodes[is_fitted]]
        covariates = record.group_columns.covariates(X)
        return log_odds_of(
            self.estimators_, covariates, folds, self.classes_, len(record.rows)
        )

    def _drives(
        self,
        X: Features,
        hypergraph: Groups | Request | None,
        outcomes: ArrayLike | None,
        **others: object,
    ) -> Array:
        check_is_fitted(self)
        X, outcomes = self._checked(X, reset=False), computed(outcomes)
        request = self._identify(
            X, hypergraph, {"X": X, "outcomes": outcomes, **others}
        )
        peer_model = self._peer_model.set_params(
            n_sweeps=self.n_sweeps, n_jobs=self.n_jobs, verbose=self.verbose
        )
        return peer_model._drives(
            self._scores(X, request), request or hypergraph, outcomes
        )

    def __sklearn_tags__(self) -> Tags:
        tags, inner = super().__sklearn_tags__(), get_tags(self.estimator)
        tags.input_tags = replace(inner.input_tags, pairwise=False)
        if inner.classifier_tags is not None:
            tags.classifier_tags.multi_class = inner.classifier_tags.multi_class
            tags.classifier_tags.poor_score = inner.classifier_tags.poor_score
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state: dict[str, Any] = dict(super().__getstate__(), format=MODEL_FORMAT)
        if "_record" in state:
            state["_record"] = state["_record"].to_state()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        check_format("model", state.pop("format"), MODEL_FORMAT)
        state = {"id": None} | state  # format 3 had no such parameter
        if "_record" in state:
            state["_record"] = TrainingRecord.from_state(state["_record"])
        super().__setstate__(state)
