"""What an edge adds to f and to its members' fields, tabulated by size and count."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from peerlogit.model._conditional_law import ISING, Family
from peerlogit.network import Network
from peerlogit.utils import (
    Array,
    Interaction,
    Interactions,
    first_few,
    ragged_range,
    show,
    starts_of,
    warn,
)

#: Nobody responds to the parity of a group larger than this.
_LARGEST_MEANINGFUL_PRODUCT = 10


def _product(n_positive: Array, size: Array) -> Array:
    return 1.0 - 2.0 * ((size - n_positive) % 2)


def _pairwise(n_positive: Array, size: Array) -> Array:
    return ((2.0 * n_positive - size) ** 2 - size) / (2.0 * (size - 1))


def _majority(n_positive: Array, size: Array) -> Array:
    return np.abs(2.0 * n_positive - size)


def _unanimity(n_positive: Array, size: Array) -> Array:
    return 2.0 * ((n_positive == 0) | (n_positive == size))


INTERACTIONS = {
    "product": _product,
    "pairwise": _pairwise,
    "majority": _majority,
    "unanimity": _unanimity,
}


def _same_pairs(count: Array, size: Array) -> Array:
    return count * (count - 1.0) / (size - 1)


def _lead(count: Array, size: Array) -> Array:
    return np.maximum(2.0 * count - size, 0)


def _whole(count: Array, size: Array) -> Array:
    return 2.0 * (count == size)


#: With more than two classes, an edge's term is the sum of these over the classes.
_CLASS_INTERACTIONS = {
    "product": _same_pairs,
    "pairwise": _same_pairs,
    "majority": _lead,
    "unanimity": _whole,
}


@dataclass(frozen=True)
class ClassTerms:
    """An interaction whose term adds up a function of its own for each class."""

    functions: tuple[Callable[[Array, Array], Array], ...]

    def __call__(self, count: Array, size: Array) -> Array:
        """Return classes × entries."""
        return np.array([each(count, size) for each in self.functions])


@dataclass(frozen=True)
class InteractionTable:
    """A ragged table, with a run of ``size + 1`` entries for each layer and size.

    With ``s = start[layer, size]``, ``terms[s + c]`` is the term of an edge with ``c``
    positive members, and ``fields[s + c]`` its field on a member with ``c`` positive
    peers. ``is_active`` marks the layers that have a peer term. With more than two
    classes, each class's count finds that class's part of the term, and its field.
    """

    family: Family
    start: Array
    terms: Array
    fields: Array
    is_active: Array
    #: Where each class's runs start, if each has its own.
    class_starts: Array | None = None

    def starts(self, network: Network) -> Array:
        """Return where each edge's run starts."""
        sizes = network.sizes
        runs = zip(self.start, network.layers, strict=True)
        return np.concatenate([start.take(sizes[edges]) for start, edges in runs])


def check_interaction(interaction: Interactions) -> None:
    """Refuse anything but known names, callables and None."""
    for kind in (
        interaction.values() if isinstance(interaction, Mapping) else [interaction]
    ):
        is_named = isinstance(kind, str) and kind in INTERACTIONS
        if not (is_named or kind is None or callable(kind)):
            raise ValueError(
                f"interaction must be one of {first_few(list(INTERACTIONS))}, a "
                "callable g(n_positive, size), or a mapping from each layer's name to "
                f"one of those or None; got {show(kind)}."
            )


def by_layer(network: Network, interaction: Interactions) -> list[Interaction | None]:
    """Return each layer's interaction."""
    check_interaction(interaction)
    if not isinstance(interaction, Mapping):
        return [interaction] * network.n_layers
    if set(interaction) != set(network.layer_names):
        raise ValueError(
            f"interaction names the layers {first_few(list(interaction))}, but the "
            f"hypergraph has {first_few(network.layer_names)}. Name each of those, "
            "with None for one that has no peer term."
        )
    return [interaction[name] for name in network.layer_names]


def warn_if_parity(network: Network, interaction: Interactions) -> None:
    """Warn where the product is taken over groups too large for it to mean much."""
    pairs = zip(by_layer(network, interaction), network.distinct_sizes, strict=True)
    largest = max(
        (sizes.max(initial=0) for kind, sizes in pairs if kind == "product"), default=0
    )
    if largest > _LARGEST_MEANINGFUL_PRODUCT:
        warn(
            f"interaction='product' on an edge of {largest} members measures only "
            "whether an odd or an even number of them are negative. For large groups, "
            "use 'pairwise', 'majority' or 'unanimity'."
        )


def tabulate(
    network: Network, interaction: Interactions, family: Family = ISING
) -> InteractionTable:
    """Evaluate each layer's interaction at every count of every size that it has."""
    kinds, by_size = by_layer(network, interaction), network.distinct_sizes
    if any(isinstance(kind, ClassTerms) for kind in kinds):
        return _for_each_class(network, kinds, family)
    widest = max(sizes.max(initial=0) for sizes in by_size)
    start = np.zeros((len(kinds), widest + 1), dtype=np.intp)
    runs: list[Array] = []
    for layer, (kind, sizes) in enumerate(zip(kinds, by_size, strict=True)):
        if family.shape and kind == "product" and sizes.max(initial=0) > 2:
            raise ValueError(
                f"interaction='product' has no meaning for {family.n_classes} classes "
                f"on an edge of {sizes.max()} members. Use interaction='pairwise'."
            )
        if isinstance(kind, str):
            kind = (_CLASS_INTERACTIONS if family.shape else INTERACTIONS)[kind]
        start[layer, sizes] = sum(map(len, runs)) + starts_of(sizes + 1)[:-1]
        n_positive = ragged_range(np.zeros_like(sizes), sizes + 1)
        runs.append(_evaluate(kind, n_positive, np.repeat(sizes, sizes + 1)))
    terms = np.concatenate(runs)
    fields = np.diff(terms, append=0.0) / family.scale
    for layer, sizes in enumerate(by_size):
        fields[start[layer, sizes] + sizes] = 0.0  # padding: nobody has `size` peers
    is_active = np.array([kind is not None for kind in kinds])
    return InteractionTable(family, start, terms, fields, is_active)


def _for_each_class(
    network: Network, kinds: list[Any], family: Family
) -> InteractionTable:
    """Lay each class's own table end to end. Every layer must have ``ClassTerms``."""
    tables = [
        tabulate(
            network, dict(zip(network.layer_names, functions, strict=True)), family
        )
        for functions in zip(*(kind.functions for kind in kinds), strict=True)
    ]
    return replace(
        tables[0],
        terms=np.concatenate([each.terms for each in tables]),
        fields=np.concatenate([each.fields for each in tables]),
        class_starts=len(tables[0].terms) * np.arange(len(tables)),
    )


def _evaluate(
    term: Callable[[Array, Array], Array] | None, n_positive: Array, size: Array
) -> Array:
    if len(size) == 0 or term is None:
        return np.zeros(len(size))
    contract = "interaction(n_positive, size) takes two integer arrays and must return"
    try:
        terms = np.asarray(term(n_positive.copy(), size.copy()), dtype=float)
    except (TypeError, ValueError) as error:
        raise ValueError(
            f"{contract} an array, but it raised: {error}. For a function of single "
            "numbers, pass np.vectorize(function, otypes=[float])."
        ) from error
    if terms.shape != size.shape:
        raise ValueError(f"{contract} their shape, {size.shape}; got {terms.shape}.")
    invalid = np.flatnonzero(~np.isfinite(terms))
    if len(invalid):
        at = invalid[0]
        raise ValueError(
            f"{contract} finite values; got {terms[at]} for n_positive="
            f"{n_positive[at]}, size={size[at]}."
        )
    return terms
