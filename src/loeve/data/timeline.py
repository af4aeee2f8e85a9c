"""One time axis for signals that were sampled at different times."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from loeve._runtime.arrays import Ints
from loeve._runtime.limits import MAX_JOINED_VALUES, check_limit

_ROUNDING = 1e-6  # Of a step: 3 × 0.1 and 30 × 0.01 are one time.
# A logger that polls its signals in turn stamps one scan's readings within this share of the step.
_SCAN = 0.2


def check_size(rows: int, columns: int, remedy: str) -> None:
    check_limit("Rows × columns of the joined table", rows * columns, MAX_JOINED_VALUES, remedy)


def common_times(clocks: Sequence[NDArray[Any]]) -> tuple[NDArray[Any], list[Ints]]:
    """Every time of `clocks` once and in order, and the rows at which each clock's times stand."""
    every = np.concatenate(clocks)
    order = np.argsort(every, kind="stable")  # Merges sorted stretches in linear time.
    steps = np.diff(every[order])
    new = steps > (_ROUNDING * _finest_step(clocks) if every.dtype.kind == "f" else steps.dtype.type(0))
    rows = np.empty(len(every), dtype=np.intp)
    rows[order] = np.cumsum(np.append(0, new))
    return every[order[np.append(True, new)]], np.split(rows, np.cumsum([len(c) for c in clocks[:-1]]))


def as_scans(grid: NDArray[Any], places: list[Ints]) -> tuple[NDArray[Any], list[Ints]] | None:
    """One row for each scan, at its first time, if the signals were read in turn and then left for a while."""
    within = _SCAN * _finest_step([grid[rows] for rows in places])
    starts = np.append(True, np.diff(grid) > within)
    scans = np.cumsum(starts) - 1
    merged = [scans[rows] for rows in places]
    # By chance, signals with rates of their own would put few of their samples so close together.
    if 3 * starts.sum() > 2 * len(grid) or (grid - grid[starts][scans]).max() > within:
        return None
    return None if any((np.diff(rows) == 0).any() for rows in merged) else (grid[starts], merged)


def _finest_step(clocks: Sequence[NDArray[Any]]) -> float:
    return min((abs(float(np.median(np.diff(clock)))) for clock in clocks if len(clock) > 1), default=0.0)
