"""The assumptions behind the estimate, measured on one fit."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from peerlogit.diagnostics import _checks
from peerlogit.estimator import FittedModel
from peerlogit.inference.results import Report
from peerlogit.utils import Array, Features, Model, Seed, as_generator, collect_matrix

if TYPE_CHECKING:
    from matplotlib.axes import Axes
_WIDEST_MARGIN = 1e3


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis(Report):
    """The result of :func:`diagnose`, which describes its attributes.

    Examples
    --------
    >>> from peerlogit import PeerGroupLogisticRegression
    >>> from peerlogit.datasets import make_peer_classification
    >>> X, y, H = make_peer_classification(600, 1, random_state=0)
    >>> model = PeerGroupLogisticRegression().fit(X, y, H)
    >>> result: Diagnosis = diagnose(model, X)
    >>> result.positive_class
    1
    """

    value: Array
    limit: Array
    ok: Array
    verdict: Array
    _above: Array

    def _title(self) -> str:
        return f"Diagnosis: {self.ok.sum()} of {len(self.ok)} checks pass"

    def _columns(self) -> dict[str, Array]:
        return {
            "value": self.value,
            "should_be": np.where(self._above, "above", "at most"),
            "limit": self.limit,
            "ok": self.ok,
            "verdict": self.verdict,
        }

    def _draw(self, ax: "Axes", chosen: Array) -> None:
        rows = range(len(chosen))
        with np.errstate(divide="ignore", invalid="ignore"):
            margins = (self.value / self.limit) ** np.where(self._above, 1, -1)
        margins = np.clip(
            np.nan_to_num(margins[chosen]), 1 / _WIDEST_MARGIN, _WIDEST_MARGIN
        )
        colours = np.where(self.ok[chosen], "C0", "C3").tolist()
        ax.hlines(rows, 1, margins, colors=colours)
        ax.scatter(margins, rows, c=colours, zorder=3)
        ax.axvline(1, color="0.6", linewidth=1)
        ax.set_xscale("log")
        ax.set_xlim(0.5 / _WIDEST_MARGIN, 2 * _WIDEST_MARGIN)
        ax.set_xlabel("room to the limit, as a factor: fails on the left of 1")
        ax.set_title(self._title())


def diagnose(model: Model, X: Features, *, random_state: Seed = 0) -> Diagnosis:
    """Measure the assumptions that the estimate rests on, with a verdict for each.

    The first checks are the paper's assumptions. The limits are rules of thumb.

    Parameters
    ----------
    model : estimator, Pipeline or search
        A fitted model.
    X : array-like or sparse matrix
        The training matrix, as it was passed to ``model.fit``.
    random_state : int, Generator, RandomState or None, default=0
        Seeds the check of mixing.

    Returns
    -------
    Diagnosis
        With the arrays ``names``, ``value``, ``limit``, ``ok`` and ``verdict``;
        ``positive_class``; ``notes``; and ``to_frame()``, ``to_html()`` and
        ``plot(ax=None)``.

    Notes
    -----
    The checks pass where these hold.

    - The largest load, abs(β) times the largest Σ abs(w) at a node, is at most 5.
    - The square of X's largest row norm is at most √n times the mean square.
    - The eigenvalues of XᵀX / n are above 10⁻⁴ of its least diagonal entry, and at most
      10⁴ times the median one.
    - Over 1% of the field's variance is left after regressing it on the other columns.
    - At least 80 independent groups have two known outcomes.
    - At most 75% of the rows are in no group, and of the groups have one known outcome.
    - Without ``fit_degree``, the score test of being in no group has abs(z) at most 3.
    - Chains from opposite starts agree, or inference is exact.

    Examples
    --------
    >>> from peerlogit import PeerGroupLogisticRegression
    >>> from peerlogit.datasets import make_peer_classification
    >>> X, y, H = make_peer_classification(random_state=0)
    >>> print(diagnose(PeerGroupLogisticRegression().fit(X, y, H), X))
    Diagnosis: 8 of 8 checks pass. Positive class: 1
    ...
    """
    fitted = FittedModel.of(model, collect_matrix(X, "diagnose"))
    problem = fitted.training_problem("diagnose")
    checks = [
        *_checks.load_checks(fitted, problem),
        *_checks.covariate_checks(problem),
        *_checks.identification_checks(fitted, problem),
        _checks.isolation_check(problem),
        *_checks.living_alone_checks(fitted, problem),
        *_checks.lone_outcome_checks(fitted, problem),
        _checks.mixing_check(fitted, as_generator(random_state)),
    ]

    def column(name: str, dtype: type) -> Array:
        return np.array([getattr(check, name) for check in checks], dtype=dtype)

    return Diagnosis(
        column("value", float),
        column("limit", float),
        column("ok", bool),
        column("verdict", object),
        column("above", bool),
        names=column("name", object),
        notes=(
            *([fault.message] if (fault := fitted.record.fault) else []),
            *_checks.largest_edge_notes(fitted, problem),
        ),
        positive_class=fitted.positive_class,
    )
