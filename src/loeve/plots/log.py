"""A file's signals as they were read, one panel each."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from loeve.plots.style import MEASURED, PLAIN, grid, label, shortened, visible_rows

MOST_PANELS = 12
_FEW_POINTS = 60


def plot_log(signals: Mapping[str, pd.Series], time_name: str, title: str, breaks: list[int]) -> Figure:
    """Each series has its time as the index. No line is drawn to the rows in `breaks`."""
    shown = list(signals.items())[:MOST_PANELS]
    figure, axes = grid([1.25] * len(shown), 1, sharex=True)
    for panel, (name, series) in zip(axes[:, 0], shown, strict=True):
        time: Any = series.index.to_numpy()
        time = time / np.timedelta64(1, "s") if time.dtype.kind == "m" else time
        stepped = series.dtype.kind == "O" or series.nunique() <= 2 or len(series) < _FEW_POINTS
        if series.dtype.kind == "O":
            codes, labels = pd.factorize(series)
            values = np.where(codes < 0, np.nan, codes)
            panel.set_yticks(range(len(labels)), [shortened(text, 16) for text in labels], **PLAIN)
        else:
            values = series.to_numpy(dtype=np.float64)
        sparse = 2 * np.isnan(values).sum() >= len(values)
        time, values = (
            np.insert(time, breaks, time[[row - 1 for row in breaks]]),
            np.insert(values, breaks, np.nan),
        )
        rows = visible_rows(values)
        panel.plot(
            time[rows],
            values[rows],
            color=MEASURED,
            linewidth=0.9,
            drawstyle="steps-post" if stepped else "default",
            marker="." if sparse or len(series) < _FEW_POINTS else "",
            markersize=3,
        )
        panel.set_title(shortened(name, 90), loc="left", fontsize=10, **PLAIN)
        if time.dtype.kind == "M":
            panel.xaxis.set_major_formatter(ConciseDateFormatter(AutoDateLocator()))
    label(axes[-1, 0], time_name)
    more = f": the first {len(shown)} of {len(signals):,} signals" * (len(signals) > len(shown))
    figure.suptitle(shortened(title, 60) + more, fontsize=11, **PLAIN)
    return figure
