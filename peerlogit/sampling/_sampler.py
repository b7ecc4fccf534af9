"""The public sampler class."""

import inspect
from collections.abc import Iterable
from typing import Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from sklearn.utils import check_array

from peerlogit.engine import Engine, Enumeration, FreeNodes, Posterior, sample_perfectly
from peerlogit.hypergraph import rows_of
from peerlogit.identity import check_labels
from peerlogit.model import (
    ISING,
    UNKNOWN,
    Law,
    Potts,
    as_outcomes,
    check_interaction,
    signs_of,
    tabulate,
    warn_if_parity,
)
from peerlogit.utils import (
    Array,
    Column,
    Features,
    Groups,
    Interactions,
    Matrix,
    Seed,
    as_column,
    as_generator,
    check_choice,
    check_count,
    collect_matrix,
    collect_vector,
    is_missing,
    library_of,
    show,
)

#: Listing 2²⁰ states is quick. Each further node doubles it.
_MAX_EXACT_NODES = 20
_REMEDY = (
    "Pass burn_in= with many more sweeps, use method='exact' on a small network, or "
    "weaken the effect with a smaller beta or smaller weights."
)


class HypergraphIsingSampler:
    """Draw outcomes from P(y) ∝ exp(Σ h_i y_i + β f(y)), h = X @ coef + intercept.

    With a row of ``coef`` for each of three or more classes, it is the Potts model.

    Parameters
    ----------
    hypergraph : Hypergraph or list of edges
        The whole network.
    coef : array-like of shape (n_features,), (1, n_features) or (K, n_features)
        θ, on the scale of the estimator's ``coef_``. It is read by position, unless it
        is a pandas object that is labelled by X's columns.
    beta : float or array-like of shape (n_layers,)
        The peer effect. One number serves every layer. A pandas Series may be labelled
        by the layers' names.
    intercept : float or array-like of shape (K,), default=0.0
        Added to every node's h.
    interaction : str or callable, default="product"
        As in :class:`PeerGroupLogisticRegression`.
    method : {"gibbs", "exact", "perfect"}, default="gibbs"
        "gibbs" runs a chain for each sample. "exact" enumerates up to 2**20 states.
        "perfect" couples from the past, for two classes and edges of up to 1,000 free
        members, and raises a RuntimeError if it has not coalesced in 4,096 sweeps.
    burn_in : int or "auto", default="auto"
        The sweeps of each Gibbs chain. "auto" runs twice as long as chains from
        opposite starts take to agree, and gives a ``MixingWarning`` if they do not.
    n_jobs : int, optional
        Threads for batches of chains. The samples do not depend on it.
    random_state : int, Generator or RandomState, optional
        Seeds the sampler. Each call to :meth:`sample` continues its stream.
    verbose : int, default=0
        Show progress on standard error.

    Examples
    --------
    >>> import numpy as np
    >>> from peerlogit import Hypergraph
    >>> couple = Hypergraph([(0, 1)])
    >>> sampler = HypergraphIsingSampler(couple, [0.0], beta=1.0, random_state=0)
    >>> y = sampler.sample(np.zeros((2, 1)), n_samples=20_000)
    >>> print(f"They agree {np.mean(y[:, 0] == y[:, 1]):.1f} of the time.")
    They agree 0.9 of the time.
    """

    def __init__(
        self,
        hypergraph: Groups,
        coef: ArrayLike,
        beta: ArrayLike,
        *,
        intercept: ArrayLike = 0.0,
        interaction: Interactions = "product",
        method: str = "gibbs",
        burn_in: int | Literal["auto"] = "auto",
        n_jobs: int | None = None,
        random_state: Seed = None,
        verbose: int = 0,
    ) -> None:
        self.hypergraph = hypergraph
        self.coef = coef
        self.beta = beta
        self.intercept = intercept
        self.interaction = interaction
        self.method = method
        self.burn_in = burn_in
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose
        self._check_options()
        self._rng = as_generator(random_state)

    def __repr__(self) -> str:
        _, *parameters = inspect.signature(HypergraphIsingSampler).parameters.values()
        settings = [
            f"{each.name}={show(np.asarray(value).tolist())}"
            for each in parameters
            if repr(value := getattr(self, each.name)) != repr(each.default)
        ]
        return f"{type(self).__name__}({show(self.hypergraph)}, {', '.join(settings)})"

    def _check_options(self) -> None:
        check_interaction(self.interaction)
        check_choice("method", self.method, ("gibbs", "exact", "perfect"))
        if self.burn_in != "auto":
            check_count("burn_in, unless it is 'auto',", self.burn_in)

    def sample(
        self, X: Features, n_samples: int | None = None, outcomes: Column | None = None
    ) -> Array:
        """Draw independent samples of every node's outcome.

        Parameters
        ----------
        X : array-like or sparse matrix of shape (n_nodes, n_features)
            The covariates, in the order of the hypergraph's rows.
        n_samples : int, optional
            How many samples to draw. By default one, without a leading axis.
        outcomes : array-like of shape (n_nodes,), optional
            An outcome clamps a node, and NaN leaves it free.

        Returns
        -------
        ndarray of shape (n_nodes,) or (n_samples, n_nodes)
            -1 and +1, or for K classes 0 to K - 1.

        Examples
        --------
        >>> sampler = HypergraphIsingSampler([(0, 1)], [0.0], beta=-20.0)
        >>> sampler.sample([[0.0], [0.0]], outcomes=[1, float("nan")])
        array([ 1, -1])
        """
        self._check_options()
        if n_samples is not None:
            check_count("n_samples", n_samples)
        X, outcomes = collect_matrix(X, "The sampler"), collect_vector(outcomes)
        h = self._covariate_field(X)
        family = Potts(h.shape[1]) if h.ndim == 2 else ISING
        rows = rows_of(self.hypergraph, len(h))
        rows.require_complete("Sampling")
        rows.require_length(len(h))
        known = np.full(
            len(h), UNKNOWN, dtype=np.min_scalar_type(-family.n_classes - 1)
        )
        if outcomes is not None and family.shape:
            known[:] = _class_numbers(outcomes, len(h), family.n_classes)
        elif outcomes is not None:
            known = as_outcomes(outcomes, "outcomes", len(h), allow_missing=True)
        check_labels({"X": X, "outcomes": outcomes}, rows)
        network = rows.network
        table = tabulate(network, self.interaction, family)
        warn_if_parity(network, self.interaction)
        beta = _in_order_of(network.layer_names, self.beta)
        beta = np.full(network.n_layers, beta) if np.isscalar(beta) else beta
        law = Law(
            network,
            table,
            rows.spread(h),
            _numbers("beta", beta, network.n_layers, "one for each layer"),
        )
        draws = self._draw(law, rows.spread(known, UNKNOWN), n_samples or 1)
        # Not int8, whose products and sums would overflow silently in the user's code.
        samples = rows.take(draws if family.shape else signs_of(draws)).T.astype(
            int, order="C"
        )
        return samples[0] if n_samples is None else samples

    def _draw(self, law: Law, known: Array, count: int) -> Array:
        """Return nodes × draws of classes."""
        rng, n_jobs, verbose = self._rng, self.n_jobs, self.verbose
        if self.method == "gibbs":
            burn_in = None if self.burn_in == "auto" else self.burn_in
            chains = Engine(law.network, law.table, known, exact=False)
            sampler = Posterior(law, chains).sampler(
                rng, burn_in=burn_in, remedy=_REMEDY, verbose=verbose
            )
            return sampler.sample(count, rng, n_jobs, verbose)
        if self.method == "perfect" and law.table.family.shape:
            raise ValueError(
                "method='perfect' bounds each node between two classes, so it takes no "
                "more. Use method='gibbs' or method='exact'."
            )
        free = FreeNodes.of(law.network, law.table, known)
        draws = np.tile(known[:, None], count)
        draws[free.nodes] = (
            _enumerate(free, law, count, rng)
            if self.method == "exact"
            else sample_perfectly(free, law, count, rng, n_jobs, verbose)
        )
        return draws

    def _covariate_field(self, X: Matrix) -> Array:
        given_coef = _in_order_of(getattr(X, "columns", ()), self.coef)
        X = check_array(X, accept_sparse="csr", ensure_min_features=0, input_name="X")
        by_class = np.asarray(given_coef)
        is_column = by_class.shape == (X.shape[1], 1)
        if by_class.ndim == 2 and len(by_class) > 2 and not is_column:
            which = "one for each column of X, in each row"
            coefs = [_numbers("coef", row, X.shape[1], which) for row in by_class]
            given = self.intercept
            given = np.full(len(coefs), given) if np.ndim(given) == 0 else given
            return X @ np.transpose(coefs) + _numbers(
                "intercept", given, len(coefs), "one for each class"
            )
        coef = _numbers("coef", given_coef, X.shape[1], "one for each column of X")
        intercept = _numbers("intercept", self.intercept, 1, "shared by all the rows")
        # float32 X stays as it is: the chains work at that precision anyway.
        return X @ coef.astype(np.result_type(X.dtype, np.float32)) + intercept


def _enumerate(
    free: FreeNodes, law: Law, count: int, rng: np.random.Generator
) -> Array:
    n_free = len(free.nodes)
    most = int(_MAX_EXACT_NODES / np.log2(law.table.family.n_classes))
    if n_free > most:
        raise ValueError(
            f"method='exact' enumerates up to {most} free nodes; there are "
            f"{n_free}. Use method='perfect' or method='gibbs'."
        )
    if n_free == 0:
        return np.empty((0, count), dtype=np.int8)
    solution = Enumeration(free, n_free).solve(law.h[None, free.nodes], law.beta)
    return solution.sample(np.zeros(count, dtype=np.intp), rng)


def _class_numbers(outcomes: Column, length: int, n_classes: int) -> Array:
    column = as_column(outcomes, "outcomes")
    values = np.where(is_missing(column), UNKNOWN, column)
    is_valid = is_missing(column) | np.isin(values, range(n_classes))
    if len(values) != length or not is_valid.all():
        raise ValueError(
            f"outcomes must hold, for each of the {length} nodes, a class from 0 to "
            f"{n_classes - 1}, or NaN if it is free; got {show(outcomes)}."
        )
    return values


def _in_order_of(names: Iterable[Any], values: Any) -> Any:
    """Reorder a pandas Series, or a table's columns, whose labels are these names."""
    if library_of(values) != "pandas":
        return values
    names, labels = list(map(str, names)), list(map(str, values.axes[-1]))
    if len(set(names)) < len(names) or sorted(labels) != sorted(names):
        return values
    places = {label: at for at, label in enumerate(labels)}
    return values.to_numpy()[..., [places[name] for name in names]]


def _numbers(name: str, values: ArrayLike, length: int, which: str) -> Array:
    array = np.atleast_1d(np.squeeze(np.asarray(values, dtype=float)))
    if array.shape != (length,) or not np.isfinite(array).all():
        raise ValueError(
            f"{name} must hold {length} finite number(s), {which}; got {show(values)}."
        )
    return array
