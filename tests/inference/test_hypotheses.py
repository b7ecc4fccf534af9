"""A summary's linear hypotheses, and the columns that they name."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

from peerlogit.formula import fit
from peerlogit.inference import summarize


@pytest.fixture(scope="module")
def summary():
    rng = np.random.default_rng(0)
    table = pd.DataFrame(
        {
            "y": rng.integers(2, size=900),
            "age": rng.normal(size=900),
            "rent - tax": rng.normal(0, 1e4, 900),
            "job": rng.choice(["a", "b:c", "d-e"], 900),
            "home": np.arange(900) // 3,
            "club": rng.permutation(900) // 3,
        }
    )
    return summarize(
        fit("y ~ age * job + `rent - tax` + I(age**2)", table, groups=["home", "club"]),
        table,
    )


@pytest.mark.parametrize(
    ("text", "rows", "values"),
    [
        ("beta[home] = beta[club]", [{"beta[home]": 1, "beta[club]": -1}], [0]),
        ("2*age - job[T.d-e]/4 + 1 = 1e-1", [{"age": 2, "job[T.d-e]": -0.25}], [-0.9]),
        ("rent - tax = -age", [{"rent - tax": 1, "age": 1}], [0]),
        ("age = I(age ** 2) = 0.1", [{"age": 1}, {"I(age ** 2)": 1}], [0.1, 0.1]),
        (["age", "age = 0, beta[home] == 1"], [{"age": 1}, {"beta[home]": 1}], [0, 1]),
        ("job:age", [{"age:job[T.b:c]": 1}, {"age:job[T.d-e]": 1}], [0, 0]),
        ("job[T.d-e]:age", [{"age:job[T.d-e]": 1}], [0]),
        ("job", [{"job[T.b:c]": 1}, {"job[T.d-e]": 1}], [0, 0]),
    ],
)
def test_a_wald_test_of_linear_hypotheses(summary, text, rows, values):
    R = pd.DataFrame(rows, columns=summary.names).fillna(0).to_numpy(float)
    gaps = R @ summary.estimate - values
    statistic = gaps @ np.linalg.solve(R @ summary.covariance @ R.T, gaps)
    assert_allclose(
        summary.wald_test(text), [statistic, len(R), chi2.sf(statistic, len(R))]
    )


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("beta = 0.5", "Name one"),
        ("age * age = 1", "not linear"),
        ("agee = 0", "no row 'agee'"),
        ("age = age", "No Wald"),
    ],
)
def test_a_bad_hypothesis_is_named(summary, text, reason):
    with pytest.raises(ValueError, match=reason):
        summary.wald_test(text)


def test_a_printed_column_has_one_style(summary):
    lines = str(summary).splitlines()[3:][: len(summary.names)]
    lines = [line.split()[:-2] for line in lines]  # without the odds ratio's interval
    assert len({len(line[-7].partition(".")[2]) for line in lines}) == 1
    assert float(next(line[-7] for line in lines if line[0] == "rent")) != 0
