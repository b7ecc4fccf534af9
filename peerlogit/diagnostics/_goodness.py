"""Does the fitted model reproduce the data that it was fitted on?"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from peerlogit._messages import check_count
from peerlogit._parallel import as_generator
from peerlogit._typing import Array, Features, Model, Seed
from peerlogit.diagnostics._statistics import Statistics
from peerlogit.inference._fitted import FittedModel
from peerlogit.inference._report import Report
from peerlogit.sampling import Engine

if TYPE_CHECKING:
    from matplotlib.axes import Axes
_TIE = 1e-9
_PLOTTED_Z = 5.0


@dataclass(frozen=True, eq=False, repr=False)
class GoodnessOfFit(Report):
    """The result of :func:`goodness_of_fit`, which describes its attributes.

    Examples
    --------
    >>> from peerlogit import PeerGroupLogisticRegression
    >>> from peerlogit.datasets import make_peer_classification
    >>> X, y, H = make_peer_classification(600, 1, random_state=0)
    >>> model = PeerGroupLogisticRegression().fit(X, y, H)
    >>> result: GoodnessOfFit = goodness_of_fit(model, X, n_samples=8)
    >>> result.positive_class
    1
    """

    observed: Array
    simulated: Array
    p_value: Array
    overall_p_value: float

    def _title(self) -> str:
        return f"Observed against {len(self.simulated)} samples of the fitted model"

    def _columns(self) -> dict[str, Array]:
        lower, upper = np.quantile(self.simulated, [0.025, 0.975], axis=0)
        return {
            "observed": self.observed,
            "expected": self.simulated.mean(axis=0),
            "2.5%": lower,
            "97.5%": upper,
            "p_value": self.p_value,
        }

    def _draw(self, ax: "Axes", rows: Sequence[int]) -> None:
        spread = self.simulated.std(axis=0)
        observed, simulated = (
            (values - self.simulated.mean(axis=0)) / np.where(spread > 0, spread, 1)
            for values in (self.observed, self.simulated)
        )
        for row, values, z in zip(rows, simulated.T, observed, strict=True):
            counts, ends = np.histogram(values, _bins(values))
            floor = row + 0.35
            tops = floor - 0.75 * counts / counts.max()
            ax.stairs(tops, ends, baseline=floor, fill=True, color="C0", alpha=0.5)
            if abs(z) > _PLOTTED_Z:
                at = np.copysign(_PLOTTED_Z, z)
                ax.plot(at, row, ">" if z > 0 else "<", color="C3")
                ax.text(0.88 * at, row, f"{z:+.0f}", ha="center", va="center", c="C3")
            else:
                ax.vlines(z, floor - 0.8, floor, color="C3", linewidth=2)
        ax.set_xlim(-1.05 * _PLOTTED_Z, 1.05 * _PLOTTED_Z)
        ax.set_xlabel("standard deviations from the simulated mean")
        ax.set_title(
            f"Observed (red) against simulated: overall p = {self.overall_p_value:.2g}"
        )


def _bins(values: Array) -> Array:
    """Make bins a whole number of steps wide, so that counts do not look ragged."""
    gaps = np.diff(np.unique(values.round(6)))
    step = gaps.min() if len(gaps) else 0.3
    width = step * np.ceil(0.3 / step)
    return np.arange(values.min() - step / 2, values.max() + width, width)


def goodness_of_fit(
    model: Model,
    X: Features,
    *,
    n_samples: int = 500,
    n_jobs: int | None = None,
    random_state: Seed = 0,
    verbose: int = 0,
) -> GoodnessOfFit:
    """Compare statistics of the training outcomes with samples of the fitted model.

    The statistics are the number of positives, each layer's f, and the share of pairs
    within groups that agree, by the groups' size. The model was fitted to the same
    data, so the p-values err on the large side.

    Parameters
    ----------
    model : estimator, Pipeline or search
        A fitted model.
    X : array-like or sparse matrix
        The training matrix, as it was passed to ``model.fit``.
    n_samples : int, default=500
        The number of simulated networks.
    n_jobs : int, optional
        Threads for the chains. The result does not depend on it.
    random_state : int, Generator, RandomState or None, default=0
        Seeds the simulation.
    verbose : int, default=0
        Show progress on standard error.

    Returns
    -------
    GoodnessOfFit
        With the arrays ``names``, ``observed``, ``simulated`` (samples × statistics)
        and ``p_value`` (two-sided); ``overall_p_value``, which allows for the number
        of statistics; ``positive_class``; ``notes``; and ``to_frame()``, ``to_html()``
        and ``plot(ax=None)``.

    Examples
    --------
    >>> from peerlogit import PeerGroupLogisticRegression
    >>> from peerlogit.datasets import make_peer_classification
    >>> X, y, H = make_peer_classification(interaction="majority", random_state=0)
    >>> wrong = PeerGroupLogisticRegression(interaction="pairwise", beta_bound=0.1)
    >>> wrong = wrong.fit(X, y, H)
    >>> goodness_of_fit(wrong, X).overall_p_value < 0.01
    True
    """
    check_count("n_samples", n_samples, minimum=2)
    fitted = FittedModel.of(model, X)
    problem = fitted.training_problem("goodness_of_fit")
    faults = fitted.fault_notes()
    statistics, rng = Statistics(fitted, problem), as_generator(random_state)
    law = problem.law(fitted.coefficients)
    sampler = Engine.of(law).sampler(law, rng, verbose=verbose)
    batches = sampler.map(statistics.of, n_samples, rng, n_jobs, verbose)
    observed = statistics.of(problem.node_outcomes[:, None])
    values = np.hstack([observed, *batches]).T
    p_value, overall = _p_values(values)
    verdict = (
        "The model does not reproduce the data. Try another interaction, "
        "hypergraph.by_size(), fit_degree=True, or more covariates."
        if overall < 0.05
        else "These statistics show no lack of fit."
    )
    names = np.array(statistics.names, dtype=object)
    note = f"Overall p = {overall:.2g}. {verdict}"
    return GoodnessOfFit(
        values[0],
        values[1:],
        p_value,
        overall,
        names=names,
        notes=(*faults, note),
        positive_class=fitted.positive_class,
    )


def _p_values(values: Array) -> tuple[Array, float]:
    """Rank the first row among all, on each statistic and on the most extreme one."""
    spread = values.std(axis=0)
    is_constant = spread <= _TIE * np.abs(values[0])
    z = (values - values.mean(axis=0)) / np.where(is_constant, np.inf, spread)
    tails = [np.mean(side * z >= side * z[0] - _TIE, axis=0) for side in (-1, 1)]
    worst = np.abs(z).max(axis=1)
    overall = float(np.mean(worst >= worst[0] - _TIE))
    return np.minimum(2 * np.minimum(*tails), 1), overall
