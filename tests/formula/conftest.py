import numpy as np
import pandas as pd
import pytest
from scipy.special import expit


@pytest.fixture
def people():
    """600 people in homes of three, and villages of thirty."""
    rng, n = np.random.default_rng(0), 600
    table = pd.DataFrame(
        {
            "home": np.arange(n) // 3,
            "village": np.arange(n) // 30,
            "age": rng.integers(18, 80, n),
            "x": rng.normal(size=n),
            "job": rng.choice(["farm", "mill", "shop"], n),
            "owns": rng.random(n) < 0.5,
            "kids": rng.integers(1, 5, n),
        }
    )
    drive = table.x + 0.5 * table.owns + rng.normal(size=n // 3).repeat(3)
    return table.assign(y=(rng.random(n) < expit(drive)).astype(int))
