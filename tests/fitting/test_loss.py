import numpy as np
import pytest
import scipy.sparse as sp
from numpy.testing import assert_allclose
from scipy.optimize import approx_fprime
from scipy.special import log_expit

from peerlogit.fitting import Loss
from peerlogit.fitting.design._design import Design, diagonal_curvature, full_curvature


@pytest.mark.parametrize("container", [np.asarray, sp.csr_array])
@pytest.mark.parametrize("n_rows", [50, 20_000])
def test_value_and_derivatives_match_finite_differences(container, n_rows):
    rng = np.random.default_rng(0)
    X, field = rng.normal(size=(n_rows, 3)), rng.normal(size=(n_rows, 2))
    signs, weights = rng.choice([-1, 1], n_rows), rng.random(n_rows)
    loss = Loss(Design.of(container(X), field, True), (signs + 1) // 2, weights)
    params = rng.normal(size=6) / 2

    def direct(params):
        drive = np.column_stack([np.ones(n_rows), X, field]) @ params
        return -np.average(log_expit(2 * signs * drive), weights=weights)

    point = loss.at(params, full_curvature)
    assert_allclose(point.loss, direct(params), rtol=1e-12)
    assert_allclose(point.gradient, approx_fprime(params, direct), atol=1e-6)
    hessian = approx_fprime(params, lambda at: loss.at(at).gradient)
    assert_allclose(point.curvature, hessian, atol=1e-6)
    assert_allclose(
        loss.at(params, diagonal_curvature).curvature, np.diag(hessian), atol=1e-6
    )


def test_no_overflow_at_a_drive_of_ten_thousand():
    design = Design.of(np.array([[1e4], [-1e4]]), np.zeros((2, 0)), True)
    with np.errstate(all="raise"):
        point = Loss(design, np.array([1, 1])).at(np.array([0.0, 1.0]))
    assert_allclose([point.loss, *point.gradient], [1e4, -1, 1e4])
