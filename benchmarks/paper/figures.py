"""The paper's figures, from stored results. A method that has none is left out."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from PIL import Image

from benchmarks import protocols
from benchmarks.harness import Results
from benchmarks.paper.measure import METHODS

# Fixed beforehand: the middle fold; two sinusoids and a rising ramp, as in the paper.
FOLD, SAMPLES = 2, 600
EPIDEMICS = {14: "B = 1.35 + 0.8 sin 2πt", 18: "B = 4.75 + 3 sin 2πt", 0: "B = 1.35 + min(t, 4)"}


def draw(folder: Path, data: Path, results: Results) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    _save(_basis(), folder / "basis.png")
    if ours := [name for name in ("auto", "gibbs") if name in results]:
        _save(_tanks(protocols.tanks_folds(data)[FOLD].test[0], results, ours), folder / "tanks.png")
        _save(_epidemics(protocols.sir().test, results, ours), folder / "sir.png")


def _basis() -> Figure:
    from loeve.expansion.basis import phi

    figure, x = Figure((8, 4), layout="constrained"), np.linspace(0, 1, 300)
    for order, axes in enumerate(figure.subplots(2, 3, sharex=True).flat, start=1):
        axes.plot(x, phi(order, x))
        axes.set_title(rf"$\varphi_{order}(x)$")
    return figure


def _tanks(run: pd.DataFrame, results: Results, ours: list[str]) -> Figure:
    figure = Figure((9, 0.5 + 2.4 * len(ours)), layout="constrained")
    run = run[:SAMPLES].assign(t=lambda frame: frame["t"] - frame["t"][0])
    for name, row in zip(ours, figure.subplots(len(ours), 2, sharex=True, squeeze=False), strict=True):
        scores = {key: results[key]["tanks"][FOLD] for key in (name, "lstm") if key in results}
        for axes, output in zip(row, ["h1", "h2"], strict=True):
            _panel(axes, run, output, ["h1", "h2"].index(output), scores, 0)
            axes.set(title=_label(name), xlabel="time (s)")
    return figure


def _epidemics(runs: list[pd.DataFrame], results: Results, ours: list[str]) -> Figure:
    figure = Figure((9, 0.5 + 2.4 * len(ours)), layout="constrained")
    for name, row in zip(ours, figure.subplots(len(ours), 3, sharex=True, squeeze=False), strict=True):
        scores = {key: results[key]["sir"] for key in (name, "sindy") if key in results}
        for axes, (index, forcing) in zip(row, EPIDEMICS.items(), strict=True):
            _panel(axes, runs[index], "I", 0, scores, index)
            axes.set(title=f"{_label(name)}\n{forcing}", xlabel="time")
    return figure


def _panel(axes: Axes, run: pd.DataFrame, output: str, column: int, scores: dict, index: int) -> None:
    """Test run `index` with loeve's curve and band, which come first in `scores`, and any peer's curve."""

    def series(score: dict, key: str) -> np.ndarray:
        return np.array(score[key][index])[: len(run), column]

    ours, *peers = scores
    edges = (series(scores[ours], key) for key in ("lower", "upper"))
    axes.fill_between(run["t"], *edges, color="C0", alpha=0.25, linewidth=0, label="95% band")
    axes.plot(run["t"][::5], run[output][::5], "k.", markersize=3, label="test data")
    axes.plot(run["t"], series(scores[ours], "curves"), "C0", linewidth=1.2, label="loeve")
    for name in peers:
        axes.plot(run["t"], series(scores[name], "curves"), "C1--", linewidth=1, label=_label(name))
    axes.set_ylabel(output)


def _label(name: str) -> str:
    return METHODS[name].replace("`", "")


def _save(figure: Figure, path: Path) -> None:
    handles, labels = figure.axes[0].get_legend_handles_labels()
    if handles:
        figure.legend(handles, labels, loc="outside lower center", ncols=len(labels), frameon=False)
    figure.savefig(path, dpi=100)
    # A palette makes the file a third of the size, which matters in a repository.
    Image.open(path).convert("RGB").quantize(128).save(path, optimize=True)
