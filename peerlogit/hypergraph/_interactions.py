"""What an edge adds to f and to its members' fields, tabulated by size and count."""

from dataclasses import dataclass

import numpy as np

from peerlogit._messages import first_few, show, warn
from peerlogit._typing import Array, Interaction
from peerlogit.hypergraph._network import Network, ragged_range, starts_of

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


@dataclass(frozen=True)
class InteractionTable:
    """A ragged table, with a run of ``size + 1`` entries for each edge size.

    ``terms[start[size] + c]`` is the term of an edge with ``c`` positive members, and
    ``fields[start[size] + c]`` its field on a member with ``c`` positive peers.
    """

    start: Array
    terms: Array
    fields: Array


def check_interaction(interaction: Interaction) -> None:
    """Refuse anything but a known name or a callable."""
    if not callable(interaction) and not (
        isinstance(interaction, str) and interaction in INTERACTIONS
    ):
        raise ValueError(
            f"interaction must be one of {first_few(list(INTERACTIONS))}, or a "
            f"callable g(n_positive, size); got {show(interaction)}."
        )


def warn_if_parity(network: Network, interaction: Interaction) -> None:
    """Warn where the product is taken over groups too large for it to mean much."""
    largest = network.distinct_sizes.max(initial=0)
    if interaction == "product" and largest > _LARGEST_MEANINGFUL_PRODUCT:
        warn(
            f"interaction='product' on an edge of {largest} members measures only "
            "whether an odd or an even number of them are negative. For large groups, "
            "use 'pairwise', 'majority' or 'unanimity'."
        )


def tabulate(network: Network, interaction: Interaction) -> InteractionTable:
    """Evaluate an interaction at every count of every size in the network."""
    check_interaction(interaction)
    sizes = network.distinct_sizes
    start = np.zeros(sizes.max(initial=0) + 1, dtype=np.intp)
    start[sizes] = starts_of(sizes + 1)[:-1]
    n_positive = ragged_range(np.zeros_like(sizes), sizes + 1)
    terms = _evaluate(interaction, n_positive, np.repeat(sizes, sizes + 1))
    fields = np.diff(terms, append=0.0) / 2
    fields[start[sizes] + sizes] = 0.0  # padding: nobody has `size` peers
    return InteractionTable(start, terms, fields)


def _evaluate(interaction: Interaction, n_positive: Array, size: Array) -> Array:
    if len(size) == 0:
        return np.zeros(0)
    term = INTERACTIONS[interaction] if isinstance(interaction, str) else interaction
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
