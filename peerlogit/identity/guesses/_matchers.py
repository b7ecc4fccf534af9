"""The two sets of people whom a ``Matcher`` may know: fitted, and sent in later."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from peerlogit.identity._evidence import NOBODY
from peerlogit.identity.guesses._in_groups import (
    NEW_GROUP,
    Description,
    Matcher,
    is_informative,
)
from peerlogit.network import Rows, directory_of
from peerlogit.utils import Array, factorize

_NO_GROUP = -1


@dataclass(frozen=True)
class RowMatcher(Matcher):
    """The rows of a fit. ``layers`` are those in which rows will say their groups."""

    rows: Rows
    layers: tuple[str, ...]

    @cached_property
    def _groups(self) -> Array:
        """Rows × layers: the edge that each fitted row is in."""
        network = self.rows.network
        layers = list(map(network.layer_names.index, self.layers))
        return self.rows.take(directory_of(network).groups_by_node[:, layers])

    def _groups_of(self, given: Description) -> Array:
        network = self.rows.network
        groups = np.empty((len(given.values), len(self.layers)), dtype=np.intp)
        for column, name in zip(groups.T, self.layers, strict=True):
            codes, names = factorize(given.groups[name], "the groups")
            layer = network.layer_names.index(name)
            edges = directory_of(network).find_groups(layer, names)
            column[:] = np.append(np.where(edges < 0, NEW_GROUP, edges), _NO_GROUP)[
                codes
            ]
        return groups

    def _is_whole(self, count: int) -> bool:
        return count == len(self.rows)

    def _claims(self, given: Description) -> Iterator[Array]:
        """Yield who the rows would be by their labels, and then by their places."""
        yield from super()._claims(given)
        if not (self._is_named and is_informative(given.labels)):
            places = np.arange(len(given.values))
            yield np.where(places < len(self.rows), places, NOBODY)


@dataclass(frozen=True)
class LaterMatcher(Matcher):
    """The rows of many updates. They were never one table, so places say nothing."""

    #: Rows × layers. Given rows bring their groups as the same numbers.
    groups: Array
    #: Whether the fit's values were each a person's own. A few rows cannot show that.
    has_own_values: bool

    @property
    def _groups(self) -> Array:
        return self.groups

    def _groups_of(self, given: Description) -> Array:
        return np.column_stack(list(given.groups.values()))

    def _is_whole(self, count: int) -> bool:
        return False

    @property
    def _are_values_distinct(self) -> bool:
        return self.has_own_values

    def _is_beyond_chance(self, found: Array) -> bool:
        # A stream drifts, so a batch may well have a few more twins than earlier ones.
        is_mostly = self.has_own_values or 2 * np.sum(found != NOBODY) > len(found)
        return bool(is_mostly) and super()._is_beyond_chance(found)
