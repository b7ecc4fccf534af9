"""Tell the user what is wrong with a fit, in the names of their own columns."""

from collections.abc import Sequence
from itertools import compress
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr
from sklearn.exceptions import ConvergenceWarning

from peerlogit.estimator._advice import Advice
from peerlogit.exceptions import (
    IdentifiabilityWarning,
    MixingWarning,
    SeparationWarning,
)
from peerlogit.fitting import Fit, Options, Problem, dummy_bias, pairwise_scores
from peerlogit.model import Terms
from peerlogit.utils import Array, Interaction, first_few, warn

_WARNINGS = {
    "separation": SeparationWarning,
    "convergence": ConvergenceWarning,
    "identification": IdentifiabilityWarning,
    "few known": IdentifiabilityWarning,
}
_MOST_NAMES = 8
#: The score test's nominal level. It is far below 1%, as its variance is approximate.
_FALSE_ALARMS = 0.002
#: In standard errors. A 95% interval then covers about 93%.
_TOLERATED_BIAS = 0.4
_USE_RANDOM_EFFECTS = (
    "If the peers are the groups themselves, as siblings are, name that layer in "
    "random_effects instead."
)
_INTERCEPT_ALONE = (
    "Separation: some class is predicted so surely that nothing settles the intercept, "
    "and the coefficients are where the solver stopped. If a class has no row with any "
    "weight, add some. Otherwise standardise X, as large columns slip past a penalty "
    "or a bound."
)


class Fault(NamedTuple):
    """Why an estimate cannot be trusted. ``kind`` is a key of ``_WARNINGS``."""

    message: str
    kind: str

    @property
    def has_errors(self) -> bool:
        """Whether the estimate is still a proper maximum, with standard errors."""
        return self.kind == "few known"

    def warn_again(self) -> str:
        """Warn from a later result of the fit, and return the words as its note."""
        note = f"The fit cannot be trusted, so nor can this result. {self.message}"
        warn(note, _WARNINGS[self.kind])
        return note


def report_faults(
    fit: Fit,
    options: Options,
    advice: Advice,
    features: Array | None,
    layers: Sequence[str],
    within_groups: bool,
) -> Fault | None:
    """Warn of each fault, and return the first that invalidates the estimate."""
    fields = [f"the peer field of {name!r}" for name in layers]
    fields = ["the peer field"] if len(layers) == 1 else fields
    faults = []
    if fit.separating.any():
        faults.append(_separation(fit, advice, features, layers, fields))
    elif not fit.converged:
        faults.append(Fault(_no_convergence(options, advice), "convergence"))
    for layer in np.flatnonzero(fit.unidentified):
        is_zero = not fit.field[..., layer].any()
        message = _no_identification(fields[layer], is_zero)
        if within_groups and not is_zero:
            message = (
                f"beta is not identified: within the groups of fixed_effects, "
                f"{fields[layer]} does not vary apart from the other columns. Ties "
                f"must be finer than the groups. {_USE_RANDOM_EFFECTS}"
            )
        faults.append(Fault(message, "identification"))
    if fit.uninformed.any() and not faults and options.beta_bound is None:
        faults.append(
            Fault(f"{_too_few_known(fit, layers)} {advice.few_known}", "few known")
        )
    for fault in faults:
        warn(fault.message, _WARNINGS[fault.kind])
    if not fit.mixed and fit.likelihood == "full":
        if not faults:
            warn(unsettled_likelihood(fit.noise, options), MixingWarning)
    elif not fit.mixed:
        warn(
            "The chain over the unknown outcomes has not mixed, so the estimates may "
            f"depend on random_state. Raise n_sweeps (now {options.n_sweeps}), and "
            f"compare the fits from several seeds.{advice.chains}",
            MixingWarning,
        )
    return faults[0] if faults else None


def unsettled_likelihood(noise: float, options: Options) -> str:
    """Say that a simulated likelihood's maximum is in doubt."""
    return (
        "The chains of the simulated likelihood have not mixed, so the estimates may "
        f"depend on random_state: their Monte Carlo error is at least {noise:.2g} "
        f"standard errors. Raise n_sweeps (now {options.n_sweeps}), try "
        "fit_degree=True or another interaction, or use likelihood='pseudo'."
    )


def _columns(features: Array | None, count: int) -> list[str]:
    if features is None:
        return [f"column {at} (x{at})" for at in range(count)]
    return list(map(repr, features))


def report_absorbed(
    problem: Problem, fit: Fit, terms: Terms, features: Array | None
) -> None:
    """Say what the fixed effects have left nothing of."""
    if fit.absorbed.any():
        names = np.array(_columns(features, len(fit.absorbed)))[fit.absorbed]
        listed = ", ".join(names[:_MOST_NAMES])
        if len(names) > _MOST_NAMES:
            listed += ", ..."
        warn(
            f"The fixed effects absorb {listed}: constant within each group, so the "
            "coefficient is set to 0 and has no error. Drop such columns, or use "
            "random_effects to estimate them."
        )
    wanted_peers = not (
        terms.interaction is None or isinstance(terms.interaction, dict)
    )
    if wanted_peers and not problem.table.is_active.any():
        warn(
            "beta is not identified: the only layer has fixed effects, which absorb "
            f"its peer effect, so beta_ is 0. {_USE_RANDOM_EFFECTS} For a model "
            "without peers, pass interaction=None.",
            IdentifiabilityWarning,
        )


def report_dummies(problem: Problem, fit: Fit, advice: Advice) -> None:
    """Warn where X stands in for fixed effects."""
    bias, count = dummy_bias(problem, fit.field)
    if bias > _TOLERATED_BIAS:
        warn(
            f"At least {count} columns of X are indicators of groups that hold ties. "
            "So many dummies bias beta, usually downwards, with or without a penalty. "
            f"{advice.dummies}"
        )


def report_missed_dependence(
    problem: Problem, fit: Fit, interactions: list[Interaction | None]
) -> None:
    """Warn where the residuals of a product fit agree within groups."""
    tested = [kind == "product" for kind in interactions]
    scores = pairwise_scores(problem, fit.coefficients, fit.field, tested)
    worst = int(np.abs(scores).argmax()) if len(scores) else None
    if worst is None or 2 * ndtr(-abs(scores[worst])) * len(scores) > _FALSE_ALARMS:
        return
    layer = (
        f" of {problem.rows.network.layer_names[worst]!r}" if len(scores) > 1 else ""
    )
    warn(
        f"Members of the groups{layer} {'agree' if scores[worst] > 0 else 'differ'} "
        f"more than this fit explains (score test, z = {scores[worst]:.1f}). "
        "interaction='product' measures only a group's parity, so its beta misses "
        "that dependence. Use interaction='pairwise'."
    )


def _separation(
    fit: Fit,
    advice: Advice,
    features: Array | None,
    layers: Sequence[str],
    fields: list[str],
) -> Fault:
    """Name the parameters that ran away, with the cure for each kind of them."""
    layout = fit.coefficients.layout
    names = {
        "coef": _columns(features, layout.n_features),
        "degree": [f"the degree in {name!r}" for name in layers],
        "sigma": ["the groups' random effect"],
        "beta": fields,
    }
    marks, cures = layout.split(fit.separating)._asdict(), []
    culprits: list[str] = []
    for kind, cure in advice.separation.items():
        if marks[kind].any():
            culprits += compress(names[kind], map(np.any, marks[kind]))  # in any class
            cures.append(cure)
    if not culprits:
        return Fault(_INTERCEPT_ALONE, "separation")
    named = ", ".join(culprits[:_MOST_NAMES])
    if len(culprits) > _MOST_NAMES:
        named += f", ..., {culprits[-1]} ({len(culprits)} in all)"
    message = (
        f"Separation: some outcomes are predicted perfectly by {named}. No finite "
        "estimate exists, and the coefficients are where the solver stopped."
    )
    return Fault(" ".join([message, *cures]), "separation")


def _no_convergence(options: Options, advice: Advice) -> str:
    other = " Or use solver='pgd'." if options.solver != "pgd" else ""
    return (
        f"The solver did not reach a tolerance of {options.tol:g} in "
        f"{options.max_iter} iterations. {advice.convergence}{other}"
    )


def _too_few_known(fit: Fit, layers: Sequence[str]) -> str:
    where = f" in {first_few(list(compress(layers, fit.uninformed)))}" * (
        len(layers) > 1
    )
    return (
        f"Too few outcomes are known to tell beta{where}, so it may be far off. It "
        "rests on people with known outcomes who are each other's peers, and needs "
        "more of those where X has many columns."
    )


def _no_identification(field: str, is_zero: bool) -> str:
    if is_zero:
        return (
            f"beta is not identified: {field} is zero on every row. Check that the "
            "hypergraph has edges of two or more members, with weights that are not 0."
        )
    return (
        f"beta is not identified: {field} is a combination of the intercept, X's "
        "columns and the other peer terms. Drop the column or layer that repeats it."
    )
