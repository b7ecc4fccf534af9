"""The scikit-learn estimator."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import Tags

from peerlogit.estimator._base import (
    PeerClassifier,
    by_layer_or_scalar,
    unchanged_on_failure,
)
from peerlogit.estimator._linear_fit import LinearFit
from peerlogit.estimator._record import TrainingRecord
from peerlogit.estimator._training import RowRoles, fit_linear
from peerlogit.estimator.inputs._features import covariate_names, read_features
from peerlogit.estimator.inputs._group_columns import GroupColumns, as_table
from peerlogit.estimator.inputs._parameters import read_settings
from peerlogit.estimator.inputs._training_data import read_training_data
from peerlogit.fitting import Coefficients, Fit
from peerlogit.hypergraph import squeeze_layers
from peerlogit.identity import RowIdentity
from peerlogit.utils import (
    MODEL_FORMAT,
    Array,
    Column,
    Features,
    GroupNames,
    Groups,
    Interactions,
    Seed,
    as_remote,
    collect_matrix,
    collect_vector,
    first_with_index,
    index_carrier,
    is_dask,
    single_threaded_blas,
    upgraded,
)


class PeerGroupLogisticRegression(PeerClassifier):
    """Logistic regression in which outcomes also depend on those of peer groups.

    With y = ±1, P(y_i = +1 | the others) = expit(2 (θ·x_i + intercept + β f_i)), where
    f_i is the local field of i's groups. θ and β maximise a likelihood. They
    are half of scikit-learn's log-odds, and ``classes_[1]`` is +1.

    With K > 2 classes it is the Potts model: the conditional law is a softmax, with
    coefficients on scikit-learn's multinomial scale, and one β for all the classes.

    A fitted model holds the network, the training outcomes and each row's θ·x, from
    which a single column of X can be recovered. Treat it as personal data.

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
    groups : str, int or list of them, optional
        The columns of X, by name or position, that hold group labels. Each becomes a
        layer, named as its column is, and is no covariate. At prediction, new people
        join the fitted groups of the same labels.
    id : str or int, optional
        The column of X, by name or position, that says who each row is. It is no
        covariate. With ``groups``, a row is a fitted person exactly if its id was
        fitted. With a hypergraph, the id names the row's node, under any splitter.

    Attributes
    ----------
    coef_ : ndarray of shape (1, n_features), or (K, n_features)
        Zero for a column of ``groups`` or ``id``.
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
    hypergraph_ : Hypergraph
        The training rows' network.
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

    _record: TrainingRecord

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
        groups: GroupNames = None,
        id: str | int | None = None,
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
        self.groups = groups
        self.id = id

    def fit(
        self,
        X: Features,
        y: Column,
        hypergraph: Groups | None = None,
        sample_weight: ArrayLike | None = None,
    ) -> Self:
        """Estimate θ and β from one observed network.

        Parameters
        ----------
        X : array-like, sparse matrix or Dask collection of shape (n_rows, n_features)
            The covariates. Without ``id``, row i is row i of the hypergraph.
        y : array-like of shape (n_rows,)
            Any labels. With a hypergraph, NaN or None is an unknown outcome.
        hypergraph : Hypergraph or list of edges, optional
            The peer groups. Nodes that a slice leaves out have unknown outcomes.
            With neither this nor ``groups``, the model is plain logistic regression.
        sample_weight : array-like of shape (n_rows,), optional
            Each row's weight in the pseudo-likelihood. A row of weight 0 is still a
            peer of others.

        Returns
        -------
        self
        """
        return self._fit(X, y, hypergraph, sample_weight)

    @single_threaded_blas()  # whose idle threads would spin on the cores that ours need
    def _fit(
        self,
        X: Any,
        y: Any,
        hypergraph: Groups | None,
        sample_weight: Any,
        roles: RowRoles | None = None,
    ) -> Self:
        is_warm = self.warm_start and hasattr(self, "coef_")
        previous = self._linear_fit().coefficients if is_warm else None
        with unchanged_on_failure(self):
            columns = GroupColumns()
            if self.groups is not None or self.id is not None:
                X = as_table(X)
                columns = GroupColumns.of(self.groups, self.id, X)
                hypergraph = columns.hypergraph(X, hypergraph)
            has_peers = hypergraph is not None
            settings = read_settings(vars(self), has_peers, columns, self._advice)
            if any(map(is_dask, (X, y, sample_weight))):
                X, y, sample_weight = self._from_dask(X, y, sample_weight)
            matrix, fingerprint = read_features(
                self, X, columns, reset=True, may_be_empty=has_peers
            )
            self.classes_, data = read_training_data(
                X, y, hypergraph, sample_weight, columns, matrix, fingerprint
            )
            features = covariate_names(self, columns)
            self._record, fit = fit_linear(
                matrix, data, settings, features, previous, roles
            )
        self._set_attributes(fit)
        return self

    def _from_dask(self, X: Any, y: Any, sample_weight: Any) -> tuple[Any, Any, Any]:
        """Leave X on its workers if the fit can, and bring the vectors here."""
        if self.fixed_effects is not None:
            X = collect_matrix(X, "fixed_effects")
        return as_remote(X), collect_vector(y), collect_vector(sample_weight)

    def _set_attributes(self, fit: Fit) -> None:
        """Publish a fit in scikit-learn's shapes."""
        intercept, coef, degree, sigma, beta, effects = fit.coefficients
        n_layers = fit.field.shape[-1]
        self.intercept_ = intercept
        self.coef_ = np.zeros((len(intercept), self.n_features_in_))
        self.coef_[:, self._record.group_columns.others(self.n_features_in_)] = coef.T
        self.beta_ = by_layer_or_scalar(beta, n_layers)
        self.degree_coef_ = by_layer_or_scalar(degree, n_layers)
        self.sigma_, self.group_effects_ = float(sigma.sum()), effects
        self.local_field_ = squeeze_layers(fit.field)
        self.log_pseudolikelihood_ = fit.log_pseudolikelihood
        self.likelihood_, self.log_likelihood_ = fit.likelihood, fit.log_likelihood
        self.n_iter_ = fit.n_iter

    def _linear_fit(self) -> LinearFit:
        """Read the fit back from the attributes, which a user may have edited."""
        record, shape = self._record, self._record.family.shape
        n_betas = record.rows.network.n_layers if record.has_peers else 0
        n_degrees = n_betas if record.fit_degree else 0
        n_sigmas = 0 if record.terms.random_effects is None else 1
        coef = np.transpose(self.coef_).reshape(-1, *shape)
        coefficients = Coefficients(
            intercept=np.ravel(self.intercept_),
            coef=coef[record.group_columns.others(len(coef))],
            degree=np.transpose(self.degree_coef_).reshape(-1, *shape)[:n_degrees],
            sigma=np.ravel(self.sigma_)[:n_sigmas],
            beta=np.ravel(self.beta_)[:n_betas],
            effects=np.ravel(self.group_effects_),
        )
        field = np.reshape(self.local_field_, (len(record.rows), *shape, -1))
        return LinearFit(
            self.classes_, record, coefficients, field, self.log_likelihood_
        )

    def _drives(
        self,
        X: Features,
        hypergraph: Groups | RowIdentity | None,
        inputs: Mapping[str, object],
    ) -> Array:
        fit, columns = self._linear_fit(), self._record.group_columns
        X = as_table(X) if columns.taken else as_remote(X)
        inputs = {"X": index_carrier(X), **inputs}
        # y keeps its index through a Pipeline that drops X's.
        carrier = first_with_index(inputs["X"], inputs.get("y"))
        evidence = fit.evidence(
            *read_features(self, X, columns, reset=False), X, carrier
        )
        return fit.drives(evidence, hypergraph, inputs, self._effort)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        return tags

    def __getstate__(self) -> dict[str, Any]:
        state: dict[str, Any] = dict(super().__getstate__(), format=MODEL_FORMAT)
        if "_record" in state:
            state["_record"] = state["_record"].to_state()
        return state

    def __setstate__(self, state: dict[str, Any]) -> None:
        state = upgraded(self, state)
        if "_record" in state:
            state["_record"] = TrainingRecord.from_state(state["_record"])
        super().__setstate__(state)


def fit_with_roles(
    model: PeerGroupLogisticRegression,
    X: Features,
    y: Column,
    roles: RowRoles,
    hypergraph: Groups,
    sample_weight: ArrayLike | None,
) -> None:
    """Fit rows of which a formula knows more than their outcomes and weights say."""
    model._fit(X, y, hypergraph, sample_weight, roles)
