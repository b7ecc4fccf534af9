"""The covariance of a full-likelihood estimate: the inverse of its information."""

from dataclasses import replace

import numpy as np

from peerlogit._typing import Array
from peerlogit.fitting._likelihood import Likelihood, baseline_engine
from peerlogit.fitting._problem import Problem
from peerlogit.inference._sandwich import Information

_LEAST_EIGENVALUE = 1e-7  # against the pseudo-likelihood's; less is rounding


def inverse_information(
    problem: Problem,
    params: Array,
    field: Array,
    H: Information,
    n_sweeps: int,
    rng: np.random.Generator,
) -> Array:
    """Return the covariance. ``H`` lends its centring, scales and collinearities."""
    pseudo = replace(problem.loss(field), design=H.design)
    likelihood = Likelihood(problem, pseudo, baseline_engine(problem))
    information = likelihood.information(H.design.to_centred(params), n_sweeps, rng)
    unit = information / np.outer(H.scale, H.scale) * H.weights.max()
    unit += H.flat_projector
    if np.linalg.eigvalsh(unit)[0] <= _LEAST_EIGENVALUE:
        raise ValueError(
            "The likelihood is flat in some direction at this estimate: the known "
            "outcomes say too little of beta, as when few groups have two of them. "
            "Run diagnose(model, X), and add outcomes or drop a layer."
        )
    covariance = H.back @ np.linalg.inv(unit) @ H.back.T * H.weights.max()
    return (covariance + covariance.T) / 2
