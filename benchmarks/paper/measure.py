"""Train each method, and score it on each task that it can do."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import loeve
from benchmarks import ours, protocols
from benchmarks.harness import peer
from benchmarks.peers import Predict, Simulate
from benchmarks.protocols import Task, derivatives
from benchmarks.timing import time_limit, timed

METHODS = {
    "auto": "loeve, default",
    "gibbs": "loeve, `ForwardGibbs`",
    "fokl": "FoKL",
    "sindy": "PySINDy",
    "forest": "Random forest",
    "resnet": "ResNet",
    "oak": "OAK (BoTorch's kernel)",
    "lstm": "LSTM",
    "gru": "GRU",
}
NOISES = (10, 30)
FOKL_SECONDS = 600
# Each change of units is a factor and a shift, by column.
UNITS = {
    "outputs": {"h1": (1e3, 273.15), "h2": (1e-3, -5.0)},
    "inputs": {"u": (250.0, -40.0)},
    "time": {"t": (1 / 3600, 100.0)},
}


def measure(data: Path, name: str) -> dict:
    """Results by task: a list over folds for "tanks" and "derivatives", one score for each epidemic."""
    folds = protocols.tanks_folds(data)
    if name in ("auto", "gibbs"):
        return _loeve(folds, name)
    if name == "fokl":
        return _fokl(folds)
    if name == "sindy":
        fit = peer("sindy").fit
        result = {"tanks": [_free_run(fold, *timed(fit, fold, fourier=True)) for fold in folds]}
        # The cubic library holds the epidemic's true equations; the paper's Fourier terms would only hurt.
        for key, task in _epidemics(NOISES).items():
            result[key] = _free_run(task, *timed(fit, task, smooth=key != "sir"))
        return result
    if name in ("lstm", "gru"):
        fit = peer("recurrent").fit
        return {"tanks": [_free_run(fold, *timed(fit, fold, name), known=fold.warmup) for fold in folds]}
    return {"derivatives": [_static(fold, peer(name).fit_static) for fold in folds]}


def _epidemics(noises: tuple[int, ...]) -> dict[str, Task]:
    return {"sir": protocols.sir()} | {f"sir {noise}": protocols.sir(noise) for noise in noises}


def _free_run(task: Task, simulate: Simulate, fit_seconds: float, known: int = 1) -> dict:
    curves, seconds = timed(simulate, task.blinded(known))
    return {
        "mae": task.mae(curves),
        "mae_by_run": [np.abs(error).mean(axis=0) for error in task.errors(curves)],
        "fit": fit_seconds,
        "run": seconds,
        "curves": curves,
    }


def _static(task: Task, fit: Callable[[pd.DataFrame, pd.DataFrame], Predict]) -> dict:
    return _predictions(task, *timed(fit, *derivatives(task, task.train)))


def _predictions(task: Task, predict: Predict, fit_seconds: float) -> dict:
    X, Y = derivatives(task, task.test)
    predicted, seconds = timed(predict, X)
    error = np.asarray(predicted) - Y.to_numpy()
    return {"mae": 1e4 * np.abs(error).mean(axis=0), "fit": fit_seconds, "run": seconds}


def _fokl(folds: list[Task]) -> dict:
    fit, result = peer("fokl").fit, {"tanks": [], "derivatives": []}
    for fold in folds:
        try:
            with time_limit(FOKL_SECONDS):
                (simulate, predict), seconds = timed(fit, fold)
        except TimeoutError as error:
            return {"note": f"its fit to {fold.name} was {error}"}
        result["tanks"].append(_free_run(fold, simulate, seconds))
        result["derivatives"].append(_predictions(fold, predict, seconds))
    return result


def _loeve(folds: list[Task], name: str) -> dict:
    def method(task: Task) -> Any:
        return "auto" if name == "auto" else ours.paper_method(task.outputs)

    def dynamic(task: Task) -> dict:
        model, seconds = timed(ours.ode, task, method(task))
        # The epidemic's training inputs are constant, so they cannot show how the test inputs are held.
        hold = {"hold": "linear"} if task.hold == "linear" else {}
        lower, upper = ours.bands(model, task, **hold)
        simulate = partial(model.simulate, warmup=1, draws=0, **hold)
        return _free_run(task, lambda runs: [simulate(run).mean for run in runs], seconds) | {
            "terms": [model.n_terms_[output] for output in task.outputs],
            "coverage": task.coverage(lower, upper),
            "width": task.width(lower, upper),
            "lower": lower,
            "upper": upper,
        }

    def static(task: Task) -> dict:
        return _static(
            task, lambda X, Y: loeve.Regressor(method=method(task), random_state=0).fit(X, Y).predict
        )

    # Once untimed, so that no timing includes compilation.
    dynamic(folds[0])
    static(folds[0])
    result = {"tanks": list(map(dynamic, folds)), "derivatives": list(map(static, folds))}
    result |= {key: dynamic(task) for key, task in _epidemics(NOISES if name == "auto" else ()).items()}
    if name == "auto":
        # The second fold is the one whose test pieces come from both records.
        before = np.vstack(result["tanks"][1]["curves"])
        result["units"] = {key: np.abs(_in_units(folds[1], UNITS[key]) - before).max() for key in UNITS}
    return result


def _in_units(task: Task, changes: dict[str, tuple[float, float]]) -> np.ndarray:
    """Fit and simulate in other units, and convert the simulation back."""

    def convert(runs: list[pd.DataFrame]) -> list[pd.DataFrame]:
        return [run.assign(**{name: a * run[name] + b for name, (a, b) in changes.items()}) for run in runs]

    other = replace(task, train=convert(task.train), test=convert(task.test))
    factor, shift = np.transpose([changes.get(name, (1, 0)) for name in task.outputs])
    return (np.vstack(ours.curves(ours.ode(other), other)) - shift) / factor
