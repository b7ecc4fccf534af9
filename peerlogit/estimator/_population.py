"""The people of a simulation: the rows of X, in the network that they make."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from peerlogit.estimator._fitted_law import by_origin, remembered_outcomes
from peerlogit.estimator._record import TrainingRecord
from peerlogit.estimator.inputs._outcomes import read_weights
from peerlogit.exceptions import UnknownRowsWarning
from peerlogit.identity import NOBODY, Placement, RowIdentity, attach_rows
from peerlogit.model import GIVEN, UNKNOWN, weights_of
from peerlogit.network import Rows
from peerlogit.utils import Array, as_weights, warn


class Population(NamedTuple):
    """Where the rows are, and what each counts in a mean, unless all count alike.

    ``known`` has each node's class if it is held fixed, and is None if nobody's is.
    """

    identity: RowIdentity
    placement: Placement
    weights: Array | None = None
    known: Array | None = None
    #: Marks the nodes without a row whose covariates change as the rows' do on average.
    followers: Array | None = None
    #: Marks the nodes that are held because the call said so.
    is_told: Array | None = None
    #: How many rows had no sample weight, and were given the mean one.
    n_unweighted: int = 0
    #: Marks the rows that a mean is taken over, unless that is all of them.
    among: Array | None = None

    @classmethod
    def of(cls, record: TrainingRecord, identity: RowIdentity) -> "Population":
        """Let newcomers join. Fitted people without a row keep their outcomes."""
        is_everyone = _has_everyone(record, identity)
        if identity.doubt:
            warn(identity.doubt, UnknownRowsWarning)
        placement, known, past = attach_rows(identity), None, identity.past
        if not is_everyone or past is not None or record.absent_outcomes is not None:
            known = remembered_outcomes(record, placement)
            is_given = identity.roles == GIVEN if past else False
            known[placement.nodes] = np.where(is_given, known[placement.nodes], UNKNOWN)
            if past is not None:
                known = np.where(past.outcomes == UNKNOWN, known, past.outcomes)
            known = known if (known != UNKNOWN).any() else None
        weights, n_unweighted = sample_weights(record, identity, placement)
        weights = weights_of(identity.roles, weights)
        return cls(identity, placement, weights, known, n_unweighted=n_unweighted)

    @property
    def rows(self) -> Rows:
        return Rows(self.placement.network, self.placement.nodes)

    def holding(self, outcomes: Array) -> "Population":
        """Also hold the rows at these classes, where they are known."""
        known = self.rows.spread(outcomes, UNKNOWN)
        is_told = known != UNKNOWN
        if self.known is not None:
            known = np.where(is_told, known, self.known)
        return self._replace(known=known, is_told=is_told)

    def with_unsampled(self) -> "Population":
        """Let a change to everyone reach the members who were not sampled."""
        rows = self.rows
        followers = rows.spread(np.zeros(len(rows), dtype=bool), True)
        if not rows.has_everyone:  # a new table's groups were filled up afresh
            followers &= self.placement.origins == NOBODY
        is_those = 0 < rows.network.n_unsampled == followers.sum()
        return self._replace(followers=followers) if is_those else self

    def regrouped(self, groups: Mapping[str, Array]) -> "Population":
        """Move the same people to other groups."""
        identity = self.identity._replace(groups=groups)
        return self._replace(identity=identity, placement=attach_rows(identity))

    @property
    def shares(self) -> Array:
        """What each row counts in an average."""
        weights = np.ones(len(self.rows)) if self.weights is None else self.weights
        if self.among is not None:
            weights = weights * self.among
        if weights.any():
            return weights / weights.sum()
        warn(
            "Every row lacks a covariate or an earlier wave, has adopted already, or "
            "has the weight 0. So these means are over all of them, with each column's "
            "mean for what they lack. Add the missing values, or the earlier waves."
        )
        return np.full(len(weights), 1 / len(weights))

    @property
    def notes(self) -> list[str]:
        notes = list(self.identity.notes)
        is_even = self.weights is not None and np.isin(self.weights, (0, 1)).all()
        if is_even:
            count = np.count_nonzero(self.weights == 0)
            notes.append(
                f"Means leave out the {count} rows of sample weight 0, such as those "
                "who lack a covariate or a lag, or have adopted already."
            )
        elif self.weights is not None:
            notes.append(note_on_weights(self.n_unweighted))
        if self.among is not None:
            count = np.count_nonzero(self.shares)
            notes.append(f"Means are over the {count} rows that count in among=.")
        if self.rows.network.n_unsampled:
            notes.append(
                "The members who are not in the data are not counted. Their covariates "
                + (
                    "stay as they are."
                    if self.followers is None
                    else "change as the others' do on average."
                )
            )
        if self.known is not None and (
            count := np.count_nonzero(self.known != UNKNOWN)
        ):
            notes.append(f"The known outcomes of {count} rows are held fixed.")
        return notes


def _has_everyone(record: TrainingRecord, identity: RowIdentity) -> bool:
    """Tell whether every fitted person has a row, and refuse a mere part of them."""
    nodes, n_fitted = identity.nodes, identity.n_fitted
    n_rows = np.bincount(nodes[nodes != NOBODY], minlength=n_fitted)
    is_everyone, has_newcomers = True, True
    if n_fitted:
        of_fitted = n_rows[record.rows.nodes]
        is_everyone = bool(of_fitted.all())
        has_newcomers = len(nodes) > int(of_fitted.sum())
    stands_alone = has_newcomers or identity.past is not None  # as a panel's waves do
    is_whole = n_fitted or Rows(identity.network, nodes).has_everyone
    is_lost = NOBODY in nodes and not identity.groups
    if (
        is_lost
        or n_rows.max(initial=0) > 1
        or not (is_whole and (is_everyone or stands_alone))
    ):
        raise ValueError(
            "A simulation needs one row of X for each person, but these "
            f"{len(nodes)} rows could not be matched to the {len(record.rows)} "
            "that were fitted. Pass all of those in their order, or a whole "
            "network as hypergraph=."
        )
    return is_everyone


def sample_weights(
    record: TrainingRecord, identity: RowIdentity, placement: Placement
) -> tuple[Array | None, int]:
    """Return the rows' weights, and how many had none and were given the mean."""
    if identity.weights is not None:
        weights = as_weights(identity.weights)
    elif record.roles is not None and identity.roles is not None:
        return None, 0  # the fit's only weights were the zeros of its roles
    elif identity.n_fitted and record.weights is not None:
        by_node = record.rows.spread(record.weights, np.nan)
        weights = by_origin(by_node, placement, np.nan)[placement.nodes]
    else:
        return None, 0
    if (is_unknown := np.isnan(weights)).any():
        seen = np.ones(1) if record.weights is None else record.weights
        weights[is_unknown] = (seen if record.roles is None else seen[seen > 0]).mean()
    return read_weights(weights, np.zeros(len(weights))), int(is_unknown.sum())


def note_on_weights(n_unweighted: int) -> str:
    """Say how far a result is weighted."""
    if not n_unweighted:
        return "Means over people use the sample weights."
    return (
        f"{n_unweighted} rows have no sample weight, so means over people give them "
        "the mean weight of the fit. To weigh them, fit a formula with weights= set to "
        "a column, and give this table that column."
    )
