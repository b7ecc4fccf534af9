"""Effects of a table's variables, against each home's enumerated law."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.special import expit

from peerlogit import Hypergraph
from peerlogit.formula import fit
from peerlogit.inference import marginal_effects, summarize
from peerlogit.inference.effects import _direct
from tests.enumeration import Copies, slopes

HOMES = Copies(3, 200, 2, [("pairwise", [[0, 1, 2]], [1.0])])


def chances(model, columns, params=None):
    last = model[-1]
    params = (
        np.r_[last.intercept_, last.coef_[0], last.beta_] if params is None else params
    )
    energies = HOMES.energies(np.r_[params[:-1], 0, params[-1], 0], np.asarray(columns))
    return HOMES.marginals(HOMES.law(energies))[:, 1]


def rate(model, table):
    return chances(model, model[0].transform(table)).mean()


@pytest.mark.parametrize(
    ("term", "values", "derivative"),
    [
        (
            "np.log1p(v)",
            lambda x: np.where(x < -1, 0, np.exp(9 + x)),
            lambda v: 1 / (1 + v),
        ),
        ("np.log(v)", lambda x: expit(4 * x), lambda v: 1 / v),
        ("np.log(1 - v)", lambda x: expit(3 * x), lambda v: -1 / (1 - v)),
        ("np.sqrt(v)", lambda x: np.exp(3 * x), lambda v: 0.5 / v**0.5),
    ],
)
def test_skewed_and_bounded_variables_get_their_slopes(
    people, term, values, derivative
):
    people["v"] = values(people.x)
    model = fit(f"y ~ {term}", people, groups="home")
    columns, moves = model[0].transform(people), derivative(people[["v"]].to_numpy())
    step = 1e-4 / np.abs(moves).max()
    high, low = (chances(model, columns + side * step * moves) for side in (1, -1))
    effects = marginal_effects(model, people)
    assert effects.names.tolist() == ["v"]
    assert effects.total[0] == pytest.approx((high - low).mean() / (2 * step), rel=1e-4)


@pytest.mark.parametrize(
    "terms",
    ["C(age // 10)", "pd.cut(age, [17, 30, 79])", "bs(age, df=4) + I(age > 64)"],
)
def test_the_oldest_stay_where_a_step_would_leave_the_bands(people, terms):
    model = fit(f"y ~ {terms}", people, groups="home")
    effects, older = marginal_effects(model, people), (people.age + 1).clip(upper=79)
    assert effects.names.tolist() == ["age[+1]"]
    assert effects.total[0] == pytest.approx(
        rate(model, people.assign(age=older)) - rate(model, people)
    )
    assert f"{(people.age == 79).sum()} people stay" in effects.notes[1]


def test_a_share_with_a_threshold_gets_a_step_that_it_can_take(people):
    people["share"] = expit(people.x)
    model = fit("y ~ I(share > 0.5)", people, groups="home")
    assert marginal_effects(model, people).names.tolist() == ["share[+0.1]"]


def test_splines_have_slopes_at_their_ends(people):
    model = fit("y ~ bs(age, df=4) + bs(peer_mean(x), df=3)", people, groups="home")
    low, high = (
        people.assign(age=(people.age + side).clip(18, 79)) for side in (-1e-5, 1e-5)
    )
    moves = (model[0].transform(high) - model[0].transform(low)).div(
        high.age - low.age, axis=0
    )
    columns = model[0].transform(people)
    expected = (chances(model, columns + 1e-6 * moves) - chances(model, columns)).mean()
    effects = marginal_effects(model, people)
    assert effects.total[0] == pytest.approx(expected / 1e-6, rel=1e-4)
    assert np.isfinite(effects.direct_conf_int).all()


def test_many_levels_and_partly_labelled_scales_get_contrasts(people):
    people["code"] = np.arange(600) % 55
    people["scale"] = pd.Categorical(
        people.kids.replace({1: "few", 4: "many"}), ["few", 2, 3, "many"]
    )
    model = fit("y ~ C(code) + scale", people, groups="home", C=1.0)
    effects = marginal_effects(model, people)
    assert effects.names[[0, 53, 54, 56]].tolist() == [
        "code[1 vs 0]",
        "code[54 vs 0]",
        "scale[2 vs few]",
        "scale[many vs few]",
    ]
    ends = [rate(model, people.assign(code=each)) for each in (0, 54)]
    assert effects.total[53] == pytest.approx(ends[1] - ends[0])


def test_the_origin_of_a_polynomial_does_not_matter(people):
    people["year"] = 1990 + people.age % 30
    first, second = (
        marginal_effects(
            fit("y ~ x + year + I(year**2) + I(year**3)", each, groups="home"), each
        )
        for each in (people, people.assign(year=people.year - 2005))
    )
    assert_allclose(first.total_conf_int, second.total_conf_int, rtol=0.01)


def test_an_empty_cell_blocks_only_the_effects_that_cross_it(people):
    people.loc[(people.job == "shop") & (people.kids == 2), "kids"] = 3
    people["cell"] = people.job + people.kids.astype(str)
    model = fit("y ~ job * C(kids)", people, groups="home", likelihood="full")
    effects = marginal_effects(model, people)
    assert effects.names[np.isnan(effects.total)].tolist() == [
        "job[shop vs farm]",
        "kids[2 vs 1]",
    ]
    assert np.isfinite(effects.total_conf_int).all(axis=1).sum() == 3
    assert "empty cell" in effects.notes[1]
    cells = summarize(fit("y ~ cell", people, groups="home", likelihood="full"), people)
    with pytest.warns(UserWarning, match="collinear"):
        assert summarize(model, people).aic == pytest.approx(cells.aic)


@pytest.mark.parametrize(("name", "ends"), [("x", None), ("owns", (False, True))])
def test_the_direct_effect_and_its_interval_include_what_comes_back(people, name, ends):
    model = fit(f"y ~ {name} * peer_mean({name})", people, groups="home")
    values = (people.x - 1e-4, people.x + 1e-4) if ends is None else ends
    alone = [people.index % 3 == member for member in range(3)]
    tables = [
        [
            model[0].transform(people.assign(**{name: people[name].mask(who, each)}))
            for who in alone
        ]
        for each in values
    ]

    def direct(params):
        low, high = (
            np.mean(
                [
                    chances(model, X, params)[who]
                    for X, who in zip(each, alone, strict=True)
                ]
            )
            for each in tables
        )
        return (high - low) / (2e-4 if ends is None else 1)

    summary, effects = summarize(model, people), marginal_effects(model, people)
    gradient = slopes(direct, summary.estimate, 1e-4)
    margin = 1.959964 * (gradient @ summary.covariance @ gradient) ** 0.5
    assert_allclose(
        effects.direct_conf_int[0],
        direct(summary.estimate) + np.array([-margin, margin]),
        atol=1e-5,
    )


@pytest.mark.filterwarnings("ignore:.*wrong baseline")
@pytest.mark.parametrize("name", ["x", "owns"])
def test_shared_colours_agree_with_changing_each_person_alone(
    people, name, monkeypatch
):
    chains = Hypergraph([(at, at + 1) for at in range(600) if (at + 1) % 30], nodes=600)
    people["y"] = (
        people[name] + 2 * chains.peer_mean(people[name]) + people.y > 1.5
    ) * 1
    model = fit(
        f"y ~ {name} + peer_mean({name})",
        people,
        hypergraph=chains,
        C=1.0,
        beta_bound=0.5,
    )
    model[-1].beta_ = 0.5
    exact = marginal_effects(model, people).direct
    monkeypatch.setattr(_direct, "EXACT_COLOURS", 6)
    assert_allclose(marginal_effects(model, people).direct, exact, rtol=0.05)


def test_effects_under_small_fixed_effects_are_a_warning(people):
    people["couple"], people["four"] = people.index // 2, people.index // 4
    people["y"] = (
        people.x + np.repeat(2 * np.sin(np.arange(150)), 4) + np.cos(people.index**2)
        > 0
    ) * 1
    model = fit("y ~ x", people, groups="couple", fixed_effects="four")
    with pytest.warns(UserWarning, match="too small to pin down"):
        marginal_effects(model, people)
