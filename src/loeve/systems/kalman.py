"""The extended Kalman filter. With F the step's Jacobian, and h the state that measures an output:

predict      x ← f(x, u)      P ← F·P·Fᵀ + Q·Δt
condition    x ← x + K·e      P ← P − K·Kᵀ·s,     e = y − x[h],   s = P[h, h] + r,   K = P[:, h] / s
"""

import numpy as np

from loeve._runtime.arrays import Floats
from loeve._runtime.compiled import kernel, subroutine, zeros
from loeve.systems.stepping import new_scratch, set_identity, step
from loeve.systems.system import SystemArrays


@kernel
def kalman(
    m: SystemArrays,
    coefficients: Floats,
    time: Floats,
    drive: Floats,
    measured: Floats,
    first: int,
    noise: Floats,
    disturbance: Floats,
    x: Floats,
    covariance: Floats,
    innovations: Floats,
    hidden: Floats,
) -> bool:
    """Filter from row `first` to the last row of `measured`, updating x and its covariance in place.

    `noise` and `disturbance` are variances. Fills innovations[row, output] with each error and its variance,
    and hidden[row] with the last entries of x. A measurement that is NaN is skipped: its error is NaN, with
    variance 1.
    """
    n, stride = len(x), max(m.depth, 1)
    s, dx, half, gain = new_scratch(m, n), zeros((n, n)), zeros((n, n)), zeros((n,))
    for row in range(first, len(measured)):
        interval = 1.0 if m.depth else time[row] - time[row - 1]
        set_identity(dx)
        if not step(m, coefficients, s, interval, drive, row, x, dx):
            return False
        _times_transpose(dx, covariance, half)
        _times_transpose(dx, half, covariance)
        for i in range(len(disturbance)):
            covariance[i * stride, i * stride] += disturbance[i] * interval
        for output in range(measured.shape[1]):
            if np.isnan(measured[row, output]):
                innovations[row, output, 0], innovations[row, output, 1] = np.nan, 1.0
                continue
            head = output * stride
            error, variance = (
                measured[row, output] - x[head],
                max(covariance[head, head], 0.0) + noise[output],
            )
            innovations[row, output, 0], innovations[row, output, 1] = error, variance
            for i in range(n):
                gain[i] = 0.5 * (covariance[i, head] + covariance[head, i]) / variance
            for i in range(n):
                x[i] += gain[i] * error
                for j in range(i + 1):
                    value = 0.5 * (covariance[i, j] + covariance[j, i]) - gain[i] * gain[j] * variance
                    covariance[i, j] = covariance[j, i] = value
        for i in range(hidden.shape[1]):
            hidden[row, i] = x[n - hidden.shape[1] + i]
    return True


@subroutine
def _times_transpose(a: Floats, b: Floats, product: Floats) -> None:
    for i in range(len(a)):
        for j in range(len(a)):
            total = 0.0
            for k in range(len(a)):
                total += a[i, k] * b[j, k]
            product[i, j] = total
