"""The cheapest exact method for each component of the free nodes that has one."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from peerlogit.engine._free_nodes import FreeNodes
from peerlogit.engine.exact._enumeration import Enumeration
from peerlogit.engine.exact._message_passing import Forest
from peerlogit.engine.exact._nests import NestLayout, largest_affordable_nest
from peerlogit.engine.exact._potts_message_passing import PairForest
from peerlogit.utils import Array

#: A component with cycles is enumerated up to this many states, and simulated beyond.
_MOST_STATES = 2**16
#: Enumeration may visit this many states of edges, and so many more for each member.
_FREE_WORK, _WORK_PER_MEMBERSHIP = 2**25, 64


class Answers(Protocol):
    """A method's answers for some laws, which lie along the first axis."""

    log_z: Array

    def marginals(self) -> tuple[Array, Array]:
        """Return each node's marginal as a drive, and each edge's mean w g."""

    def sample(self, laws: Array, rng: np.random.Generator) -> Array:
        """Return nodes × draws of classes."""


class Method(Protocol):
    """An exact method, laid out for some whole components."""

    free: FreeNodes
    n_at_once: int  # how many laws it can solve together, in bounded memory

    def solve(self, h: Array, beta: Array) -> Answers:
        """Take laws × the free nodes' h."""


def split_by_method(
    free: FreeNodes, *, at_any_cost: bool = False
) -> tuple[list[Method], FreeNodes]:
    """Return the exact methods, and the free nodes that none of them can take."""
    largest = len(free.nodes) if at_any_cost else largest_affordable_nest(free)
    family = free.table.family
    forest: Callable[[FreeNodes, NestLayout], Method] = Forest
    if family.shape:  # a count is then no longer one number
        largest, forest = 2, PairForest
    layout = NestLayout.of(free, largest)
    stuck, nobody = layout.stuck_nodes, np.zeros(0, dtype=np.intp)
    if not len(stuck):
        return [forest(free, layout)] if len(free.nodes) else [], free.part(nobody)
    components = free.components
    sizes = np.bincount(components)
    has_cycle = np.bincount(components[stuck], minlength=len(sizes)) > 0
    methods: list[Method] = []
    if not has_cycle.all():
        trees = free.part(np.flatnonzero(~has_cycle[components]))
        methods.append(forest(trees, NestLayout.of(trees, largest)))

    is_small = has_cycle & (
        sizes <= np.log2(_MOST_STATES) / np.log2(family.n_classes) + 1e-9
    )
    n_edges = np.bincount(free.edge_components, minlength=len(sizes))
    work = np.bincount(
        sizes[is_small], n_edges[is_small] * float(family.n_classes) ** sizes[is_small]
    )
    budget = _FREE_WORK + _WORK_PER_MEMBERSHIP * free.incidence.nnz
    if not at_any_cost:
        is_small &= sizes < np.count_nonzero(np.cumsum(work) <= budget)
    for size in np.unique(sizes[is_small]).tolist():
        nodes = np.flatnonzero((is_small & (sizes == size))[components])
        nodes = nodes[np.argsort(components[nodes], kind="stable")]
        methods.append(Enumeration(free.part(nodes), size))
    return methods, free.part(np.flatnonzero((has_cycle & ~is_small)[components]))
