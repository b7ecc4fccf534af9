"""The rows that ``among=`` marks. Everyone is changed, but only these are averaged."""

import numpy as np
from numpy.typing import ArrayLike

from peerlogit.estimator import FittedModel, Population
from peerlogit.identity import check_labels
from peerlogit.inference.effects._table_column import TableColumn
from peerlogit.utils import as_column, collect_vector, first_few, is_missing


def averaged_among(
    population: Population, fitted: FittedModel, among: ArrayLike | str | None
) -> Population:
    """Read a mask, or the name of a column that is one."""
    if among is None:
        return population
    is_name = isinstance(among, str)
    given = (
        TableColumn(fitted.given, among).column if is_name else collect_vector(among)
    )
    values, n_rows = as_column(given, "among"), len(population.rows)
    if len(values) != n_rows:
        raise ValueError(
            f"among has {len(values)} values for {n_rows} rows. Pass True or False for "
            "each row of X."
        )
    if is_missing(values).any() or not set(values.tolist()) <= {False, True}:
        raise ValueError(
            "among must be True or False in every row, but it has "
            f"{first_few(list(dict.fromkeys(values.tolist())))}. Pass a comparison, "
            "such as X['sex'] == 'female', with False for any gaps."
        )
    check_labels({"X": fitted.given, "among": given})
    mask = values.astype(bool)
    if not np.any(mask if population.weights is None else population.weights[mask]):
        raise ValueError(
            "among marks no row that counts in a mean. Mark some that have every "
            "covariate, and a weight above 0."
        )
    return population._replace(among=mask)
