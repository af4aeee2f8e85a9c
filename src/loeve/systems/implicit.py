"""An implicit step for stiff systems: Hairer and Wanner's L-stable SDIRK method of order 4, with error control.

Stage i solves  Yᵢ = x + Σⱼ aᵢⱼ·Kⱼ + Kᵢ/4,  Kᵢ = h·f(Yᵢ)  by Newton's method, and the last stage is the new state.
Differentiating that equation gives the sensitivities of the step itself, from Newton's own matrix:

    (I − h·J/4)·∂Yᵢ = ∂x + Σⱼ aᵢⱼ·∂Kⱼ + h·(∂f/∂θ)/4
"""

import numpy as np

from loeve._runtime.arrays import Floats
from loeve._runtime.compiled import subroutine
from loeve.systems.rates import Scratch, chain, evaluate
from loeve.systems.runge_kutta import bounded
from loeve.systems.system import IMPLICIT_STAGES, SystemArrays

_DIAGONAL = 1 / 4
_PLACES = (1 / 4, 3 / 4, 11 / 20, 1 / 2, 1.0)
_EARLIER = (
    (0.0, 0.0, 0.0, 0.0),
    (1 / 2, 0.0, 0.0, 0.0),
    (17 / 50, -1 / 25, 0.0, 0.0),
    (371 / 1360, -137 / 2720, 15 / 544, 0.0),
    (25 / 24, -49 / 48, 125 / 16, -85 / 12),
)
_ERROR = (-3 / 16, -27 / 32, 25 / 32, 0.0, 1 / 4)  # The weights, less those of an embedded method of order 3.
_MOST_ATTEMPTS = 2000  # In one sampling interval. A system that needs more counts as diverged.
_MOST_ITERATIONS = 8
_SETTLED = 0.01  # Newton's last correction, as a share of the tolerance.
_ROUNDING = 1e-11  # No state is held to a smaller share of its own size.
# The parts of `Scratch.stage`. Column `width` of each is for the state itself, and earlier ones for sensitivities.
_STAGE, _WORK, _BASE, _MATRIX, _SLOPES = 0, 1, 2, 3, 4


@subroutine
def integrate(
    m: SystemArrays,
    tolerance: float,
    coefficients: Floats,
    s: Scratch,
    interval: float,
    drive: Floats,
    row: int,
    x: Floats,
    dx: Floats,
) -> bool:
    """Carry x and dx over the interval, each step's error within `tolerance` of each state's range."""
    (n, width), stage, limits = dx.shape, s.stage, m.limits
    done, share = 0.0, 1.0  # Of the interval.
    for _ in range(_MOST_ATTEMPTS):
        final = done + 1.05 * share >= 1.0
        share = 1.0 - done if final else share
        error = 0.0
        for k in range(IMPLICIT_STAGES):
            blend = done + _PLACES[k] * share if m.linear_hold else 0.0
            for j in range(drive.shape[1]):
                s.source[n + j, 0] = (1.0 - blend) * drive[row - 1, j] + blend * drive[row, j]
            _begin_stage(stage, k, x, dx)
            if not _solve_stage(m, tolerance, coefficients, s, share * interval, k, width):
                error = np.inf
                break
        if error == 0.0:
            # Newton's matrix damps the estimate for fast modes, which the embedded method handles badly.
            for i in range(n):
                stage[_WORK, i, width] = 0.0
                for k in range(IMPLICIT_STAGES):
                    stage[_WORK, i, width] += _ERROR[k] * stage[_SLOPES + k, i, width]
            _solve(m, s, share * interval, width, width + 1)
            error = _size(limits, tolerance, stage, width)
        if error <= 1.0:
            for i in range(n):
                x[i] = bounded(stage[_STAGE, i, width], limits[i, 0], limits[i, 1])
                for column in range(width):
                    dx[i, column] = stage[_STAGE, i, column] if x[i] == stage[_STAGE, i, width] else 0.0
                if limits[i, 4] == 0 and not limits[i, 2] < x[i] < limits[i, 3]:
                    return False
            if final:
                return True
            done += share
        share *= bounded(0.85 / np.sqrt(np.sqrt(error)), 0.1, 6.0)
    return False


@subroutine
def _begin_stage(stage: Floats, k: int, x: Floats, dx: Floats) -> None:
    """The part of stage k that is already known. Newton's method sets out from the stage before."""
    n, width = dx.shape
    for i in range(n):
        for column in range(width + 1):
            total = dx[i, column] if column < width else x[i]
            for j in range(k):
                total += _EARLIER[k][j] * stage[_SLOPES + j, i, column]
            stage[_BASE, i, column] = total
        if k == 0:
            stage[_STAGE, i, width] = x[i]


@subroutine
def _solve_stage(
    m: SystemArrays, tolerance: float, coefficients: Floats, s: Scratch, h: float, k: int, width: int
) -> bool:
    stage, limits, n, settled = s.stage, m.limits, len(m.limits), False
    for _ in range(_MOST_ITERATIONS):
        for i in range(n):
            s.source[i, 0] = bounded(stage[_STAGE, i, width], limits[i, 0], limits[i, 1])
        evaluate(m, m.tape, coefficients, s, True)
        for j in range(n):
            if s.source[j, 0] != stage[_STAGE, j, width]:  # Past its bound, a state has no further effect.
                for i in range(n):
                    s.jacobian[i, j] = 0.0
            stage[_WORK, j, width] = (
                stage[_BASE, j, width] + _DIAGONAL * h * s.rates[j] - stage[_STAGE, j, width]
            )
        _solve(m, s, h, width, width + 1)
        for i in range(n):
            stage[_STAGE, i, width] += stage[_WORK, i, width]
        settled = _size(limits, tolerance, stage, width) < _SETTLED
        if settled:
            break
    if not settled:
        return False
    if width:
        chain(m, m.tape, s, n, width, stage[_BASE])
        _solve(m, s, h, 0, width)
    for i in range(n):
        stage[_SLOPES + k, i, width] = (stage[_STAGE, i, width] - stage[_BASE, i, width]) / _DIAGONAL
        for column in range(width):
            stage[_SLOPES + k, i, column] = h * stage[_WORK, i, column]
            stage[_STAGE, i, column] = stage[_BASE, i, column] + _DIAGONAL * h * stage[_WORK, i, column]
    return True


@subroutine
def _size(limits: Floats, tolerance: float, stage: Floats, width: int) -> float:
    """The largest entry of the work column, as a share of what its state allows. Infinite if one is NaN."""
    largest = 0.0
    for i in range(len(limits)):
        allowed = tolerance * limits[i, 5] + _ROUNDING * abs(stage[_STAGE, i, width])
        share = abs(stage[_WORK, i, width]) / allowed
        largest = np.inf if share != share else share if share > largest else largest
    return largest


@subroutine
def _solve(m: SystemArrays, s: Scratch, h: float, first: int, stop: int) -> None:
    """Multiply these columns of the work part by (I − h·J/4)⁻¹, by Gauss–Jordan elimination with pivoting.

    Algebraic entries come out as zero, so they stand still.
    """
    a, b, limits, n = s.stage[_MATRIX], s.stage[_WORK], m.limits, len(m.limits)
    for i in range(n):
        for j in range(n):
            a[i, j] = (1.0 if i == j else 0.0) - (0.0 if limits[i, 4] else _DIAGONAL * h * s.jacobian[i, j])
        for column in range(first, stop if limits[i, 4] else first):
            b[i, column] = 0.0
    for k in range(n):
        pivot = k
        for i in range(k + 1, n):
            pivot = i if abs(a[i, k]) > abs(a[pivot, k]) else pivot
        inverse = 1.0 / a[pivot, k]
        for j in range(k, n):
            a[pivot, j], a[k, j] = a[k, j], a[pivot, j] * inverse
        for column in range(first, stop):
            b[pivot, column], b[k, column] = b[k, column], b[pivot, column] * inverse
        for i in range(n):
            factor = a[i, k]
            if i != k and factor != 0.0:
                for j in range(k, n):
                    a[i, j] -= factor * a[k, j]
                for column in range(first, stop):
                    b[i, column] -= factor * b[k, column]
