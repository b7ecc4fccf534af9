"""Sums over the outcomes of many nests at once, by counting polynomials.

A member is the polynomial (1 - p) + p z. An edge multiplies the polynomials just inside
it, and weighs the coefficient of z^c by exp(β w g(c)). The top's coefficients sum to Z.
Running the same steps backwards gives every derivative of Z, and so every marginal
(Darwiche, 2003). For one edge it is the recursion of Tarlow and others (2012).

For example, two members with p = 1/2 and 1/4 multiply out to 3/8 + 1/2 z + 1/8 z². If
their edge doubles the weight of agreeing, that becomes 3/4 + 1/2 z + 1/4 z². So Z =
3/2, and both are positive with the chance 1/6.

All the coefficients lie in one pool, of shape laws × entries, whose entry 0 is zero
and pads the shorter polynomials of a step. A step's arrays are laws × powers × items.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple, TypeAlias

import numpy as np

from peerlogit.engine._free_nodes import FreeNodes
from peerlogit.engine.exact._binomials import NO_BINOMIALS, SHORTEST_RUN, Binomials
from peerlogit.engine.exact._convolution import multiply, pull_back
from peerlogit.engine.exact._semirings import Ring, ring_for
from peerlogit.utils import Array, starts_of

#: Takes some edges, and their entries in the table as counts × edges, to values.
Observable: TypeAlias = Callable[[Array, Array], Array]

#: The rows of an array of polynomials. The coefficient of z^c is at start + c × stride,
#: and a polynomial goes by the name of one of the slots in it.
_START, _STRIDE, _WIDTH, _NAME = range(4)
_LARGEST_TABLE = 100


class _Product(NamedTuple):
    wide: Array
    narrow: Array
    wide_places: Array
    narrow_places: Array
    out: slice


class _Weighing(NamedTuple):
    edges: Array
    names: Array
    places: Array
    entries: Array
    terms: Array  # w g(c)
    out: slice
    is_top: bool


class Circuit:
    """The steps for some nests. They do not depend on the coefficients.

    ``edges`` are places among the free nodes' edges; the other arguments are as in
    ``Nests``, and count within ``edges``.
    """

    def __init__(
        self,
        free: FreeNodes,
        edges: Array,
        parents: Array,
        tops: Array,
        heights: Array,
        slot_edges: Array,
        binomials: Binomials = NO_BINOMIALS,
    ) -> None:
        self._rebuilt = partial(
            Circuit, free, edges, parents, tops, heights, slot_edges
        )
        self.slot_edges, self.binomials = slot_edges, binomials
        self._has_large_edges = np.bincount(slot_edges).max() >= SHORTEST_RUN
        self._last_variant: Circuit | None = None
        self.edges, self.tops, self.layers = edges, tops, free.layers[edges]
        self.n_slots = n = len(slot_edges)
        self.size = 1 + 2 * n + int((binomials.sizes + 1).sum())
        self.steps: list[_Product | _Weighing] = []
        self.extremes = np.empty((2, len(edges)))  # of each edge's w g(c)
        items = _leaves(n, binomials)
        owners = slot_edges[items[_NAME]]
        for height in range(1, heights.max() + 1):
            now = heights[owners] == height
            whole, done = self._multiply_out(items[:, now], owners[now])
            above = parents[done]
            for part in _batches(2 * _width_class(whole) + (above < 0)):
                is_top = bool(above[part[0]] < 0)
                whole[:, part] = self._weigh(free, whole[:, part], done[part], is_top)
            items = np.hstack([items[:, ~now], whole[:, above >= 0]])
            owners = np.concatenate([owners[~now], above[above >= 0]])

    def for_masses(self, negative: Array, positive: Array) -> "Circuit":
        """Return a circuit with a binomial for each run of members that are alike."""
        if not self._has_large_edges:
            return self
        found = Binomials.among(self.slot_edges, negative, positive)
        for circuit in (self, self._last_variant):
            if circuit and all(map(np.array_equal, circuit.binomials, found)):
                return circuit
        self._last_variant = variant = self._rebuilt(found)
        return variant

    def _multiply_out(self, items: Array, owners: Array) -> tuple[Array, Array]:
        """Add the steps that leave each edge with one polynomial, and return those.

        ``items`` is 4 × polynomials, and ``owners`` has the edge of each. Every round
        multiplies an edge's polynomials in pairs, the narrowest first. So five members,
        of widths 2 2 2 2 2, become 3 3 2, then 4 3, and then 6.
        """
        while True:
            order = np.argsort(owners * 2**16 + items[_WIDTH], kind="stable")
            items, owners = items.take(order, axis=1), owners[order]
            is_second = _is_second_of_a_pair(owners)
            if not is_second.any():
                return items, owners
            seconds, classes = np.flatnonzero(is_second), _width_class(items)
            # Pairs of like widths share a step, whichever edges they belong to.
            for part in _batches(64 * classes[seconds] + classes[seconds - 1]):
                wide, narrow = seconds[part], seconds[part] - 1
                items[:, narrow] = self._multiply(
                    items.take(wide, axis=1), items.take(narrow, axis=1)
                )
            items, owners = items[:, ~is_second], owners[~is_second]

    def _multiply(self, wide: Array, narrow: Array) -> Array:
        """Add one step for these pairs of polynomials, and return their products."""
        places = _places(wide), _places(narrow)
        out, product = self._allocate(wide, len(places[0]) + len(places[1]) - 1)
        product[_WIDTH] += narrow[_WIDTH] - 1
        self.steps.append(_Product(wide, narrow, *places, out))
        return product

    def _weigh(
        self, free: FreeNodes, items: Array, edges: Array, is_top: bool
    ) -> Array:
        """Add the step that multiplies each edge's z^c by exp(β w g(c))."""
        places = _places(items)
        counts = np.minimum(np.arange(len(places))[:, None], items[_WIDTH] - 1)
        entries = free.base[self.edges[edges]] + counts
        terms = free.weights[self.edges[edges]] * free.table.terms[entries]
        self.extremes[:, edges] = terms.min(axis=0), terms.max(axis=0)
        out, weighed = self._allocate(items, len(places))
        self.steps.append(
            _Weighing(
                edges=edges,
                names=items[_NAME],
                places=places,
                entries=entries,
                terms=terms,
                out=out,
                is_top=is_top,
            )
        )
        return weighed

    def _allocate(self, like: Array, width: int) -> tuple[slice, Array]:
        """Reserve powers × items in the pool, for as many polynomials as these."""
        count, items = like.shape[1], like.copy()
        items[_START], items[_STRIDE] = self.size + np.arange(count), count
        out = slice(self.size, self.size + width * count)
        self.size = out.stop
        return out, items


def _leaves(n_slots: int, binomials: Binomials) -> Array:
    """Return the first polynomials: the members, and then the binomials.

    The pool holds a zero, the negative masses, the positive ones, and the binomials.
    """
    slots = np.delete(np.arange(n_slots), binomials.members)
    ones, widths = np.ones_like(slots), binomials.sizes + 1
    starts = 1 + 2 * n_slots + starts_of(widths)[:-1]
    return np.hstack(
        [
            np.stack([1 + slots, n_slots * ones, 2 * ones, slots]),
            np.stack([starts, np.ones_like(widths), widths, binomials.firsts + 1]),
        ]
    )


def _is_second_of_a_pair(owners: Array) -> Array:
    """Mark every other place within each run: 7 7 7 9 9 gives no yes no no yes."""
    places = np.arange(len(owners))
    run_starts = np.maximum.accumulate(places * (np.diff(owners, prepend=-1) > 0))
    return (places - run_starts) % 2 == 1


def _width_class(items: Array) -> Array:
    """Group widths within a factor of √2, which bounds the padding."""
    classes = np.ceil(2 * np.log2(np.arange(1, items[_WIDTH].max()))).astype(np.intp)
    return classes[items[_WIDTH] - 2]


def _batches(keys: Array) -> Iterator[Array]:
    return (np.flatnonzero(keys == key) for key in np.flatnonzero(np.bincount(keys)))


def _places(items: Array) -> Array:
    """Return powers × items: where each coefficient is in the pool."""
    powers = np.arange(items[_WIDTH].max())[:, None]
    return (items[_START] + powers * items[_STRIDE]) * (powers < items[_WIDTH])


class Sums:
    """A circuit run forwards, for a β and then for its members' masses.

    Given the members' ``drives``, even the rarest count keeps its digits.
    """

    def __init__(
        self, circuit: Circuit, beta: Array, drives: Array | None = None
    ) -> None:
        self._circuit, self._beta = circuit, beta[circuit.layers]
        ends = self._beta * circuit.extremes
        # Scaling each edge's largest weight to 1 keeps every mass at or below 1.
        self._peaks = np.maximum(*ends)
        spans = np.abs(ends[1] - ends[0])
        if drives is not None:
            least_masses = 2 * np.abs(drives) + np.log(2)  # as minus logarithms
            spans += np.bincount(circuit.slot_edges, least_masses, len(spans))
        self.ring: Ring = ring_for(np.bincount(circuit.tops, spans).max())

    def run(self, negative: Array, positive: Array) -> Array:
        """Take laws × slots masses, and return laws × edges: log Z at the tops."""
        self._circuit = circuit = self._circuit.for_masses(negative, positive)
        ring = self.ring
        n_laws, n = negative.shape
        self._pool = pool = np.empty((n_laws, circuit.size))
        pool[:, 0], pool[:, 1 : 1 + n] = ring.zero, negative
        pool[:, 1 + n : 1 + 2 * n] = positive
        if len(circuit.binomials.firsts):
            known = circuit.binomials.coefficients(ring, negative, positive)
            pool[:, 1 + 2 * n :][:, : known.shape[1]] = known
        self._totals = np.full((n_laws, len(circuit.edges)), ring.one)
        self._ends: dict[int, list[Array]] = {}
        self._factors: list[tuple[Array, Array]] = []
        for step in circuit.steps:
            out = self._block(pool, step)
            if isinstance(step, _Product):
                first = pool.take(step.wide_places, axis=1)
                second = pool.take(step.narrow_places, axis=1)
                multiply(ring, first, second, out)
            else:
                logs = self._beta[step.edges] * step.terms - self._peaks[step.edges]
                first, second = pool.take(step.places, axis=1), ring.from_log(logs)
                ring.times(first, second, out=out)
                if step.is_top:
                    self._totals[:, step.edges] = ring.total(out)
            self._factors.append((first, second))
        scales = np.bincount(circuit.tops, self._peaks, len(circuit.edges))
        return ring.to_log(self._totals) + scales

    def count_laws(self) -> Iterator[tuple[Array, Array]]:
        """Yield batches of tops: a slot of each, and counts × tops of log P(count)."""
        ring = self.ring
        for _, step in self._top_steps():
            masses, totals = self._block(self._pool, step)[0], self._totals[0]
            with np.errstate(divide="ignore"):  # past the end of a shorter polynomial
                logs = ring.to_log(ring.divide(masses, totals[step.edges]))
            yield step.names, logs

    def reweigh_counts(self, log_factors: list[Array]) -> None:
        """Multiply those chances, for the derivatives. Each top keeps its total."""
        for (at, _), logs in zip(self._top_steps(), log_factors, strict=True):
            inside, weights = self._factors[at]
            self._factors[at] = (
                inside,
                self.ring.times(weights, self.ring.from_log(logs)),
            )

    def _top_steps(self) -> list[tuple[int, _Weighing]]:
        return [
            (at, step)
            for at, step in enumerate(self._circuit.steps)
            if isinstance(step, _Weighing) and step.is_top
        ]

    def differentiate(
        self, chances: Array, observable: Observable | None
    ) -> tuple[Array, Array, Array]:
        """Return ∂Z/∂mass / Z for negative and positive slots, and each edge's mean.

        All are scaled by ``chances``, the masses of laws × edges. An edge's mean is
        that of its term, or of the observable.
        """
        circuit, ring, n = self._circuit, self.ring, self._circuit.n_slots
        seeds = ring.divide(chances, self._totals)
        slopes = np.full(self._pool.shape, ring.zero)
        means = np.empty(seeds.shape)
        for step, (first, second) in zip(
            circuit.steps[::-1], self._factors[::-1], strict=True
        ):
            above = self._block(slopes, step)
            if isinstance(step, _Product):
                by_first, by_second = pull_back(ring, above, first, second)
                _scatter(slopes, step.wide_places, by_first)
                _scatter(slopes, step.narrow_places, by_second)
                continue
            above = seeds[:, None, step.edges] if step.is_top else above
            by_first, values = ring.times(above, second), step.terms
            if observable:
                values = observable(circuit.edges[step.edges], step.entries)
            by_count = ring.to_plain(ring.times(by_first, first))  # P(count = c)
            means[:, step.edges] = np.einsum("wce,ce->we", by_count, values)
            _scatter(slopes, step.places, by_first)
        negative, positive = slopes[:, 1 : 1 + n], slopes[:, 1 + n : 1 + 2 * n]
        firsts, sizes = circuit.binomials
        for by_slot in (negative, positive) if len(firsts) else ():
            by_slot[:, circuit.binomials.members] = by_slot[:, firsts].repeat(sizes, 1)
        return negative, positive, means

    def sample(self, laws: Array, rng: np.random.Generator) -> Array:
        """Return slots × draws of 0 and 1, given each slot's law in each draw.

        Each top draws its count, and each product splits its count between its factors.
        """
        ring, counts = self.ring, np.zeros(laws.shape, dtype=np.int16)
        for at, step in reversed(list(enumerate(self._circuit.steps))):
            if isinstance(step, _Product):
                names = step.wide[_NAME]
                total = counts.take(names, axis=0)
                share = self._split(at, step, total, self._laws_of(laws, names), rng)
                counts[step.narrow[_NAME]], counts[names] = share, total - share
            elif step.is_top:
                masses = self._block(self._pool, step)
                chances = ring.divide(masses, self._totals[:, None, step.edges])
                counts[step.names] = draw_from(
                    ring.to_plain(chances).transpose(0, 2, 1), laws[step.names], rng
                )
        binomials = self._circuit.binomials
        if len(binomials.firsts):
            counts[binomials.members] = binomials.deal(
                counts[binomials.firsts + 1], rng
            )
        return counts

    def _laws_of(self, laws: Array, names: Array) -> Array:
        return laws[names] if len(self._pool) > 1 else laws[:1, :1]

    def _split(
        self,
        at: int,
        step: _Product,
        total: Array,
        laws: Array,
        rng: np.random.Generator,
    ) -> Array:
        """Draw the narrow count j, with the chance wide[c - j] narrow[j] / out[c]."""
        wide, narrow = self._factors[at]
        n_items, n_totals = len(total), wide.shape[1] + narrow.shape[1] - 1
        items, share = np.arange(n_items)[:, None], np.zeros_like(total)
        uniform = rng.random(total.shape, dtype=np.float32)
        if narrow.shape[1] * n_totals <= _LARGEST_TABLE:  # then list every case, once
            if at not in self._ends:
                cases = np.ogrid[: len(wide), :n_totals, :n_items]
                self._ends[at] = [
                    each.astype("f4").ravel() for each in self._cumulative(at, *cases)
                ]
            cells = total * np.intp(n_items) + (laws * n_totals * n_items + items)
            ends: Iterable[Array] = (each.take(cells) for each in self._ends[at])
        else:
            ends = self._cumulative(at, laws, total, items)
        for end in ends:
            share += uniform >= end
        return np.minimum(
            share, np.minimum(total, step.narrow[_WIDTH, :, None] - 1).astype(np.int16)
        )

    def _cumulative(
        self, at: int, laws: Array, total: Array, items: Array
    ) -> Iterator[Array]:
        """Yield P(the narrow factor's count ≤ j), for each j but the last."""
        ring, (wide, narrow) = self.ring, self._factors[at]
        whole = self._block(self._pool, self._circuit.steps[at])[laws, total, items]
        whole = np.where(whole == ring.zero, ring.one, whole)  # which is never drawn
        end = np.zeros(whole.shape)
        for j in range(narrow.shape[1] - 1):
            rest = (total - j).clip(0, wide.shape[1] - 1)
            mass = ring.times(wide[laws, rest, items], narrow[laws, j, items])
            mass = np.where(rest == total - j, mass, ring.zero)
            yield (end := end + ring.to_plain(ring.divide(mass, whole)))

    @staticmethod
    def _block(pool: Array, step: _Product | _Weighing) -> Array:
        count = step.wide.shape[1] if isinstance(step, _Product) else len(step.edges)
        return pool[:, step.out].reshape(len(pool), -1, count)


def _scatter(pool: Array, places: Array, values: Array) -> None:
    for law, part in zip(pool, values, strict=True):  # faster than one 2-D index
        law[places] = part


def draw_from(chances: Array, laws: Array, rng: np.random.Generator) -> Array:
    """Draw from laws × items × choices, for items × draws in the given laws."""
    _, n_items, n_choices = chances.shape
    ends = np.cumsum(chances, axis=2)
    ends = (ends / ends[:, :, -1:]).ravel()
    low = first = (laws * n_items + np.arange(n_items)[:, None]) * n_choices
    uniform, last = rng.random(laws.shape), first + n_choices - 1
    for bit in reversed(range((n_choices - 1).bit_length())):  # a binary search
        low = low + (ends[np.minimum(low + 2**bit - 1, last)] <= uniform) * 2**bit
    return low - first
