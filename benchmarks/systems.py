"""Generated systems with one input and one output, each awkward in its own way."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from benchmarks.protocols import Task

# Samples run before a record starts, so that it does not begin at rest.
_LEAD = 200


def _resonator(u: np.ndarray, radius: float, angle: float) -> np.ndarray:
    poles = np.array([1, -2 * radius * np.cos(angle), radius**2])
    return lfilter([0, 0.6 * poles.sum(), 0.4 * poles.sum()], poles, u)


def _linear(u: np.ndarray) -> np.ndarray:
    return _resonator(u, 0.8, 0.25)


def _integrating(u: np.ndarray) -> np.ndarray:
    return 0.1 * np.cumsum(lfilter([0, 0.4], [1, -0.6], u))


def _delayed(u: np.ndarray) -> np.ndarray:
    return lfilter([0] * 12 + [0.15], [1, -0.85], u)


def _duffing(u: np.ndarray) -> np.ndarray:
    """A hardening spring, by small semi-implicit Euler steps with the force held."""
    y, position, speed, h = np.empty_like(u), 0.0, 0.0, 0.03
    for k, force in enumerate(u.tolist()):
        y[k] = position
        for _ in range(10):
            speed += h * (force - 0.5 * speed - position - position**3)
            position += h * speed
    return y


def _cascade(u: np.ndarray) -> np.ndarray:
    """Two tanks that drain by Torricelli's law and can overflow; only the lower is measured."""
    y, upper, lower = np.empty_like(u), 1.0, 1.0
    for k, pump in enumerate((1 + 1.5 * lfilter([0.3], [1, -0.7], u)).tolist()):
        y[k], flow = lower, upper**0.5
        upper = min(max(upper + 0.08 * (max(pump, 0) - flow), 0), 1.7)
        lower = min(max(lower + 0.08 * (flow - lower**0.5), 0), 1.5)
    return y


def _friction(u: np.ndarray) -> np.ndarray:
    """The position of a mass on a weak spring, with viscous and dry friction."""
    y, position, speed = np.empty_like(u), 0.0, 0.0
    for k, force in enumerate(u.tolist()):
        y[k] = position
        for _ in range(5):
            speed += 0.04 * (force - 0.5 * speed - 0.25 * math.tanh(speed / 0.02) - 0.2 * position)
            position += 0.04 * speed
    return y


def _wiener_hammerstein(u: np.ndarray) -> np.ndarray:
    """A resonant filter, a one-sided knee such as a diode has, and a second filter."""
    middle = _resonator(u, 0.85, 0.5)
    return _resonator(middle - 0.7 * np.logaddexp(0, 8 * (middle - 0.2)) / 8, 0.8, 0.2)


def _hysteretic(u: np.ndarray) -> np.ndarray:
    """The position of a mass on a Bouc-Wen spring, whose force depends on the way that it came."""
    y, position, speed, memory, h = np.empty_like(u), 0.0, 0.0, 0.0, 0.03
    for k, force in enumerate(u.tolist()):
        y[k] = position
        for _ in range(10):
            speed += h * (force - 0.3 * speed - 0.5 * position - memory)
            position += h * speed
            memory += h * (speed - 1.5 * abs(speed) * memory - 0.5 * speed * abs(memory))
    return y


def _many_modes(u: np.ndarray) -> np.ndarray:
    """Eight lightly damped modes, as a frame or a beam has."""
    return sum((-1) ** k * _resonator(u, 0.985, 0.15 * k**1.3) for k in range(1, 9))


SYSTEMS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "linear": _linear,
    "lightly-damped": lambda u: _resonator(u, 0.985, 0.4),
    "integrating": _integrating,
    "delayed": _delayed,
    "saturating": lambda u: np.clip(_linear(u), -0.45, 0.45),
    "coloured-noise": _linear,
    "hammerstein": lambda u: _linear(np.tanh(2 * u) + 0.8 * u**2),
    "duffing": _duffing,
    "cascade": _cascade,
    "rectified": lambda u: np.abs(0.3 + _resonator(lfilter([0.3], [1, -0.7], u), 0.9, 0.3)),
    "friction": _friction,
    "wiener-hammerstein": _wiener_hammerstein,
    "hysteretic": _hysteretic,
    "many-modes": _many_modes,
}


def generate(
    name: str, n: int = 2000, seed: int = 0, n_test: int = 1000, noise: float = 0.03
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """A training and a test run with columns `t`, `u` and `y`; the test run also has the noise-free `truth`.

    `noise` is the sensor's deviation relative to the output's, and is tripled where it is coloured.
    The test run does not depend on `n`.
    """
    train_rng, test_rng, scale_rng = np.random.default_rng(seed).spawn(3)
    # One sensor serves both runs, whatever their lengths.
    deviation = noise * _run(name, 2000, 0.0, scale_rng)["truth"].std()
    return _run(name, n, deviation, train_rng).drop(columns="truth"), _run(name, n_test, deviation, test_rng)


def task(name: str, n: int = 2000, seed: int = 0) -> Task:
    """The same two runs, to be scored against the noisy output after a warm-up of 50."""
    train, test = generate(name, n, seed)
    return Task(name, [train], [test], ["y"], ["u"], "t", warmup=50)


def _run(name: str, n: int, deviation: float, rng: np.random.Generator) -> pd.DataFrame:
    total = n + _LEAD
    u = np.repeat(rng.uniform(-1, 1, total), rng.integers(1, 12, total))[:total]
    if name == "integrating":
        # An operator would not let the level wander off: take the slow part out of the input.
        u = lfilter([1, -1], [1, -0.99], u)
    error = rng.standard_normal(total)
    if name == "coloured-noise":
        error = 3 * lfilter([np.sqrt(1 - 0.9**2)], [1, -0.9], error)
    u, truth, error = u[_LEAD:], SYSTEMS[name](u)[_LEAD:], error[_LEAD:]
    return pd.DataFrame({"t": np.arange(float(n)), "u": u, "y": truth + deviation * error, "truth": truth})
