"""What ``cluster=`` means, for every function that takes it.

Errors come from the fit, so clusters are of the training rows, whichever table the call
is about. A column that the model does not hold is carried over from that table.
"""

import numpy as np

from peerlogit.estimator import NOT_LISTED, FittedModel
from peerlogit.exceptions import UnknownRowsWarning
from peerlogit.identity import check_labels
from peerlogit.model import find_layer
from peerlogit.utils import (
    Array,
    collect_vector,
    components_of,
    factorize,
    is_default,
    labels_of,
    warn,
)


def read_clusters(
    fitted: FittedModel, cluster: object, training: FittedModel | None = None
) -> Array:
    """Number each training row's cluster, from labels, a layer or a column.

    ``training`` is the model on its training rows, if ``fitted`` has another table.
    """
    if isinstance(cluster, str):
        codes = _named(fitted, cluster)
    else:
        codes = _listed(fitted, collect_vector(cluster), training or fitted)
    if codes.min() < 0:
        raise ValueError(
            f"cluster is missing at row {codes.argmin()}. Give every row a label; a "
            "person in no cluster needs one of their own."
        )
    return codes


def _named(fitted: FittedModel, name: str) -> Array:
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
    layer = find_layer(rows.network, name, "cluster, unless it names a column of X,")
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


def _listed(fitted: FittedModel, labels: object, training: FittedModel) -> Array:
    """Read a label for each training row, unless they are plainly a column of X."""
    codes, n_rows = factorize(labels, "cluster")[0], len(fitted.record.rows)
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
                "X has the fitted rows in another order, and cluster is read in their "
                "order at fit. To be sure, add it to X as a column, and pass its name.",
                UnknownRowsWarning,
            )
    if len(codes) != n_rows:
        raise ValueError(
            f"cluster has {len(codes)} labels for {n_rows} rows. Pass one for each "
            "training row, or the name of a layer or of a column."
        )
    check_labels({"X": training.X, "cluster": labels}, fitted.record.labelled_rows)
    return codes
