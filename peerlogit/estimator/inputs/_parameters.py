"""The parameters, checked, and copied beyond the reach of ``set_params``."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from peerlogit.estimator._advice import Advice
from peerlogit.estimator.inputs._group_columns import GroupColumns
from peerlogit.fitting import LIKELIHOODS, SOLVERS, Options
from peerlogit.model import Terms, check_interaction
from peerlogit.utils import (
    Seed,
    as_generator,
    check_choice,
    check_count,
    check_number,
    draw_seed,
    show,
    warn,
)


class Settings(NamedTuple):
    """All that a linear fit takes from the parameters."""

    options: Options
    terms: Terms
    fit_intercept: bool
    fit_degree: bool
    seed: int
    n_jobs: int | None
    verbose: int
    advice: Advice


def read_settings(
    params: Mapping[str, Any], has_peers: bool, columns: GroupColumns, advice: Advice
) -> Settings:
    """Check the parameters of a ``PeerGroupLogisticRegression``."""
    return Settings(
        options=_read_options(params),
        terms=_read_terms(params, has_peers, columns),
        fit_intercept=params["fit_intercept"],
        fit_degree=params["fit_degree"],
        seed=_fixed_seed(params["random_state"]),
        n_jobs=params["n_jobs"],
        verbose=params["verbose"],
        advice=advice,
    )


def _read_options(params: Mapping[str, Any]) -> Options:
    """Check every parameter, and return those that the solvers need."""
    check_interaction(params["interaction"])
    check_choice("solver", params["solver"], SOLVERS)
    check_choice("likelihood", params["likelihood"], LIKELIHOODS)
    check_number("C", params["C"], 0, strict=True)
    check_number("l1_ratio", params["l1_ratio"], 0, 1)
    check_number("tol", params["tol"], 0)
    for name in ("coef_bound", "beta_bound"):
        if params[name] is not None:
            check_number(name, params[name], 0)
    for name in ("max_iter", "n_sweeps"):
        check_count(name, params[name])
    for name in ("fit_intercept", "fit_degree", "warm_start"):
        if not isinstance(params[name], bool | np.bool_):
            raise ValueError(f"{name} must be True or False; got {show(params[name])}.")
    if params["n_jobs"] is not None and params["n_jobs"] not in range(-(2**16), 0):
        check_count("n_jobs, unless it is None or negative,", params["n_jobs"])
    return Options(**{name: params[name] for name in Options._fields})


def _read_terms(
    params: Mapping[str, Any], has_peers: bool, columns: GroupColumns
) -> Terms:
    """Return what each layer means: peers, a group effect, or both."""
    interaction, layer = params["interaction"], columns.layer_called
    if isinstance(interaction, Mapping):
        interaction = {layer(name): each for name, each in interaction.items()}
    for name in Terms._fields[1:]:
        check_one_layer(name, params.get(name))
    terms = Terms(interaction, *(layer(params.get(name)) for name in Terms._fields[1:]))
    if terms.fixed_effects is not None and terms.random_effects is not None:
        raise ValueError(
            "Pass fixed_effects or random_effects, not both: they are fitted by "
            "different likelihoods. Fixed effects also absorb any coarser group's."
        )
    if has_peers:
        return terms
    if terms.fixed_effects is not None or terms.random_effects is not None:
        raise ValueError(
            "fixed_effects and random_effects name a layer of the hypergraph, but fit "
            "got none. Set groups= to a column of X, or pass "
            "hypergraph=Hypergraph.from_groups(labels)."
        )
    if columns.id_position is not None and terms.interaction is not None:
        warn(
            "The model has id=, but fit got no hypergraph, so nobody has peers. Pass "
            "hypergraph=H to fit, or params={'hypergraph': H} to cross_val_score. For "
            "a model without peers, set interaction=None."
        )
    return Terms("product") if isinstance(terms.interaction, Mapping) else terms


def check_one_layer(parameter: str, value: object) -> None:
    """Refuse a list of group effects."""
    if np.iterable(value) and not isinstance(value, str):
        raise ValueError(
            f"{parameter} takes one name; got {show(value)}. Name the column with the "
            "most groups, and enter the others as covariates, with a dummy for each "
            "level."
        )


def _fixed_seed(random_state: Seed) -> int:
    """Settle the seed at fit, so that a fitted model's predictions repeat."""
    rng = as_generator(random_state)
    return (
        int(random_state)
        if isinstance(random_state, int | np.integer)
        else draw_seed(rng)
    )
