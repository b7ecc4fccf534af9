"""Type aliases shared by the package."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

Array: TypeAlias = NDArray[Any]
#: A dense array or a scipy sparse array. scipy ships no types.
Matrix: TypeAlias = Any
Interaction: TypeAlias = str | Callable[[Array, Array], Array]
#: One for all the layers, or one for each by name. None is no peer term.
Interactions: TypeAlias = Interaction | Mapping[str, Interaction | None] | None
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None


class Shaped(Protocol):
    """A table or a matrix of any library: pandas, polars, Arrow or scipy."""

    @property
    def shape(self) -> tuple[int, ...]: ...


class Model(Protocol):
    """An estimator, a Pipeline or a search."""

    def get_params(self, deep: bool = True) -> dict[str, object]: ...


#: A value for each row: outcomes or labels of any kind, with None for a gap.
Column: TypeAlias = ArrayLike | Shaped | Sequence[object]
#: Covariates, as a user may pass them.
Features: TypeAlias = ArrayLike | Shaped | Sequence[Any]
#: A Hypergraph, or the members of each edge.
Groups: TypeAlias = Shaped | Iterable[Iterable[object]]
#: A count of nodes, or their ids. None infers them.
NodeIds: TypeAlias = int | Iterable[object] | Shaped | None
#: A number for each edge, in their order or by their names.
Weights: TypeAlias = ArrayLike | Shaped | Mapping[Any, float] | None
#: Columns of group labels, by name or position.
GroupNames: TypeAlias = str | int | Sequence[str | int] | None
