"""Random combinations of every option, against enumeration.

PEERLOGIT_COMBINATIONS sets how many are drawn. Draw every new option in ``Case``.
"""

import os
import re
import warnings
from functools import cached_property

import dask
import dask.array as da
import numpy as np
import pandas as pd
import polars as pl
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.special import softmax
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LogisticRegression

from peerlogit import (
    Hypergraph,
    PeerGroupClassifier,
    PeerGroupLogisticRegression,
    formula,
)
from peerlogit.exceptions import IdentifiabilityWarning, SeparationWarning
from peerlogit.inference import (
    choose_targets,
    marginal_effects,
    regression_table,
    spillover,
    summarize,
    treatment_effects,
)
from tests.enumeration import HIDDEN, Copies, slopes
from tests.oracles import joint_law, peer_matrix, smoother, urn_tables

N_COMBINATIONS = int(os.environ.get("PEERLOGIT_COMBINATIONS", 80))
COLUMNS = ["a", "b"]
#: Warnings by which a fit says that its estimate is no maximum.
FAULTS = (SeparationWarning, IdentifiabilityWarning, ConvergenceWarning)
#: The reasons for which a fit may have no standard errors.
NO_ERRORS = re.compile("sandwich does not hold|likelihood is flat")


class Case:
    """One combination of options, with data from the model that it fits."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.effects = self.pick(None, None, None, "fixed_effects", "random_effects")
        n_classes = 2 if self.effects else self.pick(2, 2, 3)
        #: Whether the layers are columns of X, as ``groups=`` takes them.
        self.by_columns = self.pick(False, False, True)
        size = self.pick(3, 4, 5) if n_classes == 2 else self.pick(2, 3, 4)
        layers = [self._layer(size, n_classes) for _ in range(self.pick(1, 2))]
        if self.effects:
            layers.append((None, [list(range(size))], [1.0]))
        self.copies = Copies(
            size, 90, n_classes, layers, self.effects == "random_effects"
        )
        self.n = n = size * self.copies.n_copies
        self.X = rng.normal(rng.uniform(-0.5, 0.5, 2), size=(n, 2))
        self.options = self._options()
        self.container = self.pick(
            *["array", "pandas", "polars", "sparse", "formula"] * 3, "dask"
        )
        #: Whether a formula takes each copy for a wave, of the same few people.
        self.is_panel = (
            self.by_columns
            and self.container == "formula"
            and not self.effects
            and self.pick(False, True)
        )
        self.has_row = rng.random(n) > (0 if self.by_columns else self.pick(0, 0, 0.2))
        self.rows = np.flatnonzero(self.has_row)
        if self.pick(False, True):
            self.rows = rng.permutation(self.rows)
        is_known = self.has_row & (rng.random(n) > self.pick(0, 0, 0.2))
        self.y = np.where(is_known, self._outcomes(), HIDDEN)
        self.weights = self._weights()
        self.has_id = self.by_columns and self.container == "pandas" and seed % 2 == 0

    def pick(self, *choices):
        return choices[self.rng.integers(len(choices))]

    def _layer(self, size, n_classes):
        kind = self.pick("product", "pairwise", "majority", "unanimity")
        largest = 2 if kind == "product" and n_classes > 2 else size
        largest = min(largest, size - 1) if self.effects == "fixed_effects" else largest
        if self.by_columns:  # groups that do not overlap, and perhaps someone alone
            order, cut = (
                self.rng.permutation(size).tolist(),
                self.rng.integers(2, largest + 1),
            )
            edges = [each for each in (order[:cut], order[cut:][:largest]) if each[1:]]
            return kind, edges, np.ones(len(edges))
        edges = [
            self.rng.choice(
                size, self.rng.integers(2, largest + 1), replace=False
            ).tolist()
            for _ in range(self.pick(1, 2, 3))
        ]
        weights = self.rng.uniform(0.4, 1.4, len(edges))
        return kind, edges, self.pick(weights, np.ones(len(edges)))

    def _options(self):
        kinds = {f"l{at}": layer[0] for at, layer in enumerate(self.copies.layers)}
        options = {
            "interaction": kinds,
            "fit_intercept": self.pick(True, True, False),
            "fit_degree": self.pick(False, True),
            "likelihood": "auto"
            if self.effects
            else self.pick("auto", "pseudo", "full"),
            "tol": 1e-8,
        }
        if self.effects:
            options[self.effects] = list(kinds)[-1]
        penalties = {"C": 0.1}, {"C": 0.1, "l1_ratio": 1.0}, {"C": 0.2, "l1_ratio": 0.5}
        bounds = {"beta_bound": 0.1}, {"coef_bound": 0.2}
        return options | self.pick(*[{}] * 7, *penalties, *bounds)

    def _outcomes(self):
        copies, rng = self.copies, self.rng
        width, n_layers = 1 if copies.n_classes == 2 else 3, len(copies.layers)
        truth = [
            rng.uniform(-0.5, 0.5, 3 * width),
            np.zeros(n_layers * width),
            rng.uniform(-0.1, 0.3, n_layers),
            [0.6 * copies.has_shock],
        ]
        return copies.draw(
            copies.law(copies.energies(np.concatenate(truth), self.X)), rng
        )

    def _weights(self):
        needs_even = self.options["likelihood"] == "full" or self.copies.has_shock
        even = self.pick(1.0, 2.5) * (self.rng.random(self.n) > 0.15)
        uneven = even * self.rng.uniform(0.5, 2, self.n)
        return self.pick(None, None, even, even if needs_even else uneven)

    # The package's side

    @cached_property
    def hypergraph(self):
        size, layers = self.copies.size, {}
        for at, (_, edges, weights) in enumerate(self.copies.layers):
            starts = range(0, self.n, size)
            repeated = {
                f"{start} {number}": [f"p{start + member}" for member in edge]
                for start in starts
                for number, edge in enumerate(edges)
            }
            nodes = [f"p{node}" for node in range(self.n)]
            layers[f"l{at}"] = Hypergraph(
                repeated, np.tile(weights, len(starts)), nodes=nodes
            )
        return Hypergraph.stack(layers)

    @cached_property
    def labels(self):
        """People × layers: each one's group, or a group of their own."""
        size, layers = self.copies.size, self.copies.layers
        labels = np.tile(np.arange(self.n, dtype=float)[:, None], len(layers))
        for column, (_, edges, _) in zip(labels.T, layers, strict=True):
            for edge in edges:
                column.reshape(-1, size)[:, edge] = column[edge[0] :: size, None].copy()
        return labels

    def given(self, rows, X=None):
        X, names = self.X if X is None else X, COLUMNS
        if self.by_columns:
            X, names = (
                np.hstack([X, self.labels]),
                [*COLUMNS, *self.options["interaction"]],
            )
        X = X[rows]
        if self.is_panel:
            wave, person = np.divmod(rows, self.copies.size)
            return pd.DataFrame(X, columns=names).assign(person=person, wave=wave)
        if self.container in ("pandas", "formula"):
            if self.has_id:  # which alone then says who the rows are
                return pd.DataFrame(X, columns=names).assign(who=rows)
            return pd.DataFrame(X, [f"p{row}" for row in rows], names)
        if self.container == "polars":
            return pl.DataFrame(X, names, orient="row")
        if self.container == "dask":
            return da.from_array(X, chunks=(200, 2))
        return sp.csr_array(X) if self.container == "sparse" else X

    def fit(self):
        rows, X, options = self.rows, self.given(self.rows), dict(self.options)
        y = np.where(self.y == HIDDEN, np.nan, self.y)[rows]
        weights = None if self.weights is None else self.weights[rows]
        if self.by_columns:
            options["groups"] = layers = list(options["interaction"])
        if self.has_id:
            options["id"] = "who"
        if self.by_columns and self.container in ("array", "sparse", "dask"):
            places = options["groups"] = [2 + at for at in range(len(layers))]
            options["interaction"] = dict(
                zip(places, options["interaction"].values(), strict=True)
            )
            options |= {self.effects: places[-1]} if self.effects else {}
        if self.container == "formula":
            options |= {} if self.by_columns else {"hypergraph": self.hypergraph}
            options |= {"id": "person", "time": "wave"} if self.is_panel else {}
            self.model = formula.fit(
                "y ~ a + b", X.assign(y=y), weights=weights, **options
            )
            self.estimator = self.model[-1]
        else:
            self.model = self.estimator = PeerGroupLogisticRegression(**options)
            self.model.fit(
                X, y, None if self.by_columns else self.hypergraph[rows], weights
            )

    def subgroup(self):
        """Return what each person counts in a mean, and the option that says so."""
        shares = self.has_row * (1.0 if self.weights is None else self.weights)
        if self.pick(False, True):
            return shares, {}
        among = self.rng.random(self.n) < 0.4
        return shares * among, {"among": among[self.rows]}

    def predict(self, rows):
        hypergraph = (
            None
            if self.by_columns
            else self.hypergraph.select([f"p{row}" for row in rows])
        )
        return self.model.predict_proba(self.given(rows), hypergraph=hypergraph)

    # The same, by enumeration

    @cached_property
    def params(self):
        model, n_layers = self.estimator, len(self.copies.layers)
        degree = np.reshape(model.degree_coef_, (-1, n_layers)).T
        of_h = np.vstack([model.intercept_, model.coef_.T[:2], degree])
        return np.concatenate([of_h.ravel(), np.ravel(model.beta_), [model.sigma_]])

    @cached_property
    def is_free(self):
        """Mark the parameters that were fitted."""
        marks = np.ones(len(self.params), dtype=bool)
        coef, degree, beta, _ = self.copies.split(marks)
        beta[:] = [layer[0] is not None for layer in self.copies.layers]
        degree[:] = beta[:, None] & self.options["fit_degree"]
        coef[0] = self.options["fit_intercept"] and self.effects != "fixed_effects"
        marks[-1] = self.copies.has_shock
        return marks

    @cached_property
    def counts(self):
        return (self.y != HIDDEN) * (1.0 if self.weights is None else self.weights)

    def law(self, params, X=None, has_row=None):
        offsets = 0.0
        if self.effects == "fixed_effects":
            effects, H = self.estimator.group_effects_, self.estimator.hypergraph_
            offsets = np.full(self.copies.n_copies, effects.mean())
            names = H.edge_names[-len(effects) :]
            offsets[
                [int(str(each).split()[0]) // self.copies.size for each in names]
            ] = effects
            offsets = offsets.repeat(self.copies.size)
        X, has_row = (
            self.X if X is None else X,
            self.has_row if has_row is None else has_row,
        )
        return self.copies.law(
            self.copies.energies(params, X, has_row, offsets, self.X)
        )

    def objective(self, params):
        """Return each copy's part of whatever was maximised, without the penalty."""
        copies = self.copies
        if self.estimator.likelihood_ == "full":
            given = np.where(self.counts == 0, self.y, HIDDEN)
            return self.counts.max() * copies.log_likelihoods(
                self.law(params), self.y, given
            )
        energies = copies.energies(params, self.X)
        if self.effects:
            return copies.log_swap_likelihoods(energies, self.y, self.counts)
        return copies.log_pseudolikelihoods(energies, self.y, self.counts)

    @property
    def is_em(self):
        """Whether the estimate is an average over draws, and no exact maximum."""
        return self.estimator.likelihood_ == "pseudo" and (self.y == HIDDEN).any()

    @cached_property
    def is_collinear(self):
        columns = np.column_stack([np.ones(self.n), self.X, self.copies.degrees])
        is_free = self.is_free[: -len(self.copies.layers) - 1].reshape(
            columns.shape[1], -1
        )[:, 0]
        is_free = np.r_[is_free[0] or self.effects == "fixed_effects", is_free[1:]]
        return np.linalg.matrix_rank(columns[:, is_free]) < is_free.sum()

    @cached_property
    def table(self):
        """The parameters × a summary's rows: the move that a unit of each row makes."""
        places = np.arange(len(self.params))
        coef, degree, beta, sigma = self.copies.split(places)
        of_h = np.vstack([coef, degree])
        order = np.concatenate([of_h.T[-2:].ravel(), beta, [sigma]])
        return np.eye(len(places))[:, order[self.is_free[order]]]


def check_the_optimum(case):
    """A short step of proximal gradient ascent must stay where it is."""
    copies, options, params = case.copies, case.options, case.params
    is_free = case.is_free.copy()
    if case.is_collinear and not case.has_row.all():
        copies.split(is_free)[1][:] = False  # only people without rows tell it apart
    gradient = slopes(lambda each: case.objective(each).sum(), params) * is_free
    step, scale = 1e-3, 2 if copies.n_classes == 2 else 1
    strength, mix = step / options.get("C", np.inf), options.get("l1_ratio", 0)
    moved = params + step * gradient
    coef, _, beta, _ = copies.split(moved)
    theta = coef[1:] - strength * (1 - mix) * scale**2 * copies.split(params)[0][1:]
    theta = np.sign(theta) * np.maximum(np.abs(theta) - strength * mix * scale, 0)
    coef[1:] = theta / max(np.linalg.norm(theta) / options.get("coef_bound", np.inf), 1)
    bound = options.get("beta_bound", np.inf)
    beta[:] = beta.clip(-bound, bound)
    # A fit with a random effect integrates to within 0.005 of the log-likelihood.
    assert_allclose((moved - params) / step, 0, atol=0.1 if copies.has_shock else 0.01)


def check_predictions(case):
    rows, everyone = case.rows, np.arange(case.n)
    for asked, has_row in ((rows, case.has_row), (everyone, True)):
        expected = case.copies.predictions(
            case.law(case.params, has_row=has_row), case.y
        )
        if case.container != "formula" or asked is rows:
            assert_allclose(case.predict(asked), expected[asked], atol=1e-5)
    if len(held_out := np.flatnonzero(~case.has_row)) and case.container != "formula":
        assert_allclose(case.predict(held_out), expected[held_out], atol=1e-5)
    few = case.rng.choice(len(rows), 7, replace=False)
    assert_allclose(case.predict(rows[few]), case.predict(rows)[few], atol=1e-7)


def check_the_summary(case):
    """Return the covariance of the summary's rows and its options, if there is one."""
    is_full, table = case.estimator.likelihood_ == "full", case.table
    if is_full:
        expected = case.objective(case.params).sum() / case.counts.max()
        assert case.estimator.log_likelihood_ == pytest.approx(expected, abs=0.01)
    is_clustered = not is_full or case.pick(False, True)
    options = {"cluster": case.rows // case.copies.size} if is_clustered else {}
    try:
        summary = summarize(case.model, case.given(case.rows), **options)
    except ValueError as error:
        if NO_ERRORS.search(str(error)):
            return None, options
        raise
    if case.is_em and not (case.effects or case.is_collinear):
        check_errors_with_hidden_outcomes(case, summary)
    if case.is_em or (case.copies.has_shock and case.estimator.sigma_ < 0.1):
        return None, options  # the errors are simulated, or σ is at its boundary

    def by_copy(move):
        return case.objective(case.params + table @ move)

    def gradient(move):
        return slopes(lambda each: by_copy(each).sum(), move, 1e-4)

    zeros = np.zeros(table.shape[1])
    curvature = -slopes(gradient, zeros, 1e-4)
    if case.is_collinear:
        assert np.isnan(summary.std_error).any()
        if is_full and case.has_row.all():
            count = np.linalg.matrix_rank(curvature, tol=1e-3)
            assert summary.aic == pytest.approx(2 * count - 2 * summary.log_likelihood)
        return None, options
    covariance = np.linalg.inv(curvature) * case.counts.max()
    if is_clustered:
        scores, bread = slopes(by_copy, zeros), np.linalg.inv(curvature)
        count = summary.df + 1
        covariance = bread @ scores.T @ scores @ bread * count / (count - 1)
    assert_allclose(summary.std_error, np.diag(covariance) ** 0.5, rtol=0.01)
    if is_clustered and not case.copies.has_shock:
        # Each copy's own curvature, and one Newton step for leaving it out.
        own = -slopes(lambda move: slopes(by_copy, move, 1e-4), zeros, 1e-4)
        steps = np.linalg.solve(curvature - own, scores[:, :, None])[:, :, 0]
        errors = np.sqrt((steps**2).sum(axis=0) * (count - 1) / count)
        found = summarize(
            case.model, case.given(case.rows), method="jackknife", **options
        )
        assert_allclose(found.std_error, errors, rtol=0.01)
        check_strata(case, scores, own)
    if is_full:
        assert summary.aic == pytest.approx(2 * len(zeros) - 2 * summary.log_likelihood)
    check_odds_ratios(case, summary)
    return summary, options


def check_strata(case, scores, curvatures):
    """Both kinds of error are those of a survey's replicate weights, copy by copy."""
    drawn, copy_of_row = np.unique(case.rows // case.copies.size, return_inverse=True)
    rng = np.random.default_rng(case.n)
    strata = rng.permutation(len(drawn)) % rng.integers(2, 25)
    together = strata[:, None] == strata
    counts = together.sum(axis=1)
    # A replicate leaves one copy out, and weights the rest of its stratum up.
    replicates = np.where(together, counts / (counts - 1), 1) - np.diag(
        counts / (counts - 1)
    )
    lost = (1 - replicates) @ scores[drawn]
    curvature = curvatures.sum(axis=0)
    left = curvature - np.tensordot(1 - replicates, curvatures[drawn], 1)
    # Surveys number their clusters afresh in each stratum.
    clusters = np.tril(together).sum(axis=1)
    design = {"cluster": clusters[copy_of_row], "strata": strata[copy_of_row]}
    for method, bread in ("sandwich", curvature), ("jackknife", left):
        steps = np.linalg.solve(bread, lost[:, :, None])[:, :, 0]
        found = summarize(case.model, case.given(case.rows), method=method, **design)
        errors = np.sqrt((1 - 1 / counts) @ steps**2)
        assert_allclose(found.std_error, errors, rtol=0.01)


def check_odds_ratios(case, summary):
    """They are those of the intervals in log-odds, in a table too. σ has none."""
    unit, has_ratio = 2 if case.copies.n_classes == 2 else 1, case.table[-1] == 0
    ratios = np.exp(unit * np.column_stack([summary.estimate, summary.conf_int]))
    assert_allclose(summary.odds_ratio_conf_int[has_ratio], ratios[has_ratio, 1:])
    assert np.isnan(summary.odds_ratio_conf_int[~has_ratio]).all()
    table = regression_table(summary, exponentiate=True, coef_fmt="b:.6f")
    shown = table.df.loc["coef"].to_numpy(float).ravel()
    expected = np.where(has_ratio, ratios[:, 0], summary.estimate)
    assert_allclose(np.sort(shown), np.sort(expected), atol=1e-6)


def check_errors_with_hidden_outcomes(case, summary):
    """They are the sandwich of the equation that EM solves, but for their noise."""
    copies, zeros = case.copies, np.zeros(case.table.shape[1])

    def scores(move):
        law = case.law(case.params + case.table @ move)

        def objective(each):
            energies = copies.energies(case.params + case.table @ each, case.X)
            return copies.expected_log_pseudolikelihoods(
                energies, law, case.y, case.counts
            )

        return slopes(objective, move, 1e-4)

    bread = np.linalg.inv(slopes(lambda move: scores(move).sum(axis=0), zeros, 1e-4))
    steps, count = scores(zeros) @ bread.T, summary.df + 1
    variances = (steps**2).sum(axis=0) * count / (count - 1) + steps.sum(axis=0) ** 2
    assert_allclose(summary.std_error, variances**0.5, rtol=0.15)


def check_intervals(case, summary, function, conf_int):
    """The intervals are the delta method's, in the summary's covariance."""
    if summary is None or case.effects == "fixed_effects":
        return
    zeros = np.zeros(case.table.shape[1])
    gradient = slopes(
        lambda move: function(case.params + case.table @ move), zeros, 1e-4
    )
    errors = np.einsum("ij,jk,ik->i", gradient, summary.covariance, gradient) ** 0.5
    quantile = (summary.conf_int[0, 1] - summary.estimate[0]) / summary.std_error[0]
    assert_allclose(
        np.ptp(conf_int, axis=1) / 2, quantile * errors, rtol=2e-3, atol=1e-8
    )


def check_effects(case, summary, options):
    copies, classes = case.copies, slice(1 if case.copies.n_classes == 2 else 0, None)
    shares, subgroup = case.subgroup()

    def chances(params, X):
        return copies.marginals(case.law(params, X))[:, classes]

    def slope(params, who):
        """Return the slopes of these people's mean chance, as their own rows change."""
        return (
            slopes(
                lambda move: (
                    (shares * who) @ chances(params, case.X + np.outer(who, move))
                ),
                np.zeros(2),
                1e-4,
            ).ravel()
            / shares.sum()
        )

    def total(params):
        return slope(params, case.has_row)

    def direct(params):
        places = np.arange(case.n) % copies.size
        return sum(slope(params, places == each) for each in range(copies.size))

    effects = marginal_effects(case.model, case.given(case.rows), **options, **subgroup)
    for name, function in (("total", total), ("direct", direct)):
        assert_allclose(getattr(effects, name), function(case.params), atol=1e-6)
        check_intervals(case, summary, function, getattr(effects, f"{name}_conf_int"))

    is_changed = case.has_row & (case.rng.random(case.n) < 0.3)
    X_new = case.X + np.outer(is_changed, [1, -0.5])

    def change(params):
        return chances(params, X_new) - chances(params, case.X)

    def totals(params):
        parts = is_changed, case.has_row & ~is_changed, case.has_row
        return (np.array(parts) @ change(params)).T.ravel()

    given = case.given(case.rows), case.given(case.rows, X_new)
    result = spillover(case.model, *given, **options)
    assert_allclose(result.change, change(case.params)[case.rows].squeeze(), atol=1e-6)
    assert_allclose(result.total, totals(case.params), atol=1e-4)
    check_intervals(case, summary, totals, result.total_conf_int)


def check_policies(case, summary):
    """Treating a person sets their first column to 1, from 0."""
    copies, number = case.copies, case.rng.integers(case.copies.n_classes)
    places, rows = np.arange(case.n) % copies.size, case.rows
    options = {"positive_class": number, "summary": summary}

    def X_with(treated):
        return np.column_stack(
            [np.where(case.has_row, treated, case.X[:, 0]), case.X[:, 1]]
        )

    def chances(params, treated, known=None):
        law = case.law(params, X_with(treated))
        if known is not None:
            law = softmax(
                np.where(copies.agrees(known), np.log(law + 1e-300), -np.inf), axis=1
            )
        return copies.marginals(law)[:, number]

    (shares, subgroup), baseline = case.subgroup(), case.pick(0, 0, 1)

    def means(params):
        """Return ψ(0, α) and ψ(1, α), where nobody else is treated, and everybody."""

        def alone(arm):
            """Each person has this arm, and all the others do not."""
            own = [places == at for at in range(copies.size)]
            return sum(chances(params, each == arm) * each for each in own)

        levels = [chances(params, 0), alone(0), alone(1), chances(params, 1)]
        return np.reshape(np.array(levels) @ shares / shares.sum(), (2, 2))

    def effects(params):
        untreated, treated = means(params)
        return treated - untreated[baseline]

    off, on = (case.given(rows, X_with(each)) for each in (0, 1))
    if case.container != "sparse":
        name = "a" if case.container in ("pandas", "polars", "formula") else 0
        X = case.given(rows, X_with(case.X[:, 0] > 0))
        result = treatment_effects(
            case.model, X, name, shares=[0, 1], baseline=baseline, **options, **subgroup
        )
        assert_allclose(result.total, effects(case.params), atol=1e-6)
        assert_allclose(
            [result.untreated, result.treated], means(case.params), atol=1e-6
        )
        check_intervals(case, summary, effects, result.total_conf_int)

    # A random effect is informed by known outcomes as they were, and not as they would
    # be.
    known = np.where(
        case.rng.random(case.n) < 0.3 * (not copies.has_shock), case.y, HIDDEN
    )
    outcomes = np.where(known == HIDDEN, np.nan, known)[rows]
    targets = choose_targets(case.model, off, on, 20, outcomes=outcomes, **options)

    def total(params, chosen=targets.chosen):
        treated = np.isin(range(case.n), rows[chosen])
        change = chances(params, treated, known) - chances(params, 0, known)
        return np.array([case.has_row @ change])

    assert_allclose(
        targets.gain[:3], [total(case.params, [at])[0] for at in range(3)], atol=1e-5
    )
    assert_allclose(targets.total, total(case.params), atol=1e-4)
    check_intervals(case, summary, total, targets.total_conf_int[None])


def check_newcomers(case):
    """Fit without some people, who then join their groups to be predicted."""
    everyone, is_old = case.rows, case.rng.random(case.n) > 0.15
    case.rows, new = everyone[is_old[everyone]], everyone[~is_old[everyone]]
    case.fit()
    del case.params
    expected = case.copies.predictions(
        case.law(case.params), np.where(is_old, case.y, HIDDEN)
    )
    assert_allclose(case.predict(new), expected[new], atol=1e-5)


def check_sampled_groups(case):
    """``sizes=`` equals the whole network's slice, where both likelihoods are exact."""
    options = case.options | {"likelihood": "full"}
    if len(case.copies.layers) > 1 or case.weights is not None:
        return
    labels = case.labels[:, 0]
    is_first = np.isin(np.arange(case.n), np.unique(labels, return_index=True)[1])
    rows = np.flatnonzero(is_first | (case.rng.random(case.n) < 0.7))
    sizes = (labels[rows, None] == labels).sum(axis=1)
    y = np.where(case.y == HIDDEN, np.nan, case.y)[rows]
    sized, sliced = (
        PeerGroupLogisticRegression(**options).fit(case.X[rows], y, H)
        for H in (
            Hypergraph.from_groups({"l0": labels[rows]}, sizes={"l0": sizes}),
            Hypergraph.from_groups({"l0": labels})[rows],
        )
    )
    assert_allclose(sized.beta_, sliced.beta_, atol=1e-5)
    assert_allclose(
        sized.predict_proba(case.X[rows]), sliced.predict_proba(case.X[rows]), atol=1e-5
    )


def check_the_urn(case):
    """On the same table, the urn's effects are those of the law that it predicts by."""
    rows, classes = case.rows, np.arange(case.copies.n_classes)
    names = list(case.options["interaction"])
    table = pd.DataFrame(np.hstack([case.X, case.labels]), columns=[*COLUMNS, *names])
    table["a"] = 1.0 * (table["a"] > 0)
    options = {
        "estimator": case.pick(None, LogisticRegression()),
        "groups": names,
        "fit_degree": case.options["fit_degree"],
        "crosses": case.pick("auto", None, [tuple(names)] if names[1:] else []),
        "id": case.pick(None, "who"),
    }
    table = table.assign(who=table.index) if options["id"] else table
    y = np.where(case.y == HIDDEN, np.nan, case.y)
    fitted, later = np.split(rows, [len(rows) - case.pick(0, 30)])
    weights = None if case.weights is None else case.weights[fitted]
    if case.pick(False, False, True):  # with all outcomes known too late, none pulls
        timed = table.assign(time=case.rng.random(case.n), known=2.0)
        model = PeerGroupClassifier(**options, time="time", known_at="known")
        with pytest.warns(UserWarning, match="no row can see a peer"):
            model.fit(timed.iloc[fitted], y[fitted], sample_weight=weights)
        assert not model.explain(timed)["known_peers"].any()
        timed = timed.assign(known=timed.time + 0.01)  # and in time, they do
        model.fit(timed.iloc[fitted], y[fitted], sample_weight=weights)
        parts = model.explain(timed, case.pick("layer", "column"))
        found = (
            parts["log_odds"]
            .to_numpy()
            .reshape(len(timed), -1, model._record.family.width)
        )
        assert_allclose(
            found.sum(axis=1).ravel(), model.decision_function(timed).ravel()
        )
    model = PeerGroupClassifier(**options)
    model.fit(table.iloc[fitted], y[fitted], sample_weight=weights)
    model.update(table.iloc[later], y[later])

    # Three new people, in the groups of the first fitted ones or in new ones.
    X = table[:3].set_axis(list("xyz")).assign(b=[0.3, -1, 0.5])
    X[names[0]] += case.pick(0, case.n)
    X = X.assign(who=[-1, -2, -3]) if options["id"] else X
    number = case.rng.choice(classes)

    def chances(treated):
        states, law, _ = joint_law(model, X.assign(a=1.0 * np.array(treated)))
        return law @ (states == number)

    nobody, everyone = chances([0, 0, 0]), chances([1, 1, 1])
    alone = np.array([chances(each) for each in np.eye(3)])
    off, on = X.assign(a=0.0), X.assign(a=1.0)
    change = spillover(model, off, on).change
    change = change[:, number] if change.ndim > 1 else change * (2 * number - 1)
    assert_allclose(change, everyone - nobody, atol=1e-6)
    expected = (alone.diagonal() - nobody).mean(), (everyone - nobody).mean()
    mixed = X.assign(a=[0.0, 1.0, 0.0])
    found = treatment_effects(model, mixed, "a", shares=[0, 1], positive_class=number)
    assert_allclose(found.total, expected, atol=1e-6)
    targets = choose_targets(model, off, on, 1, positive_class=number)
    assert_allclose(targets.gain, (alone - nobody).sum(axis=1), atol=1e-6)
    effects, at = (
        marginal_effects(model, mixed, variables=["a"]),
        number * (len(classes) > 2),
    )
    sign = 2 * number - 1 if len(classes) == 2 else 1
    direct = [
        (chances(np.where(each, 1, mixed.a)) - chances(np.where(each, 0, mixed.a)))
        @ each
        for each in np.eye(3)
    ]
    assert_allclose(sign * effects.total[at], expected[1], atol=1e-6)
    assert_allclose(sign * effects.direct[at], np.mean(direct), atol=1e-6)


def check_the_urn_on_ties(case):
    """On the same network, its counts are those of dense matrices."""
    rng, rows, k = np.random.default_rng(case.n), case.rows, case.copies.n_classes
    size, layers = case.n // case.copies.n_copies, {}
    for at, (_, edges, weights) in enumerate(case.copies.layers):
        copies = [np.add(e, first) for first in range(0, case.n, size) for e in edges]
        layers[f"l{at}"] = Hypergraph(
            copies, np.resize(weights, len(copies)), nodes=case.n
        )
    H, y = Hypergraph.stack(layers), np.where(case.y == HIDDEN, np.nan, case.y)
    X = np.column_stack([case.X, np.arange(case.n)])
    X = sp.csr_array(X) if case.container == "sparse" else X
    fitted, later = np.split(rows, [len(rows) - rng.choice([0, 30])])
    model = PeerGroupClassifier(
        LogisticRegression() if rng.random() < 0.5 else None,
        interaction="urn",
        fit_degree=case.options["fit_degree"],
        id=-1,
    )
    model.fit(
        X[fitted], y[fitted], H, None if case.weights is None else case.weights[fitted]
    )
    head = model.update(X[later], y[later])._head
    counts = head._read(model._query(X, None, {}), None)[1]
    for found, layer in zip(counts.tables, layers.values(), strict=True):
        expected = urn_tables(peer_matrix(layer), y, k, head.known.folds)
        assert_allclose(found, expected, 1e-6, 1e-9)
    assert_allclose(model.predict_proba(X, outcomes=y), model.predict_proba(X))


def check_smoothing(case):
    """On the same network and in the same container, it is a dense solve."""
    if case.by_columns or not case.has_row.all():
        return
    restart = np.random.default_rng(case.n).uniform(0.05, 1)
    found = case.hypergraph[case.rows].smooth(case.given(case.rows), restart)
    expected = smoother(case.hypergraph, restart) @ case.X
    assert_allclose(np.asarray(found), expected[case.rows], atol=1e-8)


@pytest.mark.parametrize("seed", range(N_COMBINATIONS))
def test_a_combination_matches_enumeration(seed):
    case = Case(seed)
    with (
        warnings.catch_warnings(record=True, action="always") as caught,
        dask.config.set(scheduler="synchronous"),
    ):
        case.fit()
        check_predictions(case)
        check_the_urn_on_ties(case)
        check_smoothing(case)
        if any(issubclass(each.category, FAULTS) for each in caught):
            return
        if not case.is_em:
            check_the_optimum(case)
        summary, options = check_the_summary(case)
        check_effects(case, summary, options)
        check_policies(case, summary)
        if case.by_columns:
            check_the_urn(case)
            check_newcomers(case)
            check_sampled_groups(case)
    assert not [each.message for each in caught if each.category is RuntimeWarning]
