"""Logs of plants under feedback, with an unmeasured load."""

from collections.abc import Iterator
from itertools import product

import numpy as np
import pandas as pd
from scipy.signal import lfilter

CONTROLLERS = ("PI", "P", "late PI", "on-off")
MOVES = ("regulating", "set-point moves", "dither")


def loop(
    controller: str = "PI",
    moves: str = "set-point moves",
    seed: int = 0,
    rows: int = 1500,
    poles: tuple[float, float] = (0.95, 0.0),
    gain: float = 2.0,
    noise: float = 0.01,
    load: float = 0.1,
) -> pd.DataFrame:
    """Two lags in series, with `u` held. A slow load with the deviation `load` adds to `u` unseen."""
    rng = np.random.default_rng(seed)
    target = np.repeat(rng.uniform(-0.5, 0.5, rows), rng.integers(60, 160, rows))[:rows] * (moves == MOVES[1])
    dither = 0.1 * rng.choice([-1, 1], rows).repeat(3)[:rows] * (moves == MOVES[2])
    loads = load * lfilter([np.sqrt(1 - 0.98**2)], [1, -0.98], rng.normal(size=rows))
    errors, u, y = noise * rng.normal(size=rows), np.zeros(rows), np.zeros(rows)
    inner = outer = integral = relay = 0.0
    for k in range(rows):
        y[k] = outer + errors[k]
        error = target[k] - y[k - (controller == "late PI")]
        integral += (1 - poles[0]) * error * controller.endswith("PI")
        relay = np.sign(error) if abs(error) > 0.1 else relay
        u[k] = (relay if controller == "on-off" else 2 * (error + integral)) / gain + dither[k]
        inner += (1 - poles[0]) * (gain * (u[k] + loads[k]) - inner)
        outer += (1 - poles[1]) * (inner - outer)
    return pd.DataFrame({"t": np.arange(float(rows)), "u": 40 + u, "y": 50 + y}).round(4)


def loops(seed: int = 0) -> Iterator[tuple[str, str, pd.DataFrame]]:
    """Each controller with each kind of move, on three plants."""
    plants = [((0.95, 0.0), 2.0, 0.01), ((0.9, 0.7), -0.5, 0.002), ((0.8, 0.3), 1.0, 0.03)]
    for number, (controller, moves, (poles, gain, noise)) in enumerate(product(CONTROLLERS, MOVES, plants)):
        yield controller, moves, loop(controller, moves, seed + number, 1500, poles, gain, noise)
