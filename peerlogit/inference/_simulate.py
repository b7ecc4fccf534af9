"""Outcomes drawn from a fitted model."""

from functools import partial

from peerlogit.engine import condition
from peerlogit.estimator import FittedModel
from peerlogit.inference.effects._baseline import check_rate_of_draws
from peerlogit.utils import (
    Array,
    Column,
    Features,
    Groups,
    Model,
    Seed,
    as_generator,
    check_count,
    collect_vector,
)


def simulate(
    model: Model,
    X: Features,
    n_samples: int | None = None,
    *,
    outcomes: Column | None = None,
    hypergraph: Groups | None = None,
    n_jobs: int | None = None,
    random_state: Seed = 0,
    verbose: int = 0,
) -> Array:
    """Draw everyone's outcomes afresh from the fitted model, in the class labels.

    A panel is drawn wave by wave, and its lags follow the draws. Rows whose lags are
    unknown, as in the first wave, keep their outcomes.

    Parameters
    ----------
    model : estimator, Pipeline or search
        A fitted model.
    X : array-like or sparse matrix of shape (n_rows, n_features)
        A row for each person who was fitted, whose values may differ from those at fit.
        New people may follow. Where they come without all the fitted people, those who
        have no row keep their known outcomes.
    n_samples : int, optional
        How many independent samples to draw. By default one, without a leading axis.
    outcomes : array-like of shape (n_rows,), optional
        A label fixes that person's outcome; NaN or None leaves it to be drawn.
    hypergraph : Hypergraph, optional
        Who the rows are: ``model.hypergraph_`` after ``extend``, or another network.
    n_jobs : int, optional
        Threads for the chains. The samples do not depend on it.
    random_state : int, Generator, RandomState or None, default=0
        Seeds the draws.
    verbose : int, default=0
        Show progress on standard error.

    Returns
    -------
    ndarray of shape (n_rows,) or (n_samples, n_rows)

    Examples
    --------
    >>> import numpy as np
    >>> from peerlogit import PeerGroupLogisticRegression
    >>> from peerlogit.datasets import make_peer_classification
    >>> X, y, H = make_peer_classification(300, random_state=0)
    >>> model = PeerGroupLogisticRegression().fit(X, np.where(y > 0, "yes", "no"), H)
    >>> simulate(model, X, 3, outcomes=["yes"] + [None] * 299)[:, 0].tolist()
    ['yes', 'yes', 'yes']
    """
    if n_samples is not None:
        check_count("n_samples", n_samples)
    outcomes = collect_vector(outcomes)
    fitted = FittedModel.of(model, X, hypergraph, outcomes=outcomes)
    fitted.fault_notes()
    population = fitted.population(outcomes)
    law, rng = fitted.law(population), as_generator(random_state)
    if waves := fitted.frontend.waves:
        draws = waves.simulate(fitted, population, n_samples or 1, rng, verbose)
    else:
        sampler = condition(law, population.known).sampler(rng, verbose=verbose)
        draws = sampler.sample(n_samples or 1, rng, n_jobs, verbose)
        if fitted.is_urn and outcomes is None:
            more = partial(sampler.sample, rng=rng, n_jobs=n_jobs)
            check_rate_of_draws(fitted, population.rows, draws, more)
    labels = fitted.classes[population.rows.take(draws).T]
    return labels[0] if n_samples is None else labels
