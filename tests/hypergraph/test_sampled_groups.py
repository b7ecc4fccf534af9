"""Groups of which only some members are in the data."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.model_selection import KFold, cross_val_predict

from peerlogit import Hypergraph, HypergraphIsingSampler
from peerlogit import PeerGroupLogisticRegression as Model
from peerlogit.formula import fit
from peerlogit.inference import marginal_effects, summarize


@pytest.fixture(scope="module")
def survey():
    """Half of each home of four."""
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {"home": np.arange(6000) // 4, "x": rng.normal(size=6000), "size": 4}
    )
    H = Hypergraph.from_groups(table.home)
    sampler = HypergraphIsingSampler(
        H, [0.4], 0.5, interaction="pairwise", random_state=0
    )
    table["y"] = sampler.sample(table[["x"]])
    return table, table.index % 4 < 2, H


@pytest.mark.parametrize("index", ["default", "filtered", "text"])
def test_sizes_keep_the_others_as_hidden_peers(survey, index):
    whole, is_sampled, H = survey
    table = whole[is_sampled]
    expected = Model(interaction="pairwise").fit(table[["x"]], table.y, H[is_sampled])
    table = {
        "default": table.reset_index(drop=True),
        "filtered": table,
        "text": table.rename("p{}".format),
    }[index]
    sized = Hypergraph.from_groups(table.home, sizes=table["size"])
    assert sized.nodes.tolist() == table.index.tolist()
    model = Model(interaction="pairwise").fit(table[["x"]], table.y, sized)
    by_formula = fit("y ~ x", table, groups="home", sizes="size")
    assert_allclose([model.beta_, by_formula[-1].beta_], expected.beta_, atol=1e-5)
    assert model.beta_ == pytest.approx(0.5, abs=0.1)
    assert fit("y ~ x", table, groups="home")[-1].beta_ < 0.3
    summary = summarize(by_formula, table, cluster=table.home // 10)
    assert "3000 members of the groups are not in the data" in str(summary)
    assert_allclose(
        summary.std_error, summarize(model, table[["x"]]).std_error, rtol=0.2
    )
    everyone = marginal_effects(fit("y ~ x", whole, groups="home"), whole)
    effects = marginal_effects(by_formula, table)
    assert (
        effects.total_conf_int[0, 0] < everyone.total[0] < effects.total_conf_int[0, 1]
    )
    options = {"cv": KFold(2, shuffle=True, random_state=0), "method": "predict_proba"}
    assert_allclose(
        cross_val_predict(
            model,
            table[["x"]].to_numpy(),
            table.y.to_numpy(),
            params={"hypergraph": sized},
            **options,
        ),
        cross_val_predict(by_formula, table, table.y, **options),
        atol=1e-5,
    )
    n_others = len(sized.edges[0]) - 1
    total = table.x.iloc[[1, 0]] + (n_others - 1) * table.x.mean()
    assert_allclose(sized.peer_mean(table.x)[:2], total / n_others)


def test_a_lone_sampled_member_has_peers_and_homes_stay_in_their_villages():
    labels = {"home": [1, 2, 2, 3], "village": ["a", "a", "a", "b"]}
    H = Hypergraph.from_groups(
        labels, sizes={"home": [3, 2, 2, np.nan], "village": [6, 6, 6, 2]}
    )
    assert sorted(map(len, H.edges)) == [2, 2, 3, 6]
    home = next(edge for edge in H.edges if len(edge) == 3)
    assert set(home) < set(max(H.edges, key=len))
    for sizes, reason in (
        ([3, 1, 1, 1], "2 member"),
        ([3, 2, 4, 1], "size 2 and 4"),
        ([1], "1 values for 4"),
    ):
        with pytest.raises(ValueError, match=reason):
            Hypergraph.from_groups(labels["home"], sizes=sizes)
    with pytest.raises(ValueError, match="under its name"):
        Hypergraph.from_groups(labels, sizes=4)
