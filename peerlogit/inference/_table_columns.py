"""A summary or an effect as columns of a table, with their rows and statistics."""

import sys
from collections.abc import Iterator, Mapping
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from peerlogit.inference._summary import Summary
from peerlogit.inference.results import EffectTable
from peerlogit.inference.results._numbers import with_their_digits, with_their_intervals
from peerlogit.inference.results._report import Report
from peerlogit.inference.results._table_rows import Row, class_in
from peerlogit.utils import show_class

if TYPE_CHECKING:
    from pandas import DataFrame

STATISTICS = {
    "positive_class": "Positive class",
    "N": "Observations",
    "weights": "Weights",
    "fixed_effects": "Fixed effects",
    "random_effects": "Random effects",
    "se_type": "Errors",
    "cluster": "Clustered by",
    "n_clusters": "Clusters",
    "strata": "Stratified by",
    "n_strata": "Strata",
    "likelihood": "Likelihood",
    "scale": "Scale",
    "ll": "Log-likelihood",
    "aic": "AIC",
}


class ResultColumn(NamedTuple):
    """One result's estimates, or one kind of its effects."""

    kind: str
    outcome: str
    rows: list[Row]
    numbers: "DataFrame"
    #: Each statistic's label and value.
    statistics: dict[str, tuple[str, Any]]

    def as_model(self, names: Mapping[str, str]) -> Any:
        """Return an object that maketables reads as a model, with rows renamed."""
        numbers = self.numbers.set_axis(
            [names.get(row.name, row.name) for row in self.rows]
        )
        return SimpleNamespace(
            __maketables_coef_table__=numbers,
            __maketables_depvar__=self.outcome,
            __maketables_stat__=lambda key: self.statistics.get(key, (None, None))[1],
        )


def columns_for(
    result: Any, labels: dict[str, str], levels: set[float], ratio_level: float | None
) -> Iterator[ResultColumn]:
    """``ratio_level`` asks for odds ratios, and for intervals as text at that level."""
    if isinstance(result, Summary):
        read = result._odds_ratio_numbers if ratio_level else result._numbers
        parts = {"": read(levels)}
        names, outcome = _with_layers(result), result._outcome_name
        statistics = _statistics_of(result, labels)
        if ratio_level:
            scale = f"; σ in {statistics['scale'][1]}" * bool(result._is_sigma.any())
            statistics["scale"] = "Scale", f"odds ratio{scale}"
    elif isinstance(result, EffectTable):
        parts = result._numbers_by_kind(levels)
        names, statistics, outcome = result.names.tolist(), {}, "Effect"
    else:
        raise TypeError(
            "regression_table takes summaries and effects; got "
            f"{type(result).__name__}."
        )
    if result.positive_class is not None:
        label = result.positive_class
        text = label if isinstance(label, str) else show_class(label)
        statistics["positive_class"] = "Positive class", text
    if (weights := result._weighted_by) is not None:
        statistics["weights"] = "Weights", labels.get(weights, weights)
    rows = _rows_of(result, names)
    for kind, numbers in parts.items():
        frame = sys.modules["pandas"].DataFrame(numbers)
        texts = with_their_digits(numbers["b"], numbers["se"])
        frame["Coefficient"], frame["Std. Error"] = texts
        if ratio_level:
            frame["Estimate"], frame["Interval"] = with_their_intervals(
                numbers, ratio_level
            )
        yield ResultColumn(kind, labels.get(outcome, outcome), rows, frame, statistics)


def _with_layers(summary: Summary) -> list[str]:
    """Name a lone layer's rows for it, so that they line up with other models'."""
    names, sample = summary.names.tolist(), summary._sample
    if sample is not None and len(sample.layers) == 1:
        names = [
            f"beta[{sample.layers[0][0]}]" if is_beta else name
            for name, is_beta in zip(names, summary._is_beta, strict=True)
        ]
    if sample is not None and sample.random_effects is not None:
        layer = sample.random_effects
        names[-1] = f"sigma[{sample.of_effects(layer, layer)}]"
    return names


def _statistics_of(
    summary: Summary, labels: dict[str, str]
) -> dict[str, tuple[str, Any]]:
    values: dict[str, Any] = {
        key: summary.__maketables_stat__(key) for key in STATISTICS
    }
    found = {
        key: (STATISTICS[key], value)
        for key, value in values.items()
        if value is not None
    }
    if sample := summary._sample:
        for key in ("fixed_effects", "random_effects", "cluster", "strata"):
            if (name := getattr(sample, key)) is not None:
                label = labels.get(name, name)
                is_effect = key.endswith("effects")
                found[key] = (
                    STATISTICS[key],
                    sample.of_effects(name, label) if is_effect else label,
                )
        for layer, count in sample.layers if sample.n_groups else ():
            kind = "Ties" if layer in sample.layers_of_ties else "Groups"
            found[f"groups[{layer}]"] = f"{kind}: {labels.get(layer, layer)}", count
    return found


def _rows_of(result: Report, names: list[str]) -> list[Row]:
    is_contrast = result._HAS_CONTRASTS
    is_shared = getattr(result, "_is_beta", np.zeros(len(names), dtype=bool))
    return [
        Row(
            name,
            own,
            class_in(name, () if shared else result._classes, is_contrast=is_contrast),
        )
        for name, own, shared in zip(
            names, result.names.tolist(), is_shared, strict=True
        )
    ]
