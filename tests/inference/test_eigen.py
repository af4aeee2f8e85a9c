"""The compiled eigenvalues, against LAPACK's."""

import numba
import numpy as np
import pytest

from loeve.inference.eigen import diagonalise


@numba.njit
def called(a, vector, values):
    diagonalise(a, vector, values)


@pytest.mark.parametrize(("size", "rank"), [(1, 1), (2, 2), (3, 0), (8, 3), (40, 40), (100, 60)])
@pytest.mark.parametrize("scale", [1e-200, 1.0, -1e200])
def test_values_and_coordinates(size, rank, scale):
    rng = np.random.default_rng(size)
    root, vector = rng.normal(size=(size, rank)) / np.arange(1, size + 1)[:, None] ** 2, rng.normal(size=size)
    matrix, values, turned = root @ root.T, np.empty(size), vector.copy()
    called(scale * matrix, turned, values)
    assert (np.diff(values) >= 0).all()
    np.testing.assert_allclose(np.sort(values / scale), np.linalg.eigvalsh(matrix), atol=1e-13)
    # The coordinates are not unique where values repeat, but this quadratic form is.
    exact = vector @ np.linalg.solve(matrix + 1e-4 * np.eye(size), vector)
    assert (turned**2 / (values / scale + 1e-4)).sum() == pytest.approx(exact, rel=1e-9)
