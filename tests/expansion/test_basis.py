"""The closed-form basis against the kernel that defines it."""

import numpy as np
import pytest

from loeve.expansion.basis import MAX_ORDER, eigenvalue, phi

pytestmark = pytest.mark.filterwarnings("error")


def kernel(x, y):
    x, d = x[:, None], np.abs(x[:, None] - y)
    b4 = d**4 - 2 * d**3 + d**2 - 1 / 30
    return (x - 0.5) * (y - 0.5) + (x**2 - x + 1 / 6) * (y**2 - y + 1 / 6) - b4 / 24


@pytest.fixture(scope="module")
def quadrature():
    nodes, weights = np.polynomial.legendre.leggauss(500)
    return (nodes + 1) / 2, weights / 2


def test_matches_a_numerical_eigendecomposition(quadrature):
    x, root = quadrature[0], np.sqrt(quadrature[1])
    values, vectors = np.linalg.eigh(root[:, None] * kernel(x, x) * root)
    for order in range(1, 21):
        function = np.sqrt(values[-order]) * vectors[:, -order] / root
        assert eigenvalue(order) == pytest.approx(values[-order], rel=1e-5)
        np.testing.assert_allclose(
            phi(order, x), function * np.sign(function[-1]), atol=1e-4 * np.abs(function).max()
        )


def test_mercers_sum_gives_the_kernel():
    x = np.linspace(0, 1, 41)
    basis = np.array([phi(order, x) for order in range(1, 201)])
    np.testing.assert_allclose(basis.T @ basis, kernel(x, x), atol=5e-9, rtol=0)


def test_eigenvalues_sum_to_the_trace():
    assert sum(map(eigenvalue, range(1, 201))) == pytest.approx(1 / 12 + 1 / 180 + 1 / 720, abs=1e-9)


def test_every_order_is_orthogonal_to_the_others_and_to_a_constant(quadrature):
    x, weights = quadrature
    unit = np.array([x * 0 + 1, *(phi(k, x) / eigenvalue(k) ** 0.5 for k in range(1, MAX_ORDER + 1))])
    np.testing.assert_allclose(unit * weights @ unit.T, np.eye(MAX_ORDER + 1), atol=1e-9)


@pytest.mark.parametrize("order", [1, 2, 3, 10, MAX_ORDER])
@pytest.mark.parametrize("degree", [1, 2])
def test_derivatives_match_differences(order, degree):
    x, h = np.linspace(0, 1, 33), 1e-6
    difference = (phi(order, x + h, degree - 1) - phi(order, x - h, degree - 1)) / (2 * h)
    np.testing.assert_allclose(phi(order, x, degree), difference, atol=1e-7 * np.abs(difference).max())


def test_high_orders_do_not_overflow():
    assert np.abs(phi(500, np.linspace(0, 1, 101))).max() < 2.1 * eigenvalue(500) ** 0.5
