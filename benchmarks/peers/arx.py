"""A linear ARX model with a constant, by least squares, for one input and one output.

Its two orders and its delay are those with the least free-run error on the last 30% of the training runs.
"""

from itertools import product

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter, lfiltic

from benchmarks.peers import Simulate
from benchmarks.protocols import Task

ORDERS = (1, 2, 3, 4, 6, 8, 10, 15, 20, 30)
DELAYS = (0, 1, 2, 4, 6, 8, 10, 12, 16)


def fit(task: Task) -> Simulate:
    split = task.held_out()
    memory = min(task.warmup, max(ORDERS), min(map(len, split.train)) // 4)
    candidates = [(a, b, d) for a, b, d in product(ORDERS, ORDERS, DELAYS) if max(a, d + b - 1) <= memory]
    factor = _factor(split.train, memory)

    def error(orders: tuple[int, int, int]) -> float:
        with np.errstate(all="ignore"):
            value = split.rmse(_solve(factor, orders, task.warmup)(split.test)).mean()
        return value if np.isfinite(value) else np.inf

    return _solve(_factor(task.train, memory), min(candidates, key=error), task.warmup)


def _factor(runs: list[pd.DataFrame], memory: int) -> np.ndarray:
    """R of the QR factors of [y lags 0.., u lags 0.., 1], which serves every choice of orders."""
    lagged = np.vstack(
        [
            np.hstack([sliding_window_view(run[c].to_numpy(), memory + 1)[:, ::-1] for c in "yu"])
            for run in runs
        ]
    )
    return np.linalg.qr(np.column_stack([lagged, np.ones(len(lagged))]), mode="r")


def _solve(factor: np.ndarray, orders: tuple[int, int, int], warmup: int) -> Simulate:
    na, nb, delay = orders
    first_input = factor.shape[1] // 2 + delay
    columns = [*range(1, na + 1), *range(first_input, first_input + nb), -1]
    theta = np.linalg.lstsq(factor[:, columns], factor[:, 0], rcond=None)[0]
    poles, zeros = np.r_[1, -theta[:na]], np.r_[np.zeros(delay), theta[na:-1]]

    def simulate(run: pd.DataFrame) -> np.ndarray:
        known = run["y"].to_numpy()[:warmup]
        drive = np.convolve(run["u"], zeros)[warmup : len(run)] + theta[-1]
        return np.r_[known, lfilter([1], poles, drive, zi=lfiltic([1], poles, known[::-1]))[0]]

    return lambda runs: [simulate(run) for run in runs]
