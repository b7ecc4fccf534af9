"""The people of a simulation: the rows of X, in the network that they make."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from peerlogit.estimator._fitted_law import by_origin, remembered_outcomes
from peerlogit.estimator._record import TrainingRecord
from peerlogit.exceptions import UnknownRowsWarning
from peerlogit.identity import NOBODY, Placement, Request, settle
from peerlogit.model import UNKNOWN
from peerlogit.network import Rows
from peerlogit.utils import Array, warn


class Population(NamedTuple):
    """Where the rows are, and their sample weights at fit if they had any.

    ``known`` has each node's class if it is held fixed, and is None if nobody's is.
    """

    request: Request
    placement: Placement
    weights: Array | None = None
    known: Array | None = None
    #: Marks the nodes without a row whose covariates change as the rows' do on average.
    followers: Array | None = None

    @classmethod
    def of(cls, record: TrainingRecord, request: Request) -> "Population":
        """Let newcomers join. Fitted people without a row keep their outcomes."""
        nodes, n_fitted = request.nodes, request.n_fitted
        old = nodes[(nodes != NOBODY) & (nodes < n_fitted)]
        has_row = np.bincount(old, minlength=n_fitted)
        is_everyone = not n_fitted or has_row[record.rows.nodes].all()
        is_whole = n_fitted or Rows(request.network, nodes).has_everyone
        has_newcomers = (
            len(nodes) > has_row[record.rows.nodes].sum() if n_fitted else True
        )
        has_newcomers |= request.is_given is not None  # a panel's waves stand alone
        is_lost = NOBODY in nodes and not request.groups
        if (
            is_lost
            or has_row.max(initial=0) > 1
            or not (is_whole and (is_everyone or has_newcomers))
        ):
            raise ValueError(
                "A simulation needs one row of X for each person, but these "
                f"{len(nodes)} rows could not be matched to the {len(record.rows)} "
                "that were fitted. Pass all of those in their order, or a whole "
                "network as hypergraph=."
            )
        if request.doubt:
            warn(request.doubt, UnknownRowsWarning)
        placement, known, weights = settle(request), None, None
        if not is_everyone or request.is_given is not None:
            known = remembered_outcomes(record, placement)
            is_free = slice(None) if request.is_given is None else ~request.is_given
            known[placement.nodes[is_free]] = UNKNOWN
            if request.is_certain is not None:
                known[placement.nodes[request.is_certain]] = 1
            known = known if (known != UNKNOWN).any() else None
        if n_fitted and record.weights is not None:
            # People who were not in the fit get the mean weight.
            typical = record.weights.mean()
            by_node = by_origin(
                record.rows.spread(record.weights, typical), placement, typical
            )
            weights = by_node[placement.nodes]
        return cls(request, placement, weights, known)

    @property
    def rows(self) -> Rows:
        return Rows(self.placement.network, self.placement.nodes)

    def holding(self, outcomes: Array) -> "Population":
        """Also hold the rows at these classes, where they are known."""
        known = self.rows.spread(outcomes, UNKNOWN)
        if self.known is not None:
            known = np.where(known == UNKNOWN, self.known, known)
        return self._replace(known=known)

    def with_unsampled(self) -> "Population":
        """Let a change to everyone reach the members who were not sampled."""
        rows = self.rows
        if not (rows.network.n_unsampled and rows.has_everyone):
            return self
        return self._replace(
            followers=rows.spread(np.zeros(len(rows), dtype=bool), True)
        )

    def regrouped(self, groups: Mapping[str, Array]) -> "Population":
        """Move the same people to other groups."""
        request = self.request._replace(groups=groups)
        return self._replace(request=request, placement=settle(request))

    @property
    def shares(self) -> Array:
        """What each row counts in an average."""
        weights = np.ones(len(self.rows)) if self.weights is None else self.weights
        return weights / weights.sum()

    @property
    def notes(self) -> list[str]:
        notes = list(self.request.notes)
        if self.weights is not None and np.isin(self.weights, (0, 1)).all():
            count = np.count_nonzero(self.weights == 0)
            notes.append(
                f"Means leave out the {count} rows of sample weight 0, such as those "
                "who lack a covariate."
            )
        elif self.weights is not None:
            notes.append("Means over people use the sample weights of the fit.")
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
