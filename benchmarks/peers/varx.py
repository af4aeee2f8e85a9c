"""A linear ARX model of several inputs and outputs, with a constant, by least squares, iterated some rows ahead."""

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from benchmarks.protocols import Task

ORDERS = (1, 2, 3, 5, 8, 12, 20, 30)
_MOST_REGRESSORS = 400


def orders(task: Task) -> list[int]:
    """Those that leave at least two rows to a regressor."""
    most = min(_MOST_REGRESSORS, sum(map(len, task.train)) // 2)
    return [order for order in ORDERS if order * len(task.outputs + task.inputs) <= most]


def forecasts(task: Task, order: int, horizon: int) -> list[np.ndarray]:
    """For each test run, row k from the outputs up to row k - horizon. A missing output keeps its last value."""
    names, outputs = task.outputs + task.inputs, len(task.outputs)
    everything = pd.concat(task.train)[names]
    mean, deviation = everything.mean().to_numpy(), everything.std().replace(0, 1).to_numpy()

    def windows(run: pd.DataFrame, rows: int, padding: int = 0) -> np.ndarray:
        """(window, row, column)"""
        values = np.pad((run[names].to_numpy() - mean) / deviation, ((padding, 0), (0, 0)), "edge")
        return sliding_window_view(values, rows, axis=0).transpose(0, 2, 1).copy()

    def regressors(window: np.ndarray) -> np.ndarray:
        past = window[:, :-1].reshape(len(window), -1)
        return np.hstack([past, window[:, -1, outputs:], np.ones((len(window), 1))])

    seen = np.vstack([windows(run, order + 1) for run in task.train if len(run) > order])
    seen = seen[np.isfinite(seen).all(axis=(1, 2))]
    weights = np.linalg.lstsq(regressors(seen), seen[:, -1, :outputs], rcond=1e-9)[0]
    curves = []
    for run in task.test:
        ahead = windows(run.ffill().bfill(), order + horizon, order + horizon - 1)
        for step in range(horizon):
            ahead[:, order + step, :outputs] = regressors(ahead[:, step : order + step + 1]) @ weights
        curves.append(ahead[:, -1, :outputs] * deviation[:outputs] + mean[:outputs])
    return curves
