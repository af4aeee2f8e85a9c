"""The Karhunen-Loève basis of the BSS-ANOVA kernel, in closed form.

The kernel's eigenproblem reduces to λu'''' = u, so each eigenfunction is a sinusoid plus two decaying
exponentials. Orders count from 1. Orders LINEAR and QUADRATIC name the kernel's own polynomial part.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from loeve._runtime.arrays import Floats

LINEAR = -1
QUADRATIC = -2
RAMP = -3  # LINEAR, never held: how a feature enters linearly on its own.
BEYOND = -4  # RAMP less LINEAR: zero until the other factors are held.
MAX_ORDER = 64
CELLS = 1024


class Mode(NamedTuple):
    """φ(x) = wave·sin(ω(x − ½) + phase) + right·exp(ω(x − 1)) + left·exp(−ωx)."""

    omega: float
    wave: float
    phase: float
    right: float
    left: float


@cache
def _frequencies(count: int) -> Floats:
    """Bisect all the characteristic equations at once; each has one root in its bracket."""
    orders = np.arange(1, count + 1)

    def mismatch(omega: Floats) -> Floats:
        s, c, coth = np.sin(omega / 2), np.cos(omega / 2), 1 / np.tanh(omega / 2)
        return np.where(orders % 2, omega**3 * (s * coth - c) - 4 * s, omega * (c + s * coth) - 3 * s)

    low, high = np.maximum(1.0, (orders - 1) * np.pi), orders * np.pi
    sign_at_low = np.sign(mismatch(low))
    for _ in range(60):
        middle = (low + high) / 2
        below = np.sign(mismatch(middle)) == sign_at_low
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return (low + high) / 2


@cache
def mode(order: int) -> Mode:
    omega = float(_frequencies(MAX_ORDER * ((order - 1) // MAX_ORDER + 1))[order - 1])
    s, c, decay = np.sin(omega / 2), np.cos(omega / 2), np.exp(-omega)
    parity = -1.0 if order % 2 else 1.0
    right = -parity * s / (1 - decay)
    # The integrals over [0, 1] of the sinusoid squared, the exponentials squared, and their product.
    wave_wave = 0.5 + parity * np.sin(omega) / (2 * omega)
    edge_edge = (1 - decay**2) / omega + 2 * parity * decay
    wave_edge = (s * (1 + decay) + parity * c * (1 - decay)) / omega
    squared_norm = wave_wave + right**2 * edge_edge + 2 * right * wave_edge
    at_one = (s if order % 2 else c) + right * (1 + parity * decay)
    scale = np.sign(at_one) / (omega**2 * np.sqrt(squared_norm))
    return Mode(
        omega,
        float(scale),
        0.0 if order % 2 else np.pi / 2,
        float(scale * right),
        float(scale * right * parity),
    )


def phi(order: int, x: ArrayLike, derivative: int = 0) -> Floats:
    """The basis function of this order on [0, 1], or one of its derivatives."""
    x = np.asarray(x, dtype=float)
    if order < 0:
        powers = {QUADRATIC: [1 / 6, -1.0, 1.0], BEYOND: [0.0]}.get(order, [-0.5, 1.0])
        return np.polynomial.polynomial.polyval(x, np.polynomial.polynomial.polyder(powers, derivative))
    omega, wave, phase, right, left = mode(order)
    return omega**derivative * (
        wave * np.sin(omega * (x - 0.5) + phase + derivative * np.pi / 2)
        + right * np.exp(omega * (x - 1))
        + (-1) ** derivative * left * np.exp(-omega * x)
    )


def eigenvalue(order: int) -> float:
    return mode(order).omega ** -4


def table(highest: int) -> Floats:
    """Cubic Hermite pieces of at least `highest` orders: (cell, order − 1, power of the place in the cell).

    Cells come first, since one point reads all its orders together.
    """
    return _table(max(16, 1 << (highest - 1).bit_length()))


@cache
def _table(count: int) -> Floats:
    knots = np.linspace(0, 1, CELLS + 1)
    value = np.array([phi(order, knots) for order in range(1, count + 1)])
    slope = np.array([phi(order, knots, 1) for order in range(1, count + 1)]) / CELLS
    rise, start, end = np.diff(value), slope[:, :-1], slope[:, 1:]
    powers = [value[:, :-1], start, 3 * rise - 2 * start - end, start + end - 2 * rise]
    return np.ascontiguousarray(np.transpose(powers))
