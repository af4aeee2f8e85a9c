"""A free run with its band, against the measurements."""

from typing import TYPE_CHECKING

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from loeve._runtime.arrays import Floats
from loeve.data.run import gap_rows
from loeve.plots import style

if TYPE_CHECKING:
    from loeve.models.simulation import Simulation

_TITLES = {
    "extrapolated": "The simulation leaves what the training data covered",
    "diverged": "The simulation diverged",
}
_BANDS = {"observation": "observations", "mean": "the mean"}


def plot_simulation(sim: "Simulation") -> Figure:
    """One panel for each output."""
    figure, axes = style.grid(len(sim.outputs), 1, 2.3, sharex=True)
    timed = np.isfinite(sim.time)
    x, x_name = sim.time[timed], sim.time_name
    steps = np.diff(x)
    if (steps < 0).any():  # Several experiments, which would be drawn on top of one another.
        x, x_name, breaks = np.flatnonzero(timed) + 1.0, "row", np.flatnonzero(steps < 0) + 1
    else:
        distinct = np.unique(x)
        breaks = np.searchsorted(x, distinct[gap_rows(distinct)])
    x = np.insert(x, breaks, x[breaks])
    for index, (panel, name) in enumerate(zip(axes[:, 0], sim.outputs, strict=True)):
        curves = [
            np.insert(values[timed, index], breaks, np.nan)
            for values in (sim.measured, sim.mean, sim.lower, sim.upper)
            if values is not None
        ]
        rows = style.visible_rows(*curves)
        _draw(panel, sim, x[rows], *(curve[rows] for curve in curves))
        style.label(panel, x_name if index == len(sim.outputs) - 1 else "", name)
        if sim.warmup > 1:
            panel.axvspan(x[0], x[min(sim.warmup, len(x)) - 1], color=style.FAINT, zorder=0, label="warm-up")
    if sim.status in _TITLES:
        figure.suptitle(_TITLES[sim.status], color=style.ALERT, fontsize=10)
    style.legend(figure)
    return figure


def _draw(axes: Axes, sim: "Simulation", x: Floats, measured: Floats, mean: Floats, *band: Floats) -> None:
    known = np.isfinite(measured)
    if known.any():
        size = 3.0 if known.sum() < 300 else 1.6
        axes.plot(x, measured, ".", color=style.MEASURED, markersize=size, label="measured", rasterized=True)
    axes.plot(x, mean, color=style.MODEL, linewidth=1.2, label="simulated")
    if band:
        text = f"{100 * sim.level:g}% band for {_BANDS[sim.kind]}"
        axes.fill_between(x, band[0], band[1], color=style.MODEL, alpha=0.25, linewidth=0, label=text)
    axes.margins(x=0.01)
    # A runaway curve or band must not flatten the part that means something.
    trusted = (
        measured[known] if sim.status == "diverged" else np.append(measured[known], mean[np.isfinite(mean)])
    )
    if len(trusted) and (span := np.ptp(trusted)) > 0:
        low, high = axes.get_ylim()
        axes.set_ylim(max(low, trusted.min() - span), min(high, trusted.max() + span))
