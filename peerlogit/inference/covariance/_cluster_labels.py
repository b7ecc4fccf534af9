"""What ``cluster=`` and ``strata=`` mean, for every function that takes them.

Errors come from the fit, so clusters are of the training rows, whichever table the call
is about. A column that the model does not hold is carried over from that table.
"""

import numpy as np
import scipy.sparse as sp

from peerlogit.estimator import NOT_LISTED, FittedModel
from peerlogit.exceptions import UnknownRowsWarning
from peerlogit.identity import check_labels
from peerlogit.inference.covariance._clusters import Clusters
from peerlogit.model import find_layer
from peerlogit.utils import (
    Array,
    adder,
    as_column,
    collect_vector,
    components_of,
    factorize,
    is_default,
    labels_of,
    show,
    warn,
)


def read_clusters(
    fitted: FittedModel, cluster: object, training: FittedModel | None = None
) -> Clusters:
    """Number each training row's cluster, from labels, a layer or a column.

    ``training`` is the model on its training rows, if ``fitted`` has another table.
    """
    return Clusters(_codes(fitted, cluster, "cluster", training or fitted))


def read_strata(fitted: FittedModel, strata: object, cluster: object) -> Clusters:
    """Read the clusters within each stratum, as surveys number them from 1 in each."""
    by_row = _codes(fitted, strata, "strata", fitted)
    if cluster is None:
        codes = _independent_groups(fitted)
    else:
        codes = _codes(fitted, cluster, "cluster", fitted)
    span = int(codes.max()) + 1
    cells, codes = np.unique(
        by_row.astype(np.int64) * span + codes, return_inverse=True
    )
    of_cluster = np.unique(cells // span, return_inverse=True)[1]
    if (is_lone := np.bincount(of_cluster) == 1).any():
        row = int(is_lone[of_cluster[codes]].argmax())
        raise ValueError(
            f"The stratum {_label_at(fitted, strata, row)} has only one cluster, so it "
            f"cannot show how clusters vary. In all, {is_lone.sum()} of the strata are "
            "like that. Merge each with a similar stratum, and keep their clusters' "
            "labels apart. If rows were dropped, keep them with a weight of 0."
        )
    return Clusters(codes, of_cluster)


def _independent_groups(fitted: FittedModel) -> Array:
    """Join the rows that the network ties, and in a panel each person's waves."""
    rows, waves = fitted.record.rows, fitted.frontend.waves
    codes = rows.take(components_of(rows.network.incidence()))
    if waves is None:
        return codes
    both = (adder(each, each.max() + 1) for each in (codes, waves.persons))
    return components_of(sp.vstack(list(both), format="csr"))


def _label_at(fitted: FittedModel, given: object, row: int) -> str:
    if isinstance(given, str):
        held = fitted.frontend.held_column(given)
        given = _column(fitted, given) if held is None else held
    if given is None:
        return f"of row {row}"
    return show(as_column(collect_vector(given), "strata")[row])


def _codes(
    fitted: FittedModel, given: object, parameter: str, training: FittedModel
) -> Array:
    if isinstance(given, str):
        codes = _named(fitted, given, parameter)
    else:
        codes = _listed(fitted, collect_vector(given), parameter, training)
    if codes.min() < 0:
        advice = "; a person in no cluster needs one of their own" * (
            parameter == "cluster"
        )
        raise ValueError(
            f"{parameter} is missing at row {codes.argmin()}. Give every row a "
            f"label{advice}."
        )
    return codes


def _named(fitted: FittedModel, name: str, parameter: str) -> Array:
    rows, held = fitted.record.rows, fitted.frontend.held_column(name)
    if name not in rows.network.layer_names:
        if held is not None:
            return factorize(held, "cluster")[0]
        if (column := _column(fitted, name)) is not None:
            return _carried_over(fitted, name, column)
    elif held is not None and fitted.frontend.waves:
        # The layer has a group for each wave, but a place outlasts the waves.
        codes = factorize(held, "cluster")[0]
        return np.where(codes < 0, codes.max() + np.cumsum(codes < 0), codes)
    layer = find_layer(
        rows.network, name, f"{parameter}, unless it names a column of X,"
    )
    joined = components_of(rows.network.incidence()[rows.network.layers[layer]])
    return np.unique(rows.take(joined), return_inverse=True)[1]


def _column(fitted: FittedModel, name: object) -> object:
    table = fitted.given
    found = [each for each in getattr(table, "columns", ()) if str(each) == str(name)]
    return collect_vector(table[found[0]]) if found else None


def _carried_over(fitted: FittedModel, name: str, column: object) -> Array:
    codes = fitted.frontend.of_training_rows(factorize(column, "cluster")[0])
    if count := np.count_nonzero(codes == NOT_LISTED):
        raise ValueError(
            "Clusters are of the rows that were fitted, but this table gives no single "
            f"{name!r} for {count} of those. Pass that column of the fitted table, as "
            f"cluster=fitted_table[{name!r}]."
        )
    return codes


def _listed(
    fitted: FittedModel, labels: object, parameter: str, training: FittedModel
) -> Array:
    """Read a label for each training row, unless they are plainly a column of X."""
    codes, n_rows = factorize(labels, parameter)[0], len(fitted.record.rows)
    places = fitted.frontend.of_training_rows(np.arange(fitted.matrix.shape[0]))
    is_reordered = (
        len(codes) == fitted.matrix.shape[0] == n_rows
        and places.min() >= 0
        and (np.diff(places) < 0).any()
    )
    if is_reordered:
        column = _column(fitted, getattr(labels, "name", None))
        if column is not None and np.array_equal(factorize(column, "X")[0], codes):
            return codes[places]
        if not (index := labels_of(labels)) or is_default(index):
            warn(
                f"X has the fitted rows in another order, and {parameter} is read in "
                "their order at fit. To be sure, add it to X as a column, and pass its "
                "name.",
                UnknownRowsWarning,
            )
    if len(codes) != n_rows:
        raise ValueError(
            f"{parameter} has {len(codes)} labels for {n_rows} rows. Pass one for each "
            "training row, or the name of a layer or of a column."
        )
    check_labels({"X": training.X, parameter: labels}, fitted.record.labelled_rows)
    return codes
