"""Where the training data lay, and where other data goes."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter

from loeve._runtime.arrays import Floats, Ints
from loeve.plots import style


class Occupancy(NamedTuple):
    name: str
    edges: Floats  # Of equal bins over the training range.
    counts: Ints  # Training rows in each bin.
    thin: Ints  # By bin: whether it holds too few rows to trust.
    values: Floats  # The column in the data that the model is being judged on.


def plot_occupancy(columns: Sequence[Occupancy], compare: bool) -> Figure:
    """With `compare`, the judged data is drawn over the training data."""
    figure, panels = style.panels(len(columns))
    for panel, (name, edges, counts, thin, values) in zip(panels, columns, strict=True):
        panel.stairs(
            counts / counts.sum(), edges, fill=True, color=style.MODEL, alpha=0.5, label="training data"
        )
        for start, stop in np.flatnonzero(np.diff(thin, prepend=False, append=False)).reshape(-1, 2):
            panel.axvspan(
                edges[start], edges[stop], color=style.ALERT, alpha=0.15, lw=0, label="thin or absent"
            )
        if compare:
            below, above = _beyond(edges, edges[0] - values.min()), _beyond(edges, values.max() - edges[-1])
            wide = np.concatenate([edges[0] - below[::-1], edges, edges[-1] + above])
            shares = np.histogram(values, wide)[0] / len(values)
            panel.stairs(shares, wide, color=style.MEASURED, label="data in this report")
            for side in (wide[: len(below) + 1], wide[-len(above) - 1 :]):
                if len(side) > 1:
                    panel.axvspan(
                        side[0], side[-1], color=style.ALERT, alpha=0.15, lw=0, label="thin or absent"
                    )
        panel.yaxis.set_major_formatter(PercentFormatter(1, 0))
        panel.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
        style.label(panel, name, "share of rows")
    style.legend(figure)
    return figure


def _beyond(edges: Floats, distance: float) -> Floats:
    """The offsets of further edges that reach `distance` past one end. Far data gets wider bins, not more."""
    width = max(edges[1] - edges[0], distance / len(edges))
    return width * np.arange(1, np.ceil(max(distance, 0) / width) + 1)
