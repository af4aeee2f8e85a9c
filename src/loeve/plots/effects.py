"""How each equation varies with each thing that it depends on."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from loeve.expansion.effects import Effect
from loeve.plots import style

_COLUMNS = 3
_MOST_PANELS = 24


def plot_effects(effects: Sequence[Effect]) -> Figure:
    """Each equation has its own rows of panels, largest effect first, on one scale so that they compare."""
    if not effects:
        return style.notice("The model learnt no dependence on any column.")
    groups: dict[str, list[Effect]] = {effect.equation: [] for effect in effects}
    groups = dict(list(groups.items())[: _MOST_PANELS // _COLUMNS])
    most = _COLUMNS * max(1, _MOST_PANELS // _COLUMNS // len(groups))
    for effect in sorted(effects, key=lambda effect: -np.ptp(effect.mean)):
        if effect.equation in groups and len(groups[effect.equation]) < most:
            groups[effect.equation].append(effect)
    columns = min(_COLUMNS, max(map(len, groups.values())))
    rows = [group[i : i + columns] for group in groups.values() for i in range(0, len(group), columns)]
    figure, axes = style.grid([2.1] * len(rows), columns)
    first: dict[str, Axes] = {}
    for row, panels in zip(rows, axes, strict=True):
        for effect, panel in zip(row, panels, strict=False):
            if first.setdefault(effect.equation, panel) is not panel:
                panel.sharey(first[effect.equation])
            panel.plot(
                effect.x, effect.mean, color=style.MODEL, label="effect, averaged over the other columns"
            )
            panel.fill_between(
                effect.x,
                effect.lower,
                effect.upper,
                color=style.MODEL,
                alpha=0.25,
                lw=0,
                label="credible band",
            )
            style.label(panel, effect.feature, effect.equation if panel is panels[0] else "")
        for spare in panels[len(row) :]:
            spare.set_visible(False)
    if (drawn := sum(map(len, rows))) < len(effects):
        figure.suptitle(f"The largest {drawn} of {len(effects)} effects", fontsize=10)
    style.legend(figure)
    return figure
