"""A free run with its band, against the measurements."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from loeve._runtime.arrays import Floats, Ints
from loeve.data.curves import Curves
from loeve.data.run import gap_rows
from loeve.data.units import labelled
from loeve.plots import style

_TITLES = {
    "extrapolated": "The simulation leaves what the training data covered",
    "diverged": "The simulation diverged",
}
_BANDS = {"observation": "observations", "mean": "the mean"}


def plot_simulation(sim: Curves, shown: Sequence[int] | None = None) -> Figure:
    """A panel for each output, or those `shown`. If it was measured, a strip below magnifies the error and the band."""
    shown = range(len(sim.outputs)) if shown is None else shown
    strips = bool(np.isfinite((sim.measured - sim.mean)[sim.warmup :]).any())
    heights = [2.0, 1.0] if strips else [2.3]
    figure, axes = style.grid(heights * len(shown), 1, sharex=True)
    timed = np.isfinite(sim.time)
    x, x_name, breaks = _abscissa(sim, timed)
    x = np.insert(x, breaks, x[breaks])
    for index, panels in zip(shown, axes.reshape(-1, len(heights)), strict=True):
        name = labelled(sim.outputs[index], sim.units)
        curves = [
            np.insert(values[timed, index], breaks, np.nan)
            for values in (sim.measured, sim.mean, sim.lower, sim.upper)
            if values is not None
        ]
        for panel, origin, title in zip(panels, (0.0, curves[1]), (name, "error"), strict=False):
            shifted = [curve - origin for curve in curves]
            rows = style.visible_rows(*shifted)
            _draw(panel, sim, x[rows], *(curve[rows] for curve in shifted))
            style.label(panel, "", title)
            if sim.warmup > 1:
                ends = x[np.isfinite(curves[1])][[0, sim.warmup - 1]]
                panel.axvspan(*ends, color=style.FAINT, zorder=0, label="warm-up")
        if sim.status == "diverged":
            style.keep_near(panels[0], curves[0])
    axes[-1, 0].set_xlabel(style.shortened(x_name), **style.PLAIN)
    figure.align_ylabels()
    if sim.status in _TITLES:
        figure.suptitle(_TITLES[sim.status], color=style.ALERT, fontsize=10)
    style.legend(figure)
    return figure


def _abscissa(sim: Curves, timed: Ints) -> tuple[Floats, str, Ints]:
    """The horizontal values, their name, and the rows that no line may lead to."""
    time = sim.time[timed]
    if len(restarts := np.flatnonzero(np.diff(time) < 0) + 1):
        return np.flatnonzero(timed) + 1.0, "row", restarts  # Experiments would lie on top of one another.
    distinct = np.unique(time)
    return time, labelled(sim.time_name, sim.units), np.searchsorted(time, distinct[gap_rows(distinct)])


def _draw(axes: Axes, sim: Curves, x: Floats, measured: Floats, mean: Floats, *band: Floats) -> None:
    if known := np.isfinite(measured).sum():
        size = 3.0 if known < 500 else 1.4
        axes.plot(x, measured, ".", color=style.MEASURED, markersize=size, label="measured", rasterized=True)
    axes.plot(x, mean, color=style.MODEL, linewidth=1.3 if len(x) < 3000 else 0.8, label="simulated")
    if band:
        text = f"{100 * sim.level:g}% band for {_BANDS[sim.kind]}"
        axes.fill_between(x, band[0], band[1], color=style.MODEL, alpha=0.25, linewidth=0, label=text)
        style.keep_near(axes, np.append(measured, mean), 3.0)
    axes.margins(x=0.01)
