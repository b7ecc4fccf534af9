"""The table of a fit's estimates, and what can be asked of it."""

import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, ClassVar, NamedTuple

import numpy as np
from scipy.special import chdtrc, fdtrc

from peerlogit.fitting import is_well_conditioned
from peerlogit.inference.results import end_columns
from peerlogit.inference.results._axes import set_ratio_axis
from peerlogit.inference.results._hypotheses import restrictions
from peerlogit.inference.results._latex import as_table_text, table_labels
from peerlogit.inference.results._numbers import NO_VALUE, decimals_for, interval_texts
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

_FOR_TWO_CLASSES = (
    "Under 'pairwise', beta's odds ratio sets one group of peers who are all positive "
    "against one that is evenly split. Against all negative, as in a 2 by 2 table of "
    "pairs, take its square."
)
_FOR_MORE_CLASSES = (
    "Under 'pairwise', beta's odds ratio is for half of one group of peers joining a "
    "class, from a third class. For all of them, take its square."
)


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
    #: In a panel, the layers whose groups, and so their effects, last for one wave.
    layers_in_each_wave: tuple[str, ...] = ()
    strata: str | None = None
    n_strata: int = 1
    #: Whether some layer's β is that of the interaction "pairwise".
    is_pairwise: bool = False

    def of_effects(self, layer: str, label: str) -> str:
        """Complete the label of a layer that has group effects."""
        return f"{label}, in each wave" if layer in self.layers_in_each_wave else label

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

    _HAS_CONTRASTS: ClassVar[bool] = True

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
        return self._exponentiated(self.estimate)

    @property
    def odds_ratio_conf_int(self) -> Array:
        return self._exponentiated(self.conf_int.T).T

    @property
    def _estimable_ratios(self) -> Array:
        """A coefficient without an error is arbitrary, and would read as a finding."""
        return np.where(np.isnan(self.std_error), np.nan, self.odds_ratio)

    def _exponentiated(self, values: Array) -> Array:
        """Turn a last axis of rows into odds ratios. σ is a spread, and has none."""
        with np.errstate(over="ignore"):
            return np.where(self._is_sigma, np.nan, np.exp(self._unit * values))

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
        effects = {"Fixed": sample.fixed_effects, "Random": sample.random_effects}
        design = [
            f"{kind} effects: {sample.of_effects(layer, layer)}."
            for kind, layer in effects.items()
            if layer is not None
        ]
        if sample.strata is not None:
            design.append(f"Strata: {sample.n_strata}. Clusters: {self._n_clusters}.")
        return (
            f"Outcome: {sample.outcome}. Likelihood: {sample.likelihood}. {people} "
            f"{' '.join(edges)} Hidden outcomes: {sample.n_hidden}. Peer-only rows: "
            f"{sample.n_peers_only}.{weights}",
            *([" ".join(design)] if design else ()),
        )

    @property
    def _n_clusters(self) -> int | None:
        return self.df and self.df + (self._sample.n_strata if self._sample else 1)

    def _footer(self) -> tuple[str, ...]:
        if self.log_likelihood is None:
            return (*self._meaning_of_beta, *self.notes)
        fit = f"Log-likelihood {self.log_likelihood:.3f}"
        fit += f", AIC {self.aic:.1f}, BIC {self.bic:.1f}."
        return (fit, *self._meaning_of_beta, *self.notes)

    @property
    def _meaning_of_beta(self) -> tuple[str, ...]:
        if not (self._sample and self._sample.is_pairwise and self._is_beta.any()):
            return ()
        return (_FOR_MORE_CLASSES if self._classes else _FOR_TWO_CLASSES,)

    def _cells(self) -> list[list[str]]:
        header, *rows = super()._cells()
        texts = interval_texts(
            "odds_ratio", self.odds_ratio_conf_int, decimals_for(self.conf_int)
        )
        for row, text in zip(rows, texts, strict=True):  # no error, no ratio
            row[-1] = f"{row[-1]} {text}" if text else NO_VALUE
        return [header, *rows]

    def _columns(self) -> dict[str, Array]:
        return {
            "estimate": self.estimate,
            "std_error": self.std_error,
            "z": self.z,
            "p_value": self.p_value,
            **end_columns(self.conf_int),
            "odds_ratio": self.odds_ratio,
        }

    def plot(
        self,
        ax: "Axes | None" = None,
        *,
        keep: str | Sequence[str] | None = None,
        drop: str | Sequence[str] | None = None,
        labels: Mapping[str, str] | None = None,
        exponentiate: bool = False,
    ) -> "Axes":
        """Draw the estimates with their intervals, and return the matplotlib Axes.

        Parameters
        ----------
        ax : matplotlib Axes, optional
            Where to draw. By default a new figure.
        keep, drop : str or list of str, optional
            Rows to show or leave out, by their names or by regular expressions.
        labels : mapping, optional
            New names for rows and variables, as in :func:`regression_table`.
        exponentiate : bool, default=False
            Show odds ratios, on a log axis. σ has none, and is left out.

        Examples
        --------
        >>> from matplotlib.figure import Figure
        >>> from peerlogit import PeerGroupLogisticRegression
        >>> from peerlogit.datasets import make_peer_classification
        >>> from peerlogit.inference import summarize
        >>> X, y, H = make_peer_classification(600, 1, random_state=0)
        >>> summary = summarize(PeerGroupLogisticRegression().fit(X, y, H), X)
        >>> summary.plot(Figure().subplots(), exponentiate=True).get_xscale()
        'log'
        """
        is_shown = self._shown(keep, drop)
        if exponentiate:
            return self._plot(ax, is_shown & ~self._is_sigma, labels, self._draw_ratios)
        return self._plot(ax, is_shown, labels, self._draw)

    def _draw(self, ax: "Axes", chosen: Array) -> None:
        self._draw_points(ax, chosen, self.estimate, self.conf_int, "Estimates")
        ax.axvline(0, color="0.6", linewidth=1)
        half = "half the " if self._scale == "±1" else ""
        ax.set_xlabel(f"coefficient ({half}change in log-odds)")

    def _draw_ratios(self, ax: "Axes", chosen: Array) -> None:
        self._draw_points(
            ax, chosen, self._estimable_ratios, self.odds_ratio_conf_int, "Odds ratios"
        )
        ax.axvline(1, color="0.6", linewidth=1)
        set_ratio_axis(ax)
        ax.set_xlabel("odds ratio")

    def _draw_points(
        self, ax: "Axes", chosen: Array, values: Array, ends: Array, title: str
    ) -> None:
        rows, (lower, upper) = range(len(chosen)), ends[chosen].T
        colours = np.where(self._is_beta[chosen], "C3", "C0").tolist()
        ax.hlines(rows, lower, upper, colors=colours)
        ax.scatter(values[chosen], rows, c=colours, zorder=3)
        ax.set_title(f"{title} with {100 * self.level:.7g}% {self.method} intervals")

    def _label(self, name: str, label: str) -> str:
        sample = self._sample
        if sample and sample.random_effects is not None and name == self.names[-1]:
            return sample.of_effects(sample.random_effects, label)
        return label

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
            "odds_ratio": self.odds_ratio,
        }
        for level in levels:
            found |= named_ends(replace(self, level=level).conf_int, level)
        return found

    def _odds_ratio_numbers(self, levels: Iterable[float]) -> dict[str, Array]:
        """Return the same as odds ratios, but for σ. An error is the delta method's."""
        found, is_sigma = self._numbers(levels), self._is_sigma
        ends = (key for key in found if key.startswith("ci"))
        ratios = {key: self._exponentiated(found[key]) for key in ends}
        ratios["b"] = self._estimable_ratios
        ratios["se"] = self._unit * self.std_error * self.odds_ratio
        return found | {
            key: np.where(is_sigma, found[key], each) for key, each in ratios.items()
        }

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
            "n_clusters": self._n_clusters,
            "n_strata": sample and sample.strata and sample.n_strata,
            "likelihood": sample and sample.likelihood,
            "scale": "half log-odds" if self._scale == "±1" else self._scale,
            "se_type": self.method,
            "ll": self.log_likelihood,
            "aic": self.aic,
            "bic": self.bic,
        }.get(key)
