import html
import re

import docx
import maketables
import numpy as np
import pandas as pd
import pytest

from peerlogit.formula import fit
from peerlogit.inference import (
    marginal_effects,
    regression_table,
    spillover,
    summarize,
    treatment_effects,
)

ODD = r"<b>50% & \input{x}_$#"
ESCAPED = r"\textless{}b\textgreater{}50\% \& \textbackslash{}input\{x\}\_\$\#"


@pytest.fixture(scope="module")
def table():
    rng, people = np.random.default_rng(0), np.arange(1800)
    table = pd.DataFrame(
        {"my_home": people // 3, "town": people // 60, "net_pay": rng.normal(size=1800)}
    )
    drive = table.net_pay + rng.normal(size=600)[people // 3] + rng.logistic(size=1800)
    return table.assign(
        job=rng.choice(["0", ODD], 1800),
        will_vote=np.where(drive > 0, "y_es", "no"),
        mode=np.array(["bus", "car", "walk"])[np.digitize(drive, [-1, 1])],
    )


@pytest.fixture(scope="module")
def models(table):
    text = "will_vote ~ net_pay * job"
    return [
        fit(text, table, groups="my_home", **options)
        for options in ({}, {"random_effects": "town"}, {"fixed_effects": "town"})
    ]


def rows_of(made):
    return made.df.droplevel(0)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"labels": {}},
        {"labels": {"net_pay": ODD}, "caption": ODD, "notes": ODD},
        {"keep": ["job", "net_pay"], "drop": "beta"},
    ],
)
def test_text_stays_text_in_every_format(table, models, options, tmp_path):
    made = regression_table({ODD: summarize(models[0], table)}, **options)
    assert isinstance(made, maketables.ETable)
    made.save("tex", str(tmp_path / "a.tex"), show=False)
    made.update_tex(str(tmp_path / "b.tex"), tab_label="t")
    made.save("docx", str(tmp_path / "a.docx"), show=False)
    files = [(tmp_path / name).read_text() for name in ("a.tex", "b.tex")]
    for latex in (made.make("tex"), made._repr_mimebundle_()["text/latex"], *files):
        assert f"job: {ESCAPED}" in latex
        assert not re.search(r"(?<!\\)[_#]|\\input|50%", latex)
    assert f"job: {html.escape(ODD)}" in made.make("html")
    assert r"\_" not in made.make("html").replace(r"}_", "")
    cells = [
        cell.text
        for row in docx.Document(tmp_path / "a.docx").tables[0].rows
        for cell in row.cells
    ]
    assert f"job: {ODD}" in cells


def test_rows_line_up_and_say_what_was_fitted(table, models):
    summaries = [summarize(each, table, cluster="town") for each in models]
    rows = rows_of(regression_table(summaries, labels={"my_home": "home"}))
    for cell, summary in zip(rows.loc["β (home)"], summaries, strict=True):
        assert cell.startswith(
            f"{summary.to_frame().estimate.filter(like='beta').iloc[0]:.3f}"
        )
    assert [bool(each) for each in rows.loc["σ (town)"]] == [False, True, False]
    assert f"net_pay × job: {ODD}" in rows.index
    for name, expected in {
        "Positive class": ["y_es"] * 3,
        "Random effects": ["-", "town", "-"],
        "Fixed effects": ["-", "-", "town"],
        "Clustered by": ["town"] * 3,
        "Groups: home": ["600"] * 3,
        "Groups: town": ["-", "30", "30"],
    }.items():
        assert rows.loc[name].tolist() == expected


def test_effects_and_classes(table, models):
    effects = marginal_effects(models[0], table, cluster="town")
    made = regression_table(
        [summarize(models[0], table), effects],
        model_heads=["a", "b"],
        coef_fmt="b:.4f [ci95l:.4f]",
    )
    assert made.df.columns.get_level_values(-2).tolist() == [
        "",
        "direct",
        "indirect",
        "total",
    ]
    assert (
        rows_of(made).loc["net_pay"].iloc[3]
        == f"{effects.total[0]:.4f} [{effects.total_conf_int[0, 0]:.4f}]"
    )
    assert (
        "50% treated"
        in rows_of(regression_table(treatment_effects(models[0], table, "job"))).index
    )
    assert (
        "unchanged"
        in rows_of(
            regression_table(spillover(models[0], table, table.assign(job="0")))
        ).index
    )
    three = fit("mode ~ job", table, groups="my_home")
    rows = rows_of(
        regression_table([summarize(three, table), marginal_effects(three, table)])
    )
    assert {
        f"job: {ODD} (car vs bus)",
        f"job: {ODD} vs 0 (walk)",
        "β (my_home)",
    } <= set(rows.index)
    with pytest.raises(TypeError, match="summaries and effects"):
        regression_table([three])


def test_a_row_is_kept_dropped_and_labelled_by_its_own_name(table):
    odd = table.assign(
        band=pd.cut(table.net_pay, [-9, 0, 9]),
        net_pay2=table.net_pay**3,
        kind=np.resize(["", "a:b", "x]", "(", "two\nlines"], len(table)),
    )
    text = "will_vote ~ net_pay + net_pay2 + I(net_pay**2) + band + kind:net_pay"
    summary = summarize(fit(text, odd, groups="my_home"), odd)
    assert len({len(line) for line in str(summary).splitlines()[2:-3]}) == 1
    for name in summary.names:
        kept = regression_table(summary, keep=[name], labels={name: "Mine"})
        assert kept.df.loc["coef"].index.tolist() == ["Mine"]
        rest = regression_table(summary, drop=name).df.loc["coef"]
        assert len(rest) == len(summary.names) - 1
    made = regression_table(summary, keep="kind", labels={"kind": "K", "net_pay": "P"})
    assert made.df.loc["coef"].index.tolist() == [
        f"K: {level} × P" for level in ("(", "a:b", "two\nlines", "x]")
    ]


def test_one_label_joins_rows_of_two_models_but_not_of_one(table):
    table = table.assign(a=table.net_pay, b=table.net_pay**2)
    texts = "will_vote ~ a", "will_vote ~ b", "will_vote ~ a + b"
    first, second, both = (summarize(fit(each, table), table) for each in texts)
    options = {"labels": {"a": "Pay", "b": "Pay"}, "drop": "intercept"}
    joined = regression_table([first, second], **options).df.loc["coef"]
    assert joined.shape == (1, 2)
    assert f"{second.estimate[1]:.3f}" in joined.iloc[0, 1]
    assert len(regression_table([first, both], **options).df.loc["coef"]) == 2


def test_small_numbers_keep_their_digits_at_any_level(table):
    table = table.assign(cents=1e6 * table.net_pay)
    model = fit("will_vote ~ cents", table, groups="my_home")
    for function, column in ((summarize, 0), (marginal_effects, 2)):
        result, wider = (function(model, table, level=each) for each in (0.8, 0.99))
        row = (
            wider.to_frame()
            .loc["cents"]
            .rename(lambda name: name.removeprefix("total_"))
        )
        cell = rows_of(regression_table(result)).loc["cents"].iloc[column]
        estimate = row["estimate" if function is summarize else "total"]
        assert float(cell.split("*")[0]) == pytest.approx(estimate, rel=0.01)
        made = regression_table(result, coef_fmt="ci99l:.5e")
        found = float(rows_of(made).loc["cents"].iloc[column])
        assert found == pytest.approx(row["lower"], rel=1e-4)
        assert "99% CI Lower" in made.notes


def test_weights_are_marked_and_ties_are_counted_as_ties(table):
    table = table.assign(who=table.index, w=1 + table.town % 3)
    ties = pd.DataFrame(
        {"a": table.who[::2].to_numpy(), "b": table.who[1::2].to_numpy()}
    )
    model = fit(
        "will_vote ~ net_pay", table, id="who", ties=ties, groups="my_home", weights="w"
    )
    summary = summarize(model, table)
    assert re.search("Groups: 600. Ties: 900. .* Weights: w.", str(summary))
    plain = summarize(
        fit("will_vote ~ net_pay", table, weights=np.full(1800, 2)), table
    )
    rows = rows_of(regression_table([summary, plain, marginal_effects(model, table)]))
    assert rows.loc["Weights"].tolist() == ["w", "-", "w", "w", "w"]
    assert rows.loc[["Ties: ties", "Groups: my_home"]].iloc[:, 0].tolist() == [
        "900",
        "600",
    ]


def test_a_model_without_beta_shows_only_the_effects_that_it_has(table):
    table = table.assign(z=table.index % 2)
    alone, with_means = (
        fit(text, table, groups="my_home", interaction=None)
        for text in ("will_vote ~ net_pay + z", "will_vote ~ z + peer_mean(z)")
    )
    effects = marginal_effects(alone, table)
    shown = str(effects) + effects.to_html() + regression_table(effects).make("tex")
    assert not re.search("indirect|multiplier", shown)
    assert not effects.to_frame()["indirect"].any()
    trial = treatment_effects(alone, table, "z")
    assert not trial.spillover_conf_int.any()
    assert "by no path" in str(trial)
    through_means = marginal_effects(with_means, table)
    assert "indirect" in str(through_means)
    shown = f"{through_means}{trial}{treatment_effects(with_means, table, 'z')}"
    assert not re.search("multiplier|influence", shown)
