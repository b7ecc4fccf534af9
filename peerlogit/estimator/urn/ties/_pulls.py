"""From counts of known outcomes to their pull, by the urn's field of each table."""

from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import minimize_scalar

from peerlogit.estimator.inputs._parameters import Settings
from peerlogit.estimator.urn._field import Linear, range_of, urn_field, within_range
from peerlogit.estimator.urn.ties._counts import N_TABLES, Counts
from peerlogit.fitting import fit_to_fields
from peerlogit.model import Family, family_of
from peerlogit.utils import Array, Matrix

#: κ is sought between these powers of e, times a row's mean count. A larger κ would
#: only shrink the field, so that the ridge would erase peers who tend to differ.
_STRENGTH_RANGE = -7.0, 1.25
#: A column is never magnified beyond this spread. In a few large groups, all that
#: varies is the lack of each row's own outcome, and a huge coefficient would read it.
_LEAST_SPREAD = 0.3


@dataclass(frozen=True)
class TiePulls:
    """A fitted model. Each array but ``shares`` has a first axis of layers.

    Updates bring more outcomes than the fit saw. So no column counts the known peers,
    whose number would drift, and each field is held within the range that was fitted.
    """

    shares: Array
    #: For each table: κ, the lowest and the highest field, and the coefficient.
    strengths: Array
    field_range: Array
    beta: Array
    #: The same for log(1 + degree), whose coefficient has an axis for over two classes.
    degree_range: Array
    of_degree: Array

    def __call__(self, counts: Counts) -> Array:
        """Return all that each layer adds to each row's drive."""
        family = family_of(len(self.shares))
        fields = _fields(counts, self.strengths, self.shares)
        low, high = family.for_each_class(
            np.moveaxis(self.field_range, -1, 0)[..., None]
        )
        pulls = np.einsum("lt,lti...->li...", self.beta, fields.clip(low, high))
        degrees = within_range(np.log1p(counts.degrees), self.degree_range)
        pulls += np.einsum("li,l...->li...", degrees, self.of_degree)
        return family.centred(pulls)


def _fields(counts: Counts, strengths: Array, shares: Array) -> Array:
    priors, family = strengths[..., None, None] * shares, family_of(len(shares))
    return family.centred(urn_field(counts.tables, priors, family))


def strength_of_rows(
    counts: Array, outcomes: Array, weights: Array, shares: Array
) -> float:
    """Maximise Σ log[(n_y + κ p_y) / (n + κ)], given rows × classes of counts."""
    totals = counts.sum(axis=1)
    rows = np.flatnonzero(totals * weights > 0)
    if not len(rows):
        return 1.0
    own, prior = counts[rows, outcomes[rows]], shares[outcomes[rows]]
    totals, weights = totals[rows], weights[rows]

    def loss(log_strength: float) -> float:
        strength = np.exp(log_strength)
        return -weights @ np.log((own + strength * prior) / (totals + strength))

    bounds = np.log(totals.mean()) + np.array(_STRENGTH_RANGE)
    found = minimize_scalar(
        loss, bounds=bounds, method="bounded", options={"xatol": 1e-4}
    )
    return float(np.exp(found.x))


def fit_pulls(
    counts: Counts,
    X: Matrix,
    outcomes: Array,
    weights: Array | None,
    family: Family,
    settings: Settings,
    *,
    are_log_odds: bool,
) -> tuple[TiePulls, Linear]:
    """Fit rows whose outcomes are known. Return the pulls, and X's part of a drive.

    A classifier's log-odds get one coefficient for all the classes, as a field does.
    One for each pair of classes would cost accuracy where few outcomes are known.
    """
    n_layers, n_rows = counts.degrees.shape
    shares = np.bincount(outcomes, minlength=family.n_classes) / n_rows
    by_row = np.ones(n_rows) if weights is None else weights
    strengths = np.array(
        [
            [strength_of_rows(each, outcomes, by_row, shares) for each in layer]
            for layer in counts.tables
        ]
    )
    degrees = np.log1p(counts.degrees)
    limits = range_of(degrees, n_outliers=1)
    degrees = within_range(degrees, limits) * settings.fit_degree
    fields = _fields(counts, strengths, shares)
    by_table = fields.reshape(n_layers, N_TABLES, -1)
    # The range includes 0, so that someone without peers gets no pull.
    ends = by_table.min(axis=-1, initial=0), by_table.max(axis=-1, initial=0)
    fields = fields.reshape(n_layers * N_TABLES, n_rows, family.width).swapaxes(1, 2)

    # The ridge should not see that some tables vary more than others.
    degree_scales, field_scales = _spreads(degrees[:, None]), _spreads(fields)
    columns = np.concatenate(
        [degrees / degree_scales[:, None], *(fields / field_scales[:, None, None])]
    )
    fit = partial(
        fit_to_fields,
        outcomes=outcomes,
        weights=weights,
        family=family,
        n_jobs=settings.n_jobs,
    )
    if are_log_odds and family.shape:
        found = fit(X[:, :0], np.concatenate([columns, X.T]), len(fields) + 1)
        coef = found.beta[-1] * np.eye(family.width)
    else:
        found = fit(X, columns, len(fields))
        coef = found.coef
    pulls = TiePulls(
        shares=shares,
        strengths=strengths,
        field_range=np.stack(ends, axis=-1),
        beta=(found.beta[: len(fields)] / field_scales).reshape(strengths.shape),
        degree_range=limits,
        of_degree=(found.degree.T / degree_scales).T,
    )
    return pulls, Linear(found.intercept, coef)


def _spreads(columns: Array) -> Array:
    """Return the standard deviation of each of columns × classes × rows, or more."""
    return np.sqrt(columns.var(axis=2).mean(axis=1)).clip(_LEAST_SPREAD)
