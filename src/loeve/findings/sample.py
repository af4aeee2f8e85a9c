"""Bounded samples of the runs, for detectors that need rows rather than sums."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from loeve._runtime.parts import Parts
from loeve.data.run import Run


def windows(parts: Parts, lengths: Sequence[int], count: int, rows: int) -> list[Run]:
    """Up to `count` stretches of at most `rows` rows, spread evenly over the log and in its order."""
    spans = [
        (index, start, start + rows)
        for index, length in enumerate(lengths)
        for start in range(0, max(length - rows // 2, 1), rows)
    ]
    chosen = np.unique(np.linspace(0, len(spans) - 1, count).round().astype(int))
    return cut_out(parts, len(lengths), [spans[choice] for choice in chosen])


def cut_out(
    parts: Parts, count: int, spans: Sequence[tuple[int, ...]], function: Callable[..., Any] = Run.piece
) -> list[Any]:
    """`function(run, *rest)` for each span (run's index, *rest), where that run is. There are `count` runs."""
    wanted: list[list[Sequence[int]]] = [[] for _ in range(count)]
    for index, *rest in spans:
        wanted[index].append(rest)
    return [result for some in parts.map(partial(_each, function), wanted) for result in some]


def _each(function: Callable[..., Any], run: Run, spans: list[Sequence[int]]) -> list[Any]:
    return [function(run, *span) for span in spans]
