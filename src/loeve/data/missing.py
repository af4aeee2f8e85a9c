"""Arrays (row, column) in which NaN marks a reading that was not taken."""

import numpy as np

from loeve._runtime.arrays import Floats, Ints

_LONGEST_BRIDGE = 4  # Times a column's usual spacing. Over a longer hole, a straight line says nothing.


def is_complete(values: Floats) -> bool:
    return not np.isnan(values).any()


def interpolated(values: Floats, time: Floats | None = None, fallback: Floats | None = None) -> Floats:
    """Straight lines between the readings, and the nearest one beyond them. A column with none takes `fallback`.

    These values are for starting a search from. Nothing is ever scored against them.
    """
    if is_complete(values):
        return values
    places, filled = np.arange(len(values)) if time is None else time, np.array(values)
    for j, known in enumerate(~np.isnan(values.T)):
        if known.any():
            filled[~known, j] = np.interp(places[~known], places[known], values[known, j])
        else:
            filled[:, j] = 0.0 if fallback is None else fallback[j]
    return filled


def spacing(values: Floats) -> Ints:
    """By column: the usual number of rows from one reading to the next."""
    steps = (np.diff(np.flatnonzero(known)) for known in ~np.isnan(values.T))
    return np.array([int(np.median(step)) if len(step) else 1 for step in steps])


def bridged(values: Floats) -> Ints:
    """Whether, in every column, a row holds a reading or lies in a short hole between two."""
    rows, known = np.arange(len(values))[:, None], ~np.isnan(values)
    before = np.maximum.accumulate(np.where(known, rows, -np.inf))
    after = np.minimum.accumulate(np.where(known, rows, np.inf)[::-1])[::-1]
    return np.asarray((after - before <= _LONGEST_BRIDGE * spacing(values)).all(axis=1))


def rows_until_measured(values: Floats) -> int:
    """The fewest first rows that hold a reading of every column that has any."""
    return 1 + int(np.argmax(~np.isnan(values), axis=0).max())
