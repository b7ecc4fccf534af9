"""Describe what was fitted, for a summary's header and a table's last rows."""

import numpy as np

from peerlogit.estimator import FittedModel
from peerlogit.fitting import Problem
from peerlogit.inference._summary import Sample
from peerlogit.inference.covariance._clusters import Clusters
from peerlogit.model import by_layer


def sample_of(
    fitted: FittedModel,
    problem: Problem,
    clusters: Clusters | None,
    cluster: object,
    strata: object,
) -> Sample:
    """``cluster`` and ``strata`` are the call's arguments, which name ``clusters``."""
    record, network, terms = (
        fitted.record,
        fitted.record.rows.network,
        fitted.record.terms,
    )
    is_peer_only = problem.is_known & (
        False if problem.weights is None else problem.weights == 0
    )
    likelihood, waves = record.options.likelihood, fitted.frontend.waves
    counts, panel = np.diff(network.layer_starts).tolist(), None
    if waves and fitted.frontend.has_waves:
        counts, panel = (
            waves.count_edges(),
            (waves.n_people, len(np.unique(waves.numbers))),
        )
    kinds = by_layer(network, terms.interactions(network.layer_names))
    unnamed = "independent groups" if strata is not None else terms.fixed_effects
    return Sample(
        outcome=record.outcome_name,
        n_people=problem.n_rows,
        n_groups=sum(counts),
        n_hidden=int(np.count_nonzero(~problem.is_known)),
        n_peers_only=int(np.count_nonzero(is_peer_only)),
        likelihood="pseudo, within groups" if problem.has_fixed_effects else likelihood,
        panel=panel,
        layers=tuple(zip(network.layer_names, counts, strict=True))
        if record.has_peers
        else (),
        fixed_effects=terms.fixed_effects,
        random_effects=terms.random_effects,
        cluster=_name_of(cluster) or unnamed,
        layers_of_ties=tuple(
            layer
            for at, layer in enumerate(network.layer_names)
            if network.distinct_sizes[at].tolist() == [2] and not network.is_named(at)
        ),
        layers_in_each_wave=waves.layers_in_each_wave if waves else (),
        strata=_name_of(strata),
        n_strata=clusters.n_strata if clusters else 1,
        is_pairwise=problem.has_peers and "pairwise" in kinds,
    )


def _name_of(labels: object) -> str | None:
    if labels is None or isinstance(labels, str):
        return labels
    return str(getattr(labels, "name", None) or "labels")
