"""The eigenvalues of a small symmetric matrix, with one vector's coordinates along its eigenvectors.

LAPACK would form the eigenvectors, which is most of its work, and Numba takes a second to compile the call.
"""

import numpy as np

from loeve._runtime.arrays import Floats
from loeve._runtime.compiled import subroutine

_ROUNDING = 2.3e-16
_MOST_SWEEPS = 60  # For one eigenvalue. Two or three are usual.


@subroutine
def diagonalise(a: Floats, vector: Floats, values: Floats) -> None:
    """With a = U·diag(values)·Uᵀ and the values rising, `vector` becomes Uᵀ·vector. `a` is overwritten."""
    n = len(a)
    # Plane rotations make `a` tridiagonal.
    for column in range(n - 2):
        for row in range(n - 1, column + 1, -1):
            _rotate(a, vector, row - 1, a[row - 1, column], a[row, column], column, n)
    # The implicit QR algorithm: a rotation for Wilkinson's shift, and others that chase its bulge down the band.
    for last in range(n - 1, 0, -1):
        for _ in range(_MOST_SWEEPS):
            first = last
            while first and abs(a[first, first - 1]) > _ROUNDING * (
                abs(a[first, first]) + abs(a[first - 1, first - 1])
            ):
                first -= 1
            if first == last:
                break
            ratio = (a[last - 1, last - 1] - a[last, last]) / (2 * a[last, last - 1])
            shift = a[last, last] - a[last, last - 1] / (
                ratio + np.copysign(np.sqrt(ratio * ratio + 1), ratio)
            )
            for k in range(first, last):
                near = k - 1 if k > first else k
                x, y = a[k, near] - (0.0 if k > first else shift), a[k + 1, near]
                _rotate(a, vector, k, x, y, near, k + 3 if k + 2 <= last else last + 1)
    for i in range(n):
        place, value, entry = i, a[i, i], vector[i]
        while place and values[place - 1] > value:
            values[place], vector[place] = values[place - 1], vector[place - 1]
            place -= 1
        values[place], vector[place] = value, entry


@subroutine
def _rotate(a: Floats, vector: Floats, k: int, x: float, y: float, first: int, stop: int) -> None:
    """Turn coordinates k and k + 1 so that (x, y) lies along the former. Only `first` to `stop` are coupled."""
    if y == 0.0:
        return
    size = abs(x) + abs(y)  # The squares themselves might overflow.
    length = size * np.sqrt((x / size) * (x / size) + (y / size) * (y / size))
    c, s = x / length, y / length
    for j in range(first, stop):
        a[k, j], a[k + 1, j] = c * a[k, j] + s * a[k + 1, j], c * a[k + 1, j] - s * a[k, j]
    for j in range(first, stop):
        a[j, k], a[j, k + 1] = c * a[j, k] + s * a[j, k + 1], c * a[j, k + 1] - s * a[j, k]
    vector[k], vector[k + 1] = c * vector[k] + s * vector[k + 1], c * vector[k + 1] - s * vector[k]
