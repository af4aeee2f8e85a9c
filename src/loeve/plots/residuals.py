"""What is left in the errors: their correlations, and predictions against measurements."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from loeve._runtime.arrays import Floats, Ints
from loeve.plots import style

_MOST_POINTS = 3000


class Correlation(NamedTuple):
    """Between an output's error and an input `lags` rows earlier, or with no input, the error itself."""

    output: str
    input: str | None
    lags: Ints
    values: Floats
    chance: float  # Chance alone keeps 95% of the values within this of zero.


def plot_correlations(correlations: Sequence[Correlation]) -> Figure:
    figure, panels = style.panels(len(correlations))
    for panel, (output, source, lags, values, chance) in zip(panels, correlations, strict=True):
        panel.axhspan(-chance, chance, color="#cfcfcf", alpha=0.6, lw=0, label="within chance (95%)")
        panel.axhline(0, color=style.MEASURED, linewidth=0.6)
        panel.plot(lags, values, ".-", color=style.MODEL, markersize=3, linewidth=1, label="correlation")
        partner = "itself" if source is None else style.shortened(source, 18)
        panel.set_title(f"error of {style.shortened(output, 18)} with {partner}", fontsize=10, **style.PLAIN)
        panel.set_ylim(-1.05, 1.05)
        panel.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        style.label(panel, "lag in rows")
    style.legend(figure)
    return figure


def plot_predictions(
    outputs: Sequence[str], measured: Floats, mean: Floats, lower: Floats, upper: Floats, level: float
) -> Figure:
    """A static model's measurements and its errors, both against its predictions."""
    figure, axes = style.grid([3.0] * len(outputs), 2)
    rows = np.linspace(0, len(mean) - 1, min(len(mean), _MOST_POINTS)).astype(int)
    for index, name in enumerate(style.shortened(output, 18) for output in outputs):
        order = rows[np.argsort(mean[rows, index])]
        y, x, low, high = (values[order, index] for values in (measured, mean, lower, upper))
        for panel, origin, title in zip(axes[index], (0, x), ("measured", "error of"), strict=True):
            panel.plot(x, y - origin, ".", color=style.MEASURED, markersize=2.5, label="measured")
            panel.plot(x, x - origin, color=style.MODEL, linewidth=1.2, label="predicted")
            text = f"{100 * level:g}% band for observations"
            panel.fill_between(
                x, low - origin, high - origin, color=style.MODEL, alpha=0.25, lw=0, label=text
            )
            style.label(panel, f"predicted {name}", f"{title} {name}")
    style.legend(figure)
    return figure
