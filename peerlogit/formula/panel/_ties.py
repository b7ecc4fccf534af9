"""From a table of who named whom to ties between the rows of each wave."""

from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy.sparse as sp

from peerlogit.formula.panel._waves import Waves
from peerlogit.network import DEFAULT_LAYER, Network
from peerlogit.utils import (
    Array,
    Matrix,
    first_few,
    ragged_range,
    runs_of,
    show,
    starts_of,
)

if TYPE_CHECKING:
    from pandas import DataFrame


class Ties(NamedTuple):
    """``named`` is rows × rows, from namer to named. ``network`` has no direction."""

    named: Matrix
    network: Network
    notes: list[str]
    #: The numbers of the waves that the table of ties has no row for.
    waves_without: Array


def place_ties(name: str, table: "DataFrame", waves: Waves) -> Ties:
    """Without a column of waves, a tie holds in each wave that has both its people."""
    sources, targets = (waves.find_persons(table[end]) for end in ("source", "target"))
    numbers = np.zeros(len(table), dtype=np.intp)
    is_inside = (sources >= 0) & (targets >= 0)
    without = np.zeros(0, dtype=np.intp)
    if "wave" in table:
        numbers = waves.find_waves(table["wave"])
        is_inside &= (
            np.minimum(*(waves.rows_of(end, numbers) for end in (sources, targets)))
            >= 0
        )
        without = np.setdiff1d(np.arange(len(waves)), numbers)
    if len(table) and not is_inside.any():
        raise ValueError(
            f"No tie of {name!r} joins two people of the table. Its first is "
            f"{first_few(table.drop(columns='weight').iloc[0].tolist())}, and the "
            f"table's ids are like {first_few(waves.ids, 3)}. Give both tables the "
            "same ids, and the same waves."
        )
    is_self = is_inside & (sources == targets)
    kept = np.flatnonzero(is_inside & ~is_self)
    weights = table["weight"].to_numpy()
    # A person in a wave stands for one end of a tie.
    span = len(waves.ids)
    given = _Pairs(numbers[kept] * span + sources[kept], targets[kept], weights[kept])
    directed = _strongest(given, span)
    own = directed.firsts % span
    flipped = (
        directed.firsts - own + np.minimum(own, directed.seconds),
        np.maximum(own, directed.seconds),
    )
    mutual = _strongest(_Pairs(*flipped, directed.weights), span)
    place = partial(_in_listed_waves, without) if "wave" in table else _in_every_wave
    counts = {
        "tie(s) to or from someone who is not in the table were left out": np.sum(
            ~is_inside
        ),
        "self-nomination(s) were left out": is_self.sum(),
        "repeated tie(s) were counted once": len(kept) - len(directed.weights),
    }
    found = [f"{count} {what}" for what, count in counts.items() if count]
    notes = [f"In {name!r}, {'; '.join(found)}."] if found else []
    if len(later := without[without > numbers.max(initial=-1)]):
        notes.append(
            f"The waves from {show(waves.labels[later[0]])} on have the last ties of "
            f"{name!r}."
        )
    size, named = len(waves.persons), place(directed, waves)
    matrix = sp.csr_array((named.weights, (named.firsts, named.seconds)), (size, size))
    return Ties(matrix, _network_of(place(mutual, waves), size), notes, without)


class _Pairs(NamedTuple):
    firsts: Array
    seconds: Array
    weights: Array

    def take(self, chosen: Array) -> "_Pairs":
        return _Pairs(*(each[chosen] for each in self))


def _strongest(pairs: _Pairs, span: int) -> _Pairs:
    """Keep each pair once, with the largest of its weights."""
    keys, places = np.unique(pairs.firsts * span + pairs.seconds, return_inverse=True)
    weights = np.full(len(keys), -np.inf)
    np.maximum.at(weights, places, pairs.weights)
    return _Pairs(keys // span, keys % span, weights)


def _as_rows(sources: Array, targets: Array, weights: Array) -> _Pairs:
    return _Pairs(sources, targets, weights).take(
        (sources >= 0) & (targets >= 0) & (weights != 0)
    )


def _in_listed_waves(without: Array, pairs: _Pairs, waves: Waves) -> _Pairs:
    """The waves after the last one that has ties keep that one's."""
    numbers, sources = np.divmod(pairs.firsts, len(waves.ids))
    last = np.setdiff1d(np.arange(len(waves)), without).max(initial=-1)
    n_copies = np.where(numbers == last, len(waves) - last, 1)
    ties = np.repeat(np.arange(len(numbers)), n_copies)
    numbers = ragged_range(numbers, n_copies)
    ends = (waves.rows_of(each[ties], numbers) for each in (sources, pairs.seconds))
    return _as_rows(next(ends), next(ends), pairs.weights[ties])


def _in_every_wave(pairs: _Pairs, waves: Waves) -> _Pairs:
    counts = np.bincount(waves.persons)
    by_person = np.argsort(waves.persons, kind="stable")
    _, sources = runs_of(starts_of(counts), by_person, pairs.firsts)
    ties = np.repeat(np.arange(len(pairs.weights)), counts[pairs.firsts])
    targets = waves.rows_of(pairs.seconds[ties], waves.numbers[sources])
    return _as_rows(sources, targets, pairs.weights[ties])


def _network_of(pairs: _Pairs, n_nodes: int) -> Network:
    ends = np.minimum(*pairs[:2]), np.maximum(*pairs[:2])
    return Network(
        n_nodes=n_nodes,
        indptr=2 * np.arange(len(pairs.weights) + 1),
        members=np.column_stack(ends).ravel(),
        weights=pairs.weights,
        layer_starts=starts_of([len(pairs.weights)]),
        layer_names=(DEFAULT_LAYER,),
        ids=None,
        edge_ids=None,
    )
