"""The table of a fit's estimates, and what can be asked of it."""

import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from peerlogit.fitting import is_well_conditioned
from peerlogit.inference.results import end_columns
from peerlogit.inference.results._hypotheses import restrictions
from peerlogit.inference.results._latex import as_table_text, table_labels
from peerlogit.inference.results._report import (
    Report,
    intervals,
    named_ends,
    two_sided_p,
)
from peerlogit.utils import Array, first_few

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from pandas import DataFrame


class WaldTest(NamedTuple):
    """The result of :meth:`Summary.wald_test`.

    Examples
    --------
    >>> WaldTest(statistic=5.99, df=2, p_value=0.05).df
    2
    """

    statistic: float
    df: int
    p_value: float


class Sample(NamedTuple):
    """What was fitted. The people are those with a row, of whatever weight."""

    outcome: str
    n_people: int
    n_groups: int
    n_hidden: int
    n_peers_only: int
    likelihood: str
    #: The numbers of people and of waves, where ``n_people`` counts their rows.
    panel: tuple[int, int] | None = None
    #: Each layer's name, and its number of groups.
    layers: tuple[tuple[str, int], ...] = ()
    fixed_effects: str | None = None
    random_effects: str | None = None
    cluster: str | None = None
    #: The layers whose edges are all pairs without a name.
    layers_of_ties: tuple[str, ...] = ()

    @property
    def counts(self) -> dict[str, int]:
        """The numbers of groups and of ties, of those that the model has."""
        n_ties = sum(
            count for name, count in self.layers if name in self.layers_of_ties
        )
        counts = {"groups": self.n_groups - n_ties, "ties": n_ties}
        return {kind: count for kind, count in counts.items() if count} or {"groups": 0}

    @property
    def n_counted(self) -> int:
        return self.n_people - self.n_hidden - self.n_peers_only


@dataclass(frozen=True, eq=False, repr=False)
class Summary(Report):
    """The result of :func:`summarize`, which describes its attributes.

    Examples
    --------
    >>> from peerlogit import PeerGroupLogisticRegression
    >>> from peerlogit.datasets import make_peer_classification
    >>> from peerlogit.inference import summarize
    >>> X, y, H = make_peer_classification(600, 1, random_state=0)
    >>> model = PeerGroupLogisticRegression().fit(X, y, H)
    >>> result: Summary = summarize(model, X)
    >>> result.positive_class
    1
    """

    estimate: Array
    covariance: Array
    level: float
    method: str
    n_failed: int
    df: int | None
    replicates: Array | None
    log_likelihood: float | None
    _sample: Sample | None  # which format 1 lacks
    _is_beta: Array
    _is_sigma: Array
    #: The log-odds that a unit makes, and the name of the scale.
    _unit: float
    _scale: str
    _is_percentile: bool
    #: The parameters that the data tell apart, which is what AIC and BIC charge for.
    _n_identified: int
    #: For effects: the model's own flat coefficients, their covariance, and marks on
    #: those that have no error. Formats 1 and 2 lack them.
    _of_model: tuple[Array, Array, Array] | None
    #: The typical score's slopes at the training X, if some node has no row.
    _of_typical_score: Array | None

    @property
    def std_error(self) -> Array:
        return np.sqrt(np.diag(self.covariance))

    @property
    def z(self) -> Array:
        # σ = 0 is a boundary, where a Wald test does not hold.
        return np.where(self._is_sigma, np.nan, self.estimate / self.std_error)

    @property
    def p_value(self) -> Array:
        return two_sided_p(self.z, self.df)

    @property
    def conf_int(self) -> Array:
        ends = intervals(self.estimate, self.std_error, self.level, self.df)
        if self._is_percentile and self.replicates is not None:
            tails = (1 - self.level) / 2, (1 + self.level) / 2
            ends = np.where(
                np.isnan(ends), ends, np.quantile(self.replicates, tails, 0).T
            )
        return np.where(self._is_sigma[:, None], np.maximum(ends, 0), ends)

    @property
    def odds_ratio(self) -> Array:
        with np.errstate(over="ignore"):
            return np.where(self._is_sigma, np.nan, np.exp(self._unit * self.estimate))

    @property
    def aic(self) -> float | None:
        return self._criterion(2)

    @property
    def bic(self) -> float | None:
        return self._criterion(np.log(self._sample.n_counted)) if self._sample else None

    def _criterion(self, price: float) -> float | None:
        if self.log_likelihood is None:
            return None
        return float(price * self._n_identified - 2 * self.log_likelihood)

    def wald_test(self, names: str | Sequence[str]) -> WaldTest:
        """Test that some coefficients are all 0, or meet some linear equations.

        Parameters
        ----------
        names : str or list of str
            Rows' names, or equations such as ``"beta[home] = beta[club]"`` and ``"2 *
            age - tenure = 1"``. ``"job"`` stands for every ``"job[...]"``, and
            ``"job:age"`` for every row of that interaction, in either order.

        Returns
        -------
        WaldTest
            ``statistic``, ``df`` and ``p_value``. The statistic is set against χ², or
            with clusters, over ``df``, against F.

        Examples
        --------
        >>> from peerlogit import PeerGroupLogisticRegression
        >>> from peerlogit.datasets import make_peer_classification
        >>> from peerlogit.inference import summarize
        >>> X, y, H = make_peer_classification(600, 2, random_state=0)
        >>> summary = summarize(PeerGroupLogisticRegression().fit(X, y, H), X)
        >>> summary.wald_test(["x0", "x1"]).p_value < 0.001
        True
        """
        matrix, values = restrictions(names, self.names)
        chosen, count = matrix.any(axis=0), len(values)
        matrix = matrix[:, chosen]
        estimate = matrix @ self.estimate[chosen] - values
        covariance = matrix @ self.covariance[np.ix_(chosen, chosen)] @ matrix.T
        if (
            not count
            or np.isnan(self.z[chosen]).any()
            or not is_well_conditioned(covariance)
        ):
            raise ValueError(
                f"No Wald test exists for [{first_few(self.names[chosen])}]: each row "
                "needs a p-value of its own, which sigma lacks, and there must be more "
                "clusters than rows. Name other rows, or compare models by AIC."
            )
        statistic = float(estimate @ np.linalg.solve(covariance, estimate))
        if self.df is None:
            return WaldTest(statistic, count, float(chdtrc(count, statistic)))
        return WaldTest(
            statistic, count, float(fdtrc(count, self.df, statistic / count))
        )

    def _title(self) -> str:
        kind = "percentile " if self._is_percentile else ""
        return (
            f"Estimates on the {self._scale} scale, with {self.method} errors and "
            f"{100 * self.level:.7g}% {kind}intervals"
            + (f" on t({self.df})" if self.df else "")
        )

    def _header(self) -> tuple[str, ...]:
        if (sample := self._sample) is None:
            return ()
        people = f"People: {sample.n_people}."
        if sample.panel:
            people = "People: {}. Waves: {}. Rows: {}.".format(
                *sample.panel, sample.n_people
            )
        edges = (f"{kind.title()}: {count}." for kind, count in sample.counts.items())
        weights = f" Weights: {self._weighted_by}." if self._weighted_by else ""
        return (
            f"Outcome: {sample.outcome}. Likelihood: {sample.likelihood}. {people} "
            f"{' '.join(edges)} Hidden outcomes: {sample.n_hidden}. Peer-only rows: "
            f"{sample.n_peers_only}.{weights}",
        )

    def _footer(self) -> tuple[str, ...]:
        if self.log_likelihood is None:
            return self.notes
        fit = f"Log-likelihood {self.log_likelihood:.3f}"
        return (f"{fit}, AIC {self.aic:.1f}, BIC {self.bic:.1f}.", *self.notes)

    def _columns(self) -> dict[str, Array]:
        return {
            "estimate": self.estimate,
            "std_error": self.std_error,
            "z": self.z,
            "p_value": self.p_value,
            **end_columns(self.conf_int),
            "odds_ratio": self.odds_ratio,
        }

    def _draw(self, ax: "Axes", chosen: Array) -> None:
        rows, (lower, upper) = range(len(chosen)), self.conf_int[chosen].T
        colours = np.where(self._is_beta[chosen], "C3", "C0").tolist()
        ax.axvline(0, color="0.6", linewidth=1)
        ax.hlines(rows, lower, upper, colors=colours)
        ax.scatter(self.estimate[chosen], rows, c=colours, zorder=3)
        half = "half the " if self._scale == "±1" else ""
        ax.set_xlabel(f"coefficient ({half}change in log-odds)")
        ax.set_title(f"Estimates with {100 * self.level:.7g}% {self.method} intervals")

    @property
    def _outcome_name(self) -> str:
        return self._sample.outcome if self._sample else "y"

    # maketables reads any object that has the following.

    def _numbers(self, levels: Iterable[float]) -> dict[str, Array]:
        """Return its columns, with intervals at these levels."""
        found = {
            "b": self.estimate,
            "se": self.std_error,
            "t": self.z,
            "p": self.p_value,
        }
        for level in levels:
            found |= named_ends(replace(self, level=level).conf_int, level)
        return found

    @property
    def __maketables_coef_table__(self) -> "DataFrame":
        names = self.to_frame().index.map(as_table_text).rename("Coefficient")
        numbers = self._numbers((0.95, 0.9, self.level))
        return sys.modules["pandas"].DataFrame(numbers, names)

    @property
    def __maketables_depvar__(self) -> str:
        return as_table_text(self._outcome_name)

    @property
    def __maketables_var_labels__(self) -> dict[str, str]:
        return table_labels(map(as_table_text, [self._outcome_name, *self.names]))

    @property
    def __maketables_default_stat_keys__(self) -> list[str]:
        return [
            "N",
            *(
                f"n_{kind}"
                for kind in (self._sample.counts if self._sample else ["groups"])
            ),
            *(["weights"] if self._weighted_by else ()),
            "scale",
            *(() if self.log_likelihood is None else ("ll", "aic")),
        ]

    @property
    def __maketables_stat_labels__(self) -> dict[str, str]:
        return {
            "n_groups": "Groups",
            "n_ties": "Ties",
            "weights": "Weights",
            "likelihood": "Likelihood",
            "scale": "Scale",
        }

    def __maketables_stat__(self, key: str) -> object:
        sample = self._sample
        return {
            "N": sample and sample.n_counted,
            "n_groups": sample and sample.counts.get("groups"),
            "n_ties": sample and sample.counts.get("ties"),
            "weights": "yes" if self._weighted_by else None,
            "n_clusters": self.df and self.df + 1,
            "likelihood": sample and sample.likelihood,
            "scale": "half log-odds" if self._scale == "±1" else self._scale,
            "se_type": self.method,
            "ll": self.log_likelihood,
            "aic": self.aic,
            "bic": self.bic,
        }.get(key)
