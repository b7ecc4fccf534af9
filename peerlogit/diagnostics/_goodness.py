"""Does the fitted model reproduce the data that it was fitted on?"""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from peerlogit.diagnostics._calibration import calibrate
from peerlogit.diagnostics._statistics import FitStatistics
from peerlogit.estimator import FittedModel
from peerlogit.inference.results import Report
from peerlogit.utils import (
    Array,
    Features,
    Model,
    Seed,
    as_generator,
    check_count,
    first_few,
    warn,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PLOTTED_Z, _LEVEL = 5.0, 0.05
_WEIGHTED = (
    "The fit has unequal sample weights, so it describes a population of which these "
    "rows are no plain sample. They may differ from its draws even if the model is "
    "right, and the p-values do not allow for that. Check a fit without weights, with "
    "the columns that set the weights as covariates."
)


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
    _reference: Array

    def _title(self) -> str:
        return f"Observed against {len(self.simulated)} samples of the fitted model"

    def _columns(self) -> dict[str, Array]:
        lower, upper = np.quantile(self._reference, [0.025, 0.975], axis=0)
        # The reference is shifted by a regression, which knows nothing of a share's
        # ends.
        is_share = np.array([name.startswith("agreement") for name in self.names])
        expected, lower, upper = (
            np.where(is_share, np.clip(values, 0, 1), values)
            for values in (self._reference.mean(axis=0), lower, upper)
        )
        return {
            "observed": self.observed,
            "expected": expected,
            "2.5%": lower,
            "97.5%": upper,
            "p_value": self.p_value,
        }

    def _label(self, name: str, label: str) -> str:
        return re.sub(r"^f\b", "peer term, f", label)

    def _draw(self, ax: "Axes", chosen: Array) -> None:
        rows = range(len(chosen))
        spread = self._reference.std(axis=0)
        observed, simulated = (
            (values - self._reference.mean(axis=0)) / np.where(spread > 0, spread, 1)
            for values in (self.observed, self._reference)
        )
        for row, values, z in zip(
            rows, simulated.T[chosen], observed[chosen], strict=True
        ):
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


def _verdict(overall: float, names: list[str], p_values: Array) -> str:
    if overall < _LEVEL:
        return (
            "The model does not reproduce the data. Try another interaction, "
            "hypergraph.by_size(), fit_degree=True, random_effects, or more covariates."
        )
    if not (
        off := [name for name, p in zip(names, p_values, strict=True) if p < _LEVEL]
    ):
        return "These statistics show no lack of fit."
    return (
        f"Together they do not reject the model, but taken alone, {first_few(off)} "
        f"would. Among {len(names)} statistics that can be chance. Compare a fit with "
        "likelihood='full' or more covariates before you rely on effects."
    )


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
    within groups that agree, by the groups' size. The overall test also probes the
    unanimous groups, the size of majorities, and the pull of peers' covariates. What
    the fit has already used is projected out, so that the test keeps its level.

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
    law = fitted.training_law()
    statistics, rng = FitStatistics(fitted, problem, law), as_generator(random_state)
    sampler = fitted.given_the_past(law).sampler(rng, verbose=verbose)
    simulated = sampler.statistics(
        statistics.of, n_samples, rng, may_thin=True, n_jobs=n_jobs, verbose=verbose
    )
    observed = statistics.of(problem.node_outcomes[:, None])
    values = np.hstack([observed, simulated]).T
    n_shown = len(statistics.names)
    judged = values[:, : n_shown + len(statistics.probes)]
    reference, p_value, overall = calibrate(judged, values[:, statistics.fitted])
    verdict = _verdict(overall, [*statistics.names, *statistics.probes], p_value)
    if not problem.has_even_weights:
        verdict = _WEIGHTED
        warn(verdict)
    probes = zip(statistics.probes, p_value[n_shown:], strict=True)
    listed = "; ".join(f"{name}, p = {p:.2g}" for name, p in probes)
    notes = [f"Also tested: {listed}."] if listed else []
    if fitted.frontend.has_waves:
        notes.append(
            "Each wave was simulated given the waves before it, as they were observed."
        )
    return GoodnessOfFit(
        values[0, :n_shown],
        values[1:, :n_shown],
        p_value[:n_shown],
        overall,
        reference[:, :n_shown],
        names=np.array(statistics.names, dtype=object),
        notes=(*faults, *notes, f"Overall p = {overall:.2g}. {verdict}"),
        positive_class=fitted.positive_class,
    )
