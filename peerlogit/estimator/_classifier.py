"""The scikit-learn estimator."""

from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import expit, log_expit, log_softmax, softmax
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted

from peerlogit.estimator._inputs import read_features
from peerlogit.estimator._outcomes import (
    check_not_a_hypergraph,
    read_outcomes,
    read_truth,
    read_weights,
)
from peerlogit.estimator._prediction import Predictor, place_rows
from peerlogit.estimator._record import MODEL_FORMAT, TrainingRecord
from peerlogit.estimator._training import train
from peerlogit.fitting import Coefficients
from peerlogit.hypergraph import squeeze_layers
from peerlogit.identity import Fingerprint, RowEvidence, check_labels
from peerlogit.model import UNKNOWN
from peerlogit.utils import (
    Array,
    Features,
    Groups,
    Interactions,
    Labels,
    Matrix,
    Seed,
    as_remote,
    check_count,
    check_format,
    computed,
    labelled,
    labels_of,
    warn,
)

_PREDICTION_REQUEST = {"hypergraph": True, "outcomes": True}
_LATER_ATTRIBUTES = {
    "likelihood_": "pseudo",
    "log_likelihood_": None,
    "sigma_": 0.0,
    "group_effects_": np.zeros(0),
}
_STORED_RECORD = "_memory"  # the key in every format


class PeerGroupLogisticRegression(ClassifierMixin, BaseEstimator):
    """Logistic regression in which outcomes also depend on those of peer groups.

    With y = ±1, P(y_i = +1 | the others) = expit(2 (θ·x_i + intercept + β f_i)), where
    f_i is the local field of i's groups. θ and β maximise a likelihood. They
    are half of scikit-learn's log-odds, and ``classes_[1]`` is +1.

    With K > 2 classes it is the Potts model: the conditional law is a softmax, with
    coefficients on scikit-learn's multinomial scale, and one β for all the classes.

    A fitted model holds the network, the training outcomes and θ·x for some rows,
    from which a single column of X can be recovered. Treat it as personal data.

    Parameters
    ----------
    interaction : str, callable, mapping or None, default="product"
        An edge's field on a member: the product of the others ("product"), their mean
        ("pairwise"), the sign of their sum ("majority"), or ±1 if they all agree
        ("unanimity"). A callable ``g(n_positive, size)`` gives an edge's term, on
        arrays. A mapping gives one for each layer by name. None is no peer term.
    fit_intercept : bool, default=True
        Whether to fit an intercept. It is never penalised or bounded.
    fit_degree : bool, default=False
        Whether to fit a coefficient for the weighted degree in each layer. Without it,
        on a rare outcome, having many peers is confused with having negative ones.
    C : float, default=inf
        The inverse strength of the penalty on θ, as in ``LogisticRegression``.
    l1_ratio : float, default=0.0
        The penalty's mix, from 0 (L2) to 1 (L1).
    coef_bound, beta_bound : float, optional
        Bounds on the Euclidean norm of θ, and on each abs(β).
    solver : {"pgd", "pgd-fixed"}, default="pgd"
        Projected gradient descent, preconditioned or with the paper's fixed step. The
        second needs well-scaled columns.
    tol : float, default=3e-7
        Stop when the projected step shows that this little error remains.
    max_iter : int, default=10000
        The most steps that the solver may take.
    n_sweeps : int, default=100
        The Gibbs sweeps spent on what is not exact, at fit and at prediction. Hard
        cases get a multiple of it.
    warm_start : bool, default=False
        Whether to start from the previous fit.
    n_jobs : int, optional
        Threads for blocks of rows and for chains. Results do not depend on it.
    random_state : int, Generator, RandomState or None, default=0
        Seeds the draws of unknown outcomes. The seed is settled at fit, so predictions
        repeat for as long as ``n_sweeps`` is unchanged.
    verbose : int, default=0
        Show progress on standard error.
    likelihood : {"auto", "pseudo", "full"}, default="auto"
        What to maximise. "full" is the likelihood of the known outcomes: exact on
        nested groups, trees of groups and small components, and simulated elsewhere.
        It takes no unequal sample weights. "auto" is "full" where peers' outcomes are
        hidden, the whole network is exact and there are at most 200 parameters; and
        otherwise "pseudo".
    fixed_effects : str, optional
        The name of a layer whose groups each have an effect of their own, for ties that
        are finer than those groups. The layer then has no β. A lone layer is "peers".
    random_effects : str, optional
        The name of a layer whose groups each share a normal shock, fitted by the full
        likelihood. Every tie must lie inside one group. Not with ``fixed_effects``.

    Attributes
    ----------
    coef_ : ndarray of shape (1, n_features), or (K, n_features)
    intercept_ : ndarray of shape (1,), or (K,)
    beta_ : float, or ndarray of shape (n_layers,) for several layers
        The peer effect; 0.0 without a hypergraph, or in a layer with no peer term.
    degree_coef_ : float, or ndarray of shape (n_layers,) for several layers
        Zero unless ``fit_degree``. K classes add a first axis.
    sigma_ : float
        The random effect's standard deviation; 0.0 without one.
    group_effects_ : ndarray of shape (n_groups,)
        For each edge of the layer of fixed or random effects, its effect on h, shrunk
        to the mean; empty without such a layer.
    local_field_ : ndarray of shape (n_rows,), or (n_rows, n_layers) for several layers
        The training rows' field, averaged over any unknown outcomes. K classes add a
        second axis.
    log_pseudolikelihood_ : float
        The weighted mean over the rows with known outcomes, without the penalty.
    likelihood_ : {"pseudo", "full"}
        What was maximised.
    log_likelihood_ : float or None
        The total at the maximum, where that was found exactly; else None.
    classes_ : ndarray of shape (n_classes,)
    n_iter_ : int
        The solver's steps, or EM's where there are unknown outcomes.
    n_features_in_ : int
    feature_names_in_ : ndarray of shape (n_features,)
        Only where X has column names.

    Examples
    --------
    >>> from peerlogit.datasets import make_peer_classification
    >>> X, y, H = make_peer_classification(50_000, beta=0.5, random_state=0)
    >>> model = PeerGroupLogisticRegression().fit(X, y, hypergraph=H)
    >>> round(model.beta_, 1)
    0.5
    """

    __metadata_request__fit: ClassVar = {"hypergraph": True}
    __metadata_request__score: ClassVar = {"hypergraph": True}
    __metadata_request__decision_function: ClassVar = _PREDICTION_REQUEST
    __metadata_request__predict: ClassVar = _PREDICTION_REQUEST
    __metadata_request__predict_proba: ClassVar = _PREDICTION_REQUEST
    __metadata_request__predict_log_proba: ClassVar = _PREDICTION_REQUEST

    def __init__(
        self,
        *,
        interaction: Interactions = "product",
        fit_intercept: bool = True,
        fit_degree: bool = False,
        C: float = np.inf,
        l1_ratio: float = 0.0,
        coef_bound: float | None = None,
        beta_bound: float | None = None,
        solver: str = "pgd",
        tol: float = 3e-7,
        max_iter: int = 10_000,
        n_sweeps: int = 100,
        warm_start: bool = False,
        n_jobs: int | None = None,
        random_state: Seed = 0,
        verbose: int = 0,
        likelihood: str = "auto",
        fixed_effects: str | None = None,
        random_effects: str | None = None,
    ) -> None:
        self.interaction = interaction
        self.fit_intercept = fit_intercept
        self.fit_degree = fit_degree
        self.C = C
        self.l1_ratio = l1_ratio
        self.coef_bound = coef_bound
        self.beta_bound = beta_bound
        self.solver = solver
        self.tol = tol
        self.max_iter = max_iter
        self.n_sweeps = n_sweeps
        self.warm_start = warm_start
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self.likelihood = likelihood
        self.fixed_effects = fixed_effects
        self.random_effects = random_effects

    def fit(
        self,
        X: Features,
        y: ArrayLike,
        hypergraph: Groups | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Estimate θ and β from one observed network.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask collection of shape (n_rows, n_features)
            The covariates. Row i is row i of the hypergraph.
        y : array-like of shape (n_rows,)
            Any labels. With a hypergraph, NaN or None is an unknown outcome.
        hypergraph : Hypergraph or list of edges, optional
            The peer groups. Nodes that a slice leaves out have unknown outcomes.
            Without one, the model is plain logistic regression.
        sample_weight : array-like of shape (n_rows,), optional
            Each row's weight in the pseudo-likelihood. A row of weight 0 is still a
            peer of others.

        Returns
        -------
        self
        """
        previous = (
            self._coefficients() if self.warm_start and hasattr(self, "coef_") else None
        )
        before = dict(vars(self))
        try:
            self.classes_, self._record, fit = train(
                self, X, y, hypergraph, sample_weight, previous
            )
        except BaseException:
            self.__dict__ = before  # a refused fit must not leave half of its state
            raise
        intercept, coef, degree, sigma, beta, effects = fit.coefficients
        n_layers = fit.field.shape[-1]
        self.coef_, self.intercept_ = np.atleast_2d(coef.T), intercept
        self.beta_ = _by_layer(beta, n_layers)
        self.degree_coef_ = _by_layer(degree, n_layers)
        self.sigma_, self.group_effects_ = float(sigma.sum()), effects
        self.local_field_ = squeeze_layers(fit.field)
        self.log_pseudolikelihood_ = fit.log_pseudolikelihood
        self.likelihood_, self.log_likelihood_ = fit.likelihood, fit.log_likelihood
        self.n_iter_ = fit.n_iter
        return self

    def decision_function(
        self,
        X: Features,
        hypergraph: Groups | None = None,
        outcomes: ArrayLike | None = None,
    ) -> Array:
        """Return the log-odds of ``classes_[1]``, given the other known outcomes.

        A row's own outcome is never used. Unknown peers are averaged over.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_rows, n_features)
            The covariates.
        hypergraph : Hypergraph, optional
            Who the rows are: a slice of the fitted network, or another network. By
            default they are recognised by their index, their values or their number,
            with an ``UnknownRowsWarning`` if that fails.
        outcomes : array-like of shape (n_rows,), optional
            The rows' outcomes in the class labels, NaN or None if unknown. They replace
            those that the model remembers.

        Returns
        -------
        ndarray of shape (n_rows,)
            Or for K classes (n_rows, K): their log-probabilities, up to a constant.
        """
        drives = self._drives(X, hypergraph, outcomes)
        return self._record.family.scale * drives

    def _logits(
        self,
        X: Features,
        hypergraph: Groups | None,
        outcomes: ArrayLike | None,
        **others: object,
    ) -> Array:
        drives = self._drives(X, hypergraph, outcomes, **others)
        return self._record.family.logits(drives)

    def _drives(
        self,
        X: Features,
        hypergraph: Groups | None,
        outcomes: ArrayLike | None,
        **others: object,
    ) -> Array:
        """``others`` are further inputs of the call, whose labels must agree."""
        check_is_fitted(self)
        X, outcomes = as_remote(X), computed(outcomes)
        inputs = {"X": labelled(X), "outcomes": outcomes, **others}
        # y keeps its index through a Pipeline that drops X's.
        labels = labels_of(inputs["X"]) or labels_of(others.get("y"))
        evidence = self._read(X, labels)[1]
        n_rows, record = len(evidence.scores), self._record
        known = None
        if outcomes is not None:
            known = read_outcomes(outcomes, "outcomes", n_rows, self.classes_)
        if not record.has_peers:
            check_labels(inputs)
            if hypergraph is not None:
                warn(
                    "hypergraph is ignored, as the model was fitted without one. "
                    "Refit with it."
                )
            return evidence.scores
        placement = place_rows(record, evidence, hypergraph, inputs)
        check_count("n_sweeps", self.n_sweeps)
        predictor = Predictor(
            record, self._coefficients(), self.n_sweeps, self.n_jobs, self.verbose
        )
        return predictor.drives(placement, evidence.scores, known)

    def predict_proba(
        self,
        X: Features,
        hypergraph: Groups | None = None,
        outcomes: ArrayLike | None = None,
    ) -> Array:
        """Return each class's probability, given the other known outcomes.

        Parameters
        ----------
        X, hypergraph, outcomes
            As in :meth:`decision_function`.

        Returns
        -------
        ndarray of shape (n_rows, n_classes)
        """
        return _chances(self.decision_function(X, hypergraph, outcomes))

    def predict_log_proba(
        self,
        X: Features,
        hypergraph: Groups | None = None,
        outcomes: ArrayLike | None = None,
    ) -> Array:
        """Return the logarithm of :meth:`predict_proba`, without underflow.

        Parameters
        ----------
        X, hypergraph, outcomes
            As in :meth:`decision_function`.

        Returns
        -------
        ndarray of shape (n_rows, n_classes)
        """
        decisions = self.decision_function(X, hypergraph, outcomes)
        if decisions.ndim == 1:
            return log_expit(np.outer(decisions, [-1, 1]))
        return log_softmax(decisions, axis=1)

    def predict(
        self,
        X: Features,
        hypergraph: Groups | None = None,
        outcomes: ArrayLike | None = None,
    ) -> Array:
        """Return the likeliest label of each row.

        Parameters
        ----------
        X, hypergraph, outcomes
            As in :meth:`decision_function`.

        Returns
        -------
        ndarray of shape (n_rows,)
        """
        likeliest = self._logits(X, hypergraph, outcomes).argmax(axis=1)
        return self.classes_[likeliest]

    def score(
        self,
        X: Features,
        y: ArrayLike,
        sample_weight: ArrayLike | None = None,
        hypergraph: Groups | None = None,
    ) -> float:
        """Return the accuracy on the rows whose y is known.

        Parameters
        ----------
        X, hypergraph
            As in :meth:`decision_function`.
        y : array-like of shape (n_rows,)
            The true labels. They are only compared with, never used as peers' outcomes.
        sample_weight : array-like of shape (n_rows,), optional
            Each row's weight.

        Returns
        -------
        float
        """
        check_not_a_hypergraph(sample_weight)
        y, sample_weight = computed(y), computed(sample_weight)
        logits = self._logits(X, hypergraph, None, y=y, sample_weight=sample_weight)
        known = read_truth(y, len(logits), self.classes_)
        weights = read_weights(1.0 if sample_weight is None else sample_weight, known)
        return float(
            np.average(
                logits.argmax(axis=1) == known, weights=weights * (known != UNKNOWN)
            )
        )

    def _coefficients(self) -> Coefficients:
        record, shape = self._record, self._record.family.shape
        n_betas = record.rows.network.n_layers if record.has_peers else 0
        n_degrees = n_betas if record.fit_degree else 0
        n_sigmas = 0 if record.terms.random_effects is None else 1
        return Coefficients(
            intercept=np.ravel(self.intercept_),
            coef=np.transpose(self.coef_).reshape(-1, *shape),
            degree=np.transpose(self.degree_coef_).reshape(-1, *shape)[:n_degrees],
            sigma=np.ravel(self.sigma_)[:n_sigmas],
            beta=np.ravel(self.beta_)[:n_betas],
            effects=np.ravel(self.group_effects_),
        )

    def _read(self, X: Features, labels: Labels | None) -> tuple[Matrix, RowEvidence]:
        """Return X as a checked matrix, and what it shows of who its rows are."""
        matrix, fingerprint = read_features(self, X, reset=False)
        compare = self._record.fingerprint.compare
        return matrix, RowEvidence(
            labels if labels and len(labels[0]) == matrix.shape[0] else None,
            self._coefficients().scores(matrix),
            compare(fingerprint),
            lambda rows: compare(Fingerprint.of(matrix, rows)),
        )

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state: dict[str, Any] = dict(super().__getstate__(), format=MODEL_FORMAT)
        if "_record" in state:
            state[_STORED_RECORD] = state.pop("_record").to_state()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = dict(state)
        check_format("model", state.pop("format"), MODEL_FORMAT)
        # An older model lacks the later parameters and attributes.
        state = PeerGroupLogisticRegression().get_params() | state
        if _STORED_RECORD in state:
            state = _LATER_ATTRIBUTES | state
            state["_record"] = TrainingRecord.from_state(state.pop(_STORED_RECORD))
        super().__setstate__(state)


def _chances(decisions: Array) -> Array:
    if decisions.ndim == 1:
        return expit(np.outer(decisions, [-1, 1]))
    return softmax(decisions, axis=1)


def _by_layer(values: Array, n_layers: int) -> float | Array:
    values = values if len(values) else np.zeros((n_layers, *values.shape[1:]))
    return values.item() if values.size == 1 else squeeze_layers(values.T)
