"""How large a shock that peers share would explain β away."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import chdtri

from peerlogit.engine import require_exact_shocks
from peerlogit.estimator import FittedModel
from peerlogit.fitting import Problem, SigmaProfile
from peerlogit.inference.results import (
    Report,
    as_plain_text,
    check_level,
    end_columns,
    intervals,
)
from peerlogit.model import Terms, find_layer
from peerlogit.network import DEFAULT_LAYER
from peerlogit.utils import (
    Array,
    Features,
    Model,
    collect_matrix,
    progress,
    show,
    single_threaded_blas,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Where the tipping point is looked for. The last is 92% of the latent variance.
_SEARCHED = (0.0, 0.25, 0.5, 0.75, 1.0, 1.5, 2.0, 3.0)
_N_SHOWN, _USUAL_LARGEST = 9, 1.5


def latent_share(sigma: Array | float) -> Array:
    """Return a shock's share of the latent variance, beside logistic noise."""
    variance = np.square(2 * np.asarray(sigma))
    return variance / (variance + np.pi**2 / 3)


@dataclass(frozen=True, eq=False, repr=False)
class Sensitivity(Report):
    """The result of :func:`sensitivity`, which describes its attributes.

    Examples
    --------
    >>> from peerlogit import PeerGroupLogisticRegression
    >>> from peerlogit.datasets import make_peer_classification
    >>> X, y, H = make_peer_classification(600, 1, degree=1, random_state=0)
    >>> model = PeerGroupLogisticRegression().fit(X, y, H)
    >>> result: Sensitivity = sensitivity(model, X, sigmas=[0, 0.5])
    >>> result.names.tolist()
    ['sigma = 0', 'sigma = 0.5']
    """

    sigmas: Array
    beta: Array
    beta_conf_int: Array
    log_likelihood: Array
    tipping_sigma: float
    level: float
    _is_ruled_out: Array
    _beta_name: str
    _layer: str

    def _title(self) -> str:
        shock = f"a shock to each {self._layer}"
        return (
            f"{self._beta_name} beside {shock}, with {100 * self.level:.7g}% intervals"
        )

    def _columns(self) -> dict[str, Array]:
        return {
            "sigma": self.sigmas,
            "latent_share": latent_share(self.sigmas),
            "beta": self.beta,
            **end_columns(self.beta_conf_int),
            "log_likelihood": self.log_likelihood,
            "ruled_out": self._is_ruled_out,
        }

    def _draw(self, ax: "Axes", chosen: Array) -> None:
        chosen = chosen[np.argsort(self.sigmas[chosen])]
        sigmas = self.sigmas[chosen]
        beta = self.beta[chosen]
        is_out = self._is_ruled_out[chosen]
        lower, upper = self.beta_conf_int[chosen].T
        ax.fill_between(sigmas, lower, upper, alpha=0.2, linewidth=0)
        ax.plot(sigmas, beta, "C0-")
        ax.plot(sigmas[~is_out], beta[~is_out], "C0o", label="the data allow this σ")
        ax.plot(
            sigmas[is_out],
            beta[is_out],
            "C0o",
            fillstyle="none",
            label="they rule it out",
        )
        if self.tipping_sigma <= sigmas.max():
            ax.axvline(
                self.tipping_sigma,
                color="C3",
                linestyle="--",
                label="the interval reaches 0",
            )
        ax.axhline(0, color="0.6", linewidth=1)
        ax.legend(loc="lower left", frameon=False)
        ax.set_xlabel("σ, the shock's standard deviation in half log-odds")
        ax.set_ylabel("β")
        ax.set_title(as_plain_text(self._title(), ax))

    def _height(self, n_rows: int) -> float:
        return 4.5

    def _label_rows(self, ax: "Axes", chosen: Array, labels: Mapping[str, str]) -> None:
        """The rows lie along the horizontal axis, which has its numbers."""


def sensitivity(
    model: Model,
    X: Features,
    *,
    layer: str | None = None,
    sigmas: ArrayLike | None = None,
    level: float = 0.95,
    verbose: int = 0,
) -> Sensitivity:
    """Find β if each group shared a normal shock of a given size, for several sizes.

    At each standard deviation σ, the full likelihood is maximised over everything else,
    without any penalty, however the model itself was fitted.

    Parameters
    ----------
    model, X
        As in :func:`~peerlogit.inference.summarize`, for two classes.
    layer : str, optional
        Whose groups share the shock. By default the model's layer of group effects, or
        else the first that can take one. The β is that layer's, or if it has none the
        first that there is.
    sigmas : array-like, optional
        The sizes to show, on the ±1 scale. By default they run from 0 to beyond the
        tipping point.
    level : float, default=0.95
        The intervals' coverage.
    verbose : int, default=0
        Show progress on standard error.

    Returns
    -------
    Sensitivity
        With the arrays ``sigmas``, ``beta``, ``beta_conf_int`` and ``log_likelihood``;
        ``tipping_sigma``, the least σ at which β's interval reaches 0, or inf;
        ``notes``, of which the first can be quoted; ``names``; ``positive_class``; and
        ``to_frame()``, ``to_html()`` and ``plot()``.

    Examples
    --------
    >>> from peerlogit import PeerGroupLogisticRegression
    >>> from peerlogit.datasets import make_peer_classification
    >>> X, y, H = make_peer_classification(edge_size=2, degree=1, random_state=0)
    >>> result = sensitivity(PeerGroupLogisticRegression().fit(X, y, H), X)
    >>> bool(result.beta[0] > result.beta[-1] and 0 < result.tipping_sigma < 3)
    True
    """
    check_level(level)
    shown = None if sigmas is None else _read_sigmas(sigmas)
    fitted = FittedModel.of(model, collect_matrix(X, "sensitivity"))
    layer, problem = _with_shock(fitted, layer)
    is_active, names = problem.table.is_active, problem.rows.network.layer_names
    at = (
        names.index(layer) if is_active[names.index(layer)] else int(is_active.argmax())
    )
    start = fitted.coefficients._replace(sigma=np.zeros(1)).flat
    profile = SigmaProfile(problem, 0 * start if fitted.record.fault else start)

    def ends(sigma: float) -> Array:
        found = profile.at(sigma)
        return intervals(found.beta[at], found.error[at], level, None)

    with single_threaded_blas():
        if np.isnan(ends(0.0)).any():
            raise ValueError(
                "Even without a shock, the full likelihood has no proper maximum here. "
                "Run diagnose(model, X), and drop or merge rare columns."
            )
        tipping = _tipping_sigma(ends)
        if shown is None:
            largest = (
                min(1.5 * tipping, _SEARCHED[-1])
                if 0 < tipping < np.inf
                else _USUAL_LARGEST
            )
            shown = np.ceil(20 * largest / (_N_SHOWN - 1)) / 20 * np.arange(_N_SHOWN)
        found = [
            profile.at(each)
            for each in progress(shown.tolist(), len(shown), "Shocks", verbose)
        ]
        peak, cutoff = profile.peak(_SEARCHED[-1]), chdtri(1, 1 - level) / 2
        is_out = tipping < np.inf and peak - profile.at(tipping).log_likelihood > cutoff
    log_likelihood = np.array([each.log_likelihood for each in found])
    name, is_ruled_out = fitted.by_layer("beta")[at], peak - log_likelihood > cutoff
    notes = [
        _sentence(name, layer, tipping, is_ruled_out=bool(is_out)),
        *fitted.fault_notes(),
    ]
    if len(shown) > 2 and not is_ruled_out.any():
        notes.append(
            "The data rule out none of these sizes, so they barely tell beta from "
            "sigma."
        )
    terms = fitted.record.terms
    if (own := terms.fixed_effects or terms.random_effects) not in (None, layer):
        notes.append(f"The model's own group effects, on {own!r}, were left out.")
    return Sensitivity(
        sigmas=shown,
        beta=np.array([each.beta[at] for each in found]),
        beta_conf_int=np.array(list(map(ends, shown.tolist()))),
        log_likelihood=log_likelihood,
        tipping_sigma=tipping,
        level=level,
        _is_ruled_out=is_ruled_out,
        _beta_name=name,
        _layer="group" if layer == DEFAULT_LAYER else layer,
        names=np.array([f"sigma = {each:.3g}" for each in shown], dtype=object),
        notes=tuple(notes),
        positive_class=fitted.positive_class,
    )


def _read_sigmas(sigmas: ArrayLike) -> Array:
    values = np.atleast_1d(np.asarray(sigmas, dtype=float))
    if values.ndim != 1 or not len(values) or not ((values >= 0) & (values <= 6)).all():
        raise ValueError(
            f"sigmas must be numbers from 0 to 6, as [0, 0.5, 1]; got {show(sigmas)}."
        )
    return values


def _with_shock(fitted: FittedModel, layer: str | None) -> tuple[str, Problem]:
    """Return the layer, and the training problem with a random effect on it."""
    plain, record = fitted.training_problem("sensitivity"), fitted.record
    network, terms = record.rows.network, record.terms
    if not (plain.has_peers and plain.table.is_active.any()):
        raise ValueError(
            "The model has no peer effect to explain away. Refit with groups or a "
            "hypergraph."
        )
    if plain.family.shape or not plain.has_even_weights:
        raise ValueError(
            "sensitivity fits a random effect, which needs two classes, and no sample "
            "weights but 0 and 1. Refit one class against the rest, without weights."
        )
    layer = layer or terms.fixed_effects or terms.random_effects
    if layer is not None:
        find_layer(network, layer, "layer")
    reasons = []
    for name in network.layer_names if layer is None else [layer]:
        shocked = Terms(terms.interactions(network.layer_names), random_effects=name)
        try:
            problem = replace(record, terms=shocked).problem(fitted.matrix)
            law = problem.law(problem.layout.split(np.ones(problem.layout.size)))
            require_exact_shocks(law, problem.node_outcomes)
        except ValueError as error:
            reasons.append(
                f"sensitivity gives each group of {name!r} a random effect, which "
                f"cannot be fitted here: {error}"
            )
        else:
            return name, problem
    raise ValueError(reasons[0])


def _tipping_sigma(ends: Callable[[float], Array]) -> float:
    side = 0 if ends(0.0).sum() > 0 else 1

    def margin(sigma: float) -> float:
        """How far the interval stays from 0. A missing one excludes nothing."""
        return float(np.nan_to_num(ends(sigma)[side] * (1 - 2 * side), nan=-1.0))

    if margin(0.0) <= 0:
        return 0.0
    steps = list(pairwise(_SEARCHED))
    for low, high in progress(steps, len(steps), "Tipping point", 0, may_stop=True):
        if margin(high) <= 0:
            return float(brentq(margin, low, high, xtol=1e-3))
    return np.inf


def _sentence(beta: str, layer: str, tipping: float, *, is_ruled_out: bool) -> str:
    shock = (
        "a normal shock that each group shares"
        if layer == DEFAULT_LAYER
        else f"a normal shock that is shared within each {layer}"
    )
    if tipping == 0:
        return f"The interval for {beta} includes 0 even without {shock}."
    if tipping == np.inf:
        return (
            f"The interval for {beta} excludes 0 beside {shock}, for every standard "
            f"deviation up to {_SEARCHED[-1]:g} in half log-odds."
        )
    return (
        f"The interval for {beta} reaches 0 beside {shock}, once its standard "
        f"deviation is {tipping:.2f} in half log-odds, or {latent_share(tipping):.0%} "
        "of the latent variance. The data "
        f"{'rule out' if is_ruled_out else 'do not rule out'} a shock of just that "
        "size."
    )
