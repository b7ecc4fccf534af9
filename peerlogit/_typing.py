"""Type aliases shared by the package."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
#: A dense array or a scipy sparse array. scipy ships no types.
Matrix: TypeAlias = Any
Interaction: TypeAlias = str | Callable[[Array, Array], Array]
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | None
