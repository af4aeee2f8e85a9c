"""A bounded sample of the runs, brought to one place for detectors that need rows rather than sums."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from loeve._runtime.parts import Parts
from loeve.data.run import Run


def windows(parts: Parts, lengths: Sequence[int], count: int, rows: int) -> list[Run]:
    """Up to `count` stretches of at most `rows` rows, spread evenly over the log and in its order."""
    places = [(index, start) for index, length in enumerate(lengths) for start in _starts(length, rows)]
    wanted: list[list[int]] = [[] for _ in lengths]
    for choice in np.unique(np.linspace(0, len(places) - 1, count).round().astype(int)):
        wanted[places[choice][0]].append(places[choice][1])
    return [window for some in parts.map(partial(_cut, rows), wanted) for window in some]


def _starts(length: int, rows: int) -> range:
    return range(0, max(length - rows // 2, 1), rows)


def _cut(rows: int, run: Run, starts: list[int]) -> list[Run]:
    return [run.piece(start, start + rows) for start in starts]
