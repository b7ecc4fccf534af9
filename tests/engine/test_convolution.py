"""Long polynomials multiply in blocks, which must keep the digits of every term."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp

from peerlogit.engine.exact._convolution import multiply, pull_back
from peerlogit.engine.exact._semirings import ring_for


@pytest.mark.parametrize("widths", [(9, 9), (700, 12), (301, 257), (64, 64)])
@pytest.mark.parametrize("slope", [0.1, 8, 100])
def test_products_and_slopes_match_a_sum_over_all_terms(widths, slope):
    rng, (m, k), ring = np.random.default_rng(0), widths, ring_for(np.inf)
    wide, narrow, above = (
        np.cumsum(rng.uniform(-slope, slope / 3, (2, width, 3)), axis=1)
        for width in (m, k, m + k - 1)
    )
    wide[:, 0, 0] = wide[:, -5:, 1] = narrow[:, -3:, 2] = -np.inf  # a stem, and padding
    powers = np.arange(m)[:, None] + np.arange(k)
    terms = wide[:, :, None] + narrow[:, None]
    expected = [logsumexp(terms[:, powers == c], axis=1) for c in range(m + k - 1)]
    out = np.empty_like(above)
    multiply(ring, wide, narrow, out)
    assert_allclose(out, np.stack(expected, axis=1), rtol=1e-12, atol=1e-10)

    by_wide, by_narrow = pull_back(ring, above, wide, narrow)
    spread = above[:, powers]
    assert_allclose(by_wide, logsumexp(spread + narrow[:, None], 2), 1e-12, 1e-10)
    assert_allclose(by_narrow, logsumexp(spread + wide[:, :, None], 1), 1e-12, 1e-10)


def test_plain_numbers_match_numpys_convolution():
    wide, narrow = np.random.default_rng(0).random((2, 1, 100, 1))
    out = np.empty((1, 199, 1))
    multiply(ring_for(0), wide, narrow, out)
    assert_allclose(out.ravel(), np.convolve(wide.ravel(), narrow.ravel()), rtol=1e-12)
