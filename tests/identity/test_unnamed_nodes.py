"""Numbers that could be read in two ways: ids or rows, and names or positions."""

import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import (
    GridSearchCV,
    KFold,
    cross_val_score,
    train_test_split,
)

from peerlogit import Hypergraph, PeerGroupClassifier, PeerGroupLogisticRegression
from peerlogit.exceptions import UnknownRowsWarning
from peerlogit.formula import fit

FITS = {
    "linear": lambda T, H: PeerGroupLogisticRegression(
        interaction="pairwise", id="id"
    ).fit(T[["x", "id"]], T.y, H),
    "urn": lambda T, H: PeerGroupClassifier(interaction="urn", id="id").fit(
        T[["x", "id"]], T.y, H
    ),
    "formula": lambda T, H: fit("y ~ x", T, hypergraph=H, id="id"),
}


@pytest.fixture
def table():
    rng, ids = np.random.default_rng(0), np.arange(300)
    y = rng.normal(size=100)[ids // 3] + rng.logistic(size=300) > 0
    return pd.DataFrame(
        {"x": rng.normal(size=300), "id": ids, "home": ids // 3, "y": y}
    )


@pytest.mark.parametrize("name", FITS)
def test_ids_are_not_taken_for_rows_in_silence(table, name):
    resorted = table.sort_values("x", ignore_index=True)
    from_one = table.assign(id=table.id + 1)[:-1].sample(frac=0.7, random_state=0)
    homes = Hypergraph.from_groups(resorted.home)
    for T, H in [
        (resorted, homes),
        (resorted, Hypergraph.from_groups(resorted.home, nodes=len(resorted))),
        (resorted, Hypergraph.stack({"a": homes}).normalized()),
        (resorted, Hypergraph.from_incidence(np.eye(100)[resorted.home])),
        (from_one, Hypergraph.from_groups(table.home)),
    ]:
        with pytest.warns(UnknownRowsWarning, match="built without nodes="):
            FITS[name](T, H)
    FITS[name](resorted, Hypergraph.from_groups(resorted.home, nodes=resorted.id))


@pytest.mark.parametrize("name", FITS)
def test_ids_that_are_the_rows_stay_silent(table, name):
    H = Hypergraph.from_groups(table.home)
    for T in (table, table.sample(frac=0.7, random_state=0)):
        assert FITS[name](T, H) is not None


def test_folds_of_such_ids_stay_silent(table):
    model = PeerGroupLogisticRegression(interaction="pairwise", id=1)
    params = {"hypergraph": Hypergraph.from_groups(table.home)}
    cv = KFold(3, shuffle=True, random_state=0)
    assert cross_val_score(
        model, table[["x", "id"]].to_numpy(), table.y, cv=cv, params=params
    ).all()


def test_folds_as_large_as_a_shuffled_holdout_are_recognised(data):
    X, _, y, _, H, _ = train_test_split(*data, random_state=0)
    linear = PeerGroupLogisticRegression(interaction="pairwise")
    scores = [
        GridSearchCV(linear.set_params(id=id), {"C": [1]}, cv=3)
        .fit(T, y, hypergraph=H)
        .best_score_
        for id, T in [(None, X), (-1, np.column_stack([X, H.nodes]))]
    ]
    assert scores[0] == scores[1]


def test_a_number_that_is_also_a_columns_name(table):
    X = table[["home", "x"]].set_axis([1, 2], axis=1)
    with pytest.warns(UserWarning, match="read as a position: the column named 2"):
        PeerGroupClassifier(groups=1).fit(X, table.y)
    X.columns = [7, 8]
    assert PeerGroupClassifier(groups=7).fit(X, table.y).hypergraph_.n_edges == 100
