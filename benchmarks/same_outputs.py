"""Check that a redesign changes no result.

Run: python -m benchmarks.same_outputs [COMMIT]

The commit, HEAD by default, is exported from git. It and this checkout each make the
same seeded calls in a fresh process. Their numbers must agree to rounding, and their
printed tables, warnings and errors must be the same. The exit status says if they were.
"""

import pickle
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import scipy.sparse as sp

from benchmarks.against_release import ROOT, export, run_on
from peerlogit import (
    HypergraphIsingSampler,
    PeerGroupClassifier,
    PeerGroupLogisticRegression,
    diagnostics,
    formula,
    inference,
)
from peerlogit.datasets import make_peer_classification

_ROUNDING = {"rtol": 1e-9, "atol": 1e-11}
_OPTIONS = {
    "plain": {},
    "ridge": {"C": 0.1},
    "lasso": {"C": 0.05, "l1_ratio": 1},
    "bounds": {"coef_bound": 0.2, "beta_bound": 0.1},
    "fixed step": {"solver": "pgd-fixed"},
    "one step": {"max_iter": 1},
    "degree": {"fit_degree": True, "fit_intercept": False},
    "full": {"likelihood": "full"},
}


def fit_and_predict(X, y, H, **options):
    model = PeerGroupLogisticRegression(
        interaction="pairwise", n_sweeps=20, **options
    ).fit(X, y, H)
    stored = pickle.loads(pickle.dumps(model))
    return vars(model), stored.predict_proba(X[:50], hypergraph=H[:50])


def fits():
    """Yield a fit by each solver and likelihood, for two classes and for three."""
    for n_classes in (2, 3):
        X, y, H = make_peer_classification(
            400,
            3,
            degree=1,
            interaction="pairwise",
            random_state=0,
            n_classes=n_classes,
        )
        hidden = np.where(np.arange(400) % 7 == 0, np.nan, y)
        for name, options in _OPTIONS.items():
            call = partial(fit_and_predict, X, H=H, **options)
            yield f"{n_classes} classes, {name}", partial(call, y)
            yield f"{n_classes} classes, {name}, hidden", partial(call, hidden)
        separated = np.column_stack([X, y == 1])
        yield (
            f"{n_classes} classes, separated",
            partial(fit_and_predict, separated, y, H),
        )
        noise = sp.random_array((400, 1100), density=0.02, rng=0)
        wide = sp.hstack([X, noise], "csr")
        for kind, matrix in ("sparse", wide), ("dense", wide.toarray()):
            for l1_ratio in (0, 0.5, 1):
                for max_iter in (2, 10_000):
                    options = {"C": 0.3, "l1_ratio": l1_ratio, "max_iter": max_iter}
                    call = partial(fit_and_predict, matrix, y, H, **options)
                    yield f"{n_classes} classes, wide and {kind}, {options}", call
    X, y, H = make_peer_classification(20_000, 4, random_state=0)
    yield "a start from a subsample", partial(fit_and_predict, X, y, H)
    sampler = HypergraphIsingSampler(H, np.full(4, 0.2), 0.3, random_state=0)
    yield "the sampler", partial(sampler.sample, X, 2)


def villagers():
    rng, home = np.random.default_rng(0), np.arange(600) // 3
    people = pd.DataFrame({"home": home, "village": home // 10})
    people["x"], people["treated"] = rng.normal(size=600), rng.integers(2, size=600)
    people["weight"] = rng.uniform(0.5, 2, size=600)
    liking = people.x + people.treated + rng.normal(size=200)[home]
    people["y"] = (liking + rng.logistic(size=600) > 0.5).astype(float)
    people["choice"] = np.digitize(liking + rng.logistic(size=600), [-0.5, 1.5])
    people["partly"] = people.y.mask(rng.random(600) < 0.1)
    return people


def analyses():
    """Yield each analysis of each kind of model."""
    people, terms = villagers(), " ~ x + treated + peer_mean(x, 'home')"
    nested = {
        "groups": ["home", "village"],
        "interaction": {"home": "pairwise", "village": None},
    }
    models = {
        "plain": ("y", {}),
        "full": ("y", {"likelihood": "full"}),
        "hidden": ("partly", {}),
        "weighted": ("y", {"weights": "weight"}),
        "classes": ("choice", {}),
        "random effect": ("y", nested | {"random_effects": "village"}),
        "fixed effects": ("y", nested | {"fixed_effects": "village"}),
    }
    treated = people.assign(treated=1)
    calls = {
        "summarize": inference.summarize,
        "clustered": partial(inference.summarize, cluster="village"),
        "marginal_effects": inference.marginal_effects,
        "spillover": partial(inference.spillover, X_new=treated),
        "treatment_effects": partial(
            inference.treatment_effects, treatment="treated", shares=[0.5]
        ),
        "choose_targets": partial(inference.choose_targets, X_new=treated, budget=3),
        "simulate": partial(inference.simulate, n_samples=2),
        "diagnose": diagnostics.diagnose,
        "goodness_of_fit": partial(diagnostics.goodness_of_fit, n_samples=50),
        "reduced_form_test": diagnostics.reduced_form_test,
        "sensitivity": partial(diagnostics.sensitivity, sigmas=[0, 0.3]),
    }
    for kind, (outcome, options) in models.items():
        options = {"groups": "home"} | options
        model = formula.fit(outcome + terms, people, **options)
        for name, call in calls.items():
            yield f"{name}, {kind}", partial(call, model, people)


def panels():
    people, rng = villagers(), np.random.default_rng(1)
    waves = pd.concat([people.assign(wave=t, id=range(600)) for t in range(4)])
    waves = waves.reset_index(drop=True)
    waves["y"] = (rng.random(2400) < 0.2 + 0.1 * (waves.x > 0)).astype(int)
    waves["ever"] = waves.groupby("id").y.cummax()
    past, coming = waves[waves.wave < 3], waves[waves.wave == 3]
    layout = {"groups": "home", "id": "id", "time": "wave"}
    for text, absorbing in ("y ~ x + lag(y)", False), ("ever ~ x", True):
        model = formula.fit(text, past, absorbing=absorbing, **layout)
        yield f"summarize, {text}", partial(inference.summarize, model, past)
        unknown = coming.drop(columns=["y", "ever"])
        yield f"forecast, {text}", partial(formula.forecast, model, unknown)


def columns_of_ids():
    people = villagers()
    X = people[["x", "home", "village"]]
    for interaction in ("auto", "pairwise"):
        for outcome in ("y", "choice"):
            model = PeerGroupClassifier(groups=["home", "village"], n_sweeps=20)
            model.set_params(interaction=interaction).fit(X[::2], people[outcome][::2])
            yield (
                f"ids, {interaction}, {outcome}",
                partial(model.predict_proba, X[1::2]),
            )


def flattened(result, path=""):
    """Yield each array of numbers and each text in a result, with where it was."""
    if hasattr(result, "to_html") and not isinstance(result, pd.DataFrame):
        yield from flattened([repr(result), result.to_html(), vars(result)], path)
    elif isinstance(result, dict):
        for name, each in result.items():
            if not str(name).startswith("_"):
                yield from flattened(each, f"{path}.{name}")
    elif isinstance(result, list | tuple):
        for at, each in enumerate(result):
            yield from flattened(each, f"{path}[{at}]")
    elif np.asarray(result).dtype.kind in "biuf":
        yield path, np.asarray(result, dtype=float)
    else:
        yield path, str(result)


def record():
    outputs = {}
    for group in (fits, analyses, panels, columns_of_ids):
        for name, call in group():
            with warnings.catch_warnings(record=True, action="always") as caught:
                try:
                    result = call()
                except ValueError as refusal:
                    result = repr(refusal)
            said = [repr(each.message) for each in caught]
            outputs[name] = dict(flattened({"result": result, "warnings": said}))
    return outputs


def is_same(old, new):
    if not (isinstance(old, np.ndarray) and isinstance(new, np.ndarray)):
        return type(old) is type(new) and old == new
    return old.shape == new.shape and np.allclose(old, new, equal_nan=True, **_ROUNDING)


def main(commit="HEAD"):
    with tempfile.TemporaryDirectory() as folder:
        export(commit, folder)
        files = [Path(folder, name) for name in ("old.pkl", "new.pkl")]
        for package, file in zip((folder, ROOT), files, strict=True):
            run_on(package, "benchmarks.same_outputs", "--record", file)
        old, new = (pickle.loads(file.read_bytes()) for file in files)
    changed = [
        f"{name}: {part}"
        for name in old
        for part in sorted({*old[name], *new[name]})
        if not is_same(old[name].get(part), new[name].get(part))
    ]
    print(*changed, f"{len(changed)} outputs of {len(old)} calls changed.", sep="\n")
    return bool(changed)


if __name__ == "__main__":
    if sys.argv[1:2] == ["--record"]:
        Path(sys.argv[2]).write_bytes(pickle.dumps(record()))
    else:
        sys.exit(main(*sys.argv[1:]))
