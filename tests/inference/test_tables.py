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
