"""Small measures of one column, which several detectors share."""

import numpy as np

from loeve._runtime.arrays import Floats, Ints


def resolution(values: Floats) -> float:
    """A coarse sensor's step: the smallest change, or the usual one if most readings repeat. Infinite if all do."""
    changes = np.abs(np.diff(values))
    moves = changes[changes > 0]
    return share_below(moves, 0.75 * (2 * len(moves) < len(changes))) if len(moves) else np.inf


def stretches(marked: Ints) -> Ints:
    """(stretch, its start and stop) of the consecutive marked rows."""
    return np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)


def share_below(values: Floats, share: float) -> float:
    """The value under which this share of them lie. It is many times quicker than `np.quantile` on few values."""
    rank = min(int(share * len(values)), len(values) - 1)
    return float(np.partition(values, rank)[rank])


def lagged(values: Floats, lags: range) -> Floats:
    """(row, lag and column). Before the first row, each column holds its first value."""
    rows = np.maximum(np.arange(len(values))[:, None] - np.array(lags, dtype=np.int64), 0)
    return values[rows].reshape(len(values), -1)


def least_squares(gram: Floats, cross: Floats) -> Floats:
    """With just enough ridge for columns that are constant or repeat one another."""
    return np.linalg.solve(gram + np.diag(1e-10 * gram.diagonal() + 1e-30), cross)
