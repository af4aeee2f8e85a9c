"""A fitted system that runs away from its data, because it has a growing mode wherever the data lies.

An integrator drifts off too, but its mode does not grow. Chaos grows in some places only, and stays in range.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from loeve._runtime.arrays import Floats
from loeve.data.run import Run
from loeve.findings.trials import Trials
from loeve.linear.plant import Plant
from loeve.linear.tangent import Tangent
from loeve.systems.initial_state import completed
from loeve.systems.stepping import linearise

_TRIED_ROWS = 500  # A shorter run is repeated, to give a runaway time to show.
_POINTS = 12
_EVERYWHERE = 0.8  # The share of the points at which a mode must grow.
_GROWTH = 3.0  # In powers of e over the longest run. An integrator's estimated pole errs by less.


def instability(trials: Trials, names: Sequence[str]) -> Iterator[str]:
    survey, run = trials.training.survey, trials.example
    if not (escaped := _escaped(trials, run)).any():
        return
    rate = float(np.quantile(_growth_rates(trials, run), 1 - _EVERYWHERE))
    if rate * survey.step * max(survey.lengths) > _GROWTH:
        cause = (
            "The plant seems to be unstable, and held in place by feedback."
            if trials.training.feedback
            else "Either the plant is unstable and was held in place, or the fit is wrong."
        )
        yield (
            f"Unstable: the model of {names[int(escaped.argmax())]} has a growing mode throughout the log, which "
            f"doubles about every {np.log(2) / rate:.3g} in time, so free runs leave the data. {cause} The model "
            "was kept. Judge and use it over short horizons (forecast, --horizon), or with its controller."
        )


def _escaped(trials: Trials, run: Run) -> Floats:
    """By output: how many widths of its range, beyond the first, a free run strays outside it."""
    rows, outputs = max(len(run), _TRIED_ROWS), trials.system.n_outputs
    time = run.time[0] + np.append(0, np.cumsum(np.resize(np.diff(run.time), rows - 1)))
    inputs = np.pad(run.inputs, ((0, rows - len(run)), (0, 0)), mode="wrap")
    path = trials.simulator.outputs(time, inputs, run.outputs[: trials.simulator.warm_up(run)])
    return np.maximum(
        trials.training.survey.signals.box.distance_outside(path, slice(outputs)).max(axis=0) - 1, 0
    )


def _growth_rates(trials: Trials, run: Run) -> Floats:
    """Of the fastest-growing mode, at points along the run, per unit of time."""
    system, survey = trials.system, trials.training.survey
    drive, values = system.drive(run.inputs), completed(system, run.outputs)
    if system.n_equations > system.n_outputs:
        hidden = trials.estimator.filter(system, run.time, drive, run.outputs, len(run), several=False).hidden
        values = np.hstack([values, hidden])
    rows = np.linspace(len(run) // 10, len(run) - 1, _POINTS).astype(np.int64)
    sources = np.hstack([system.states(values, rows), drive[rows]])
    jacobians = np.zeros((len(rows), system.n_equations, sources.shape[1]))
    linearise(system.arrays, system.expansion.mean, sources, np.empty(jacobians.shape[:2]), jacobians)
    plant, free = Plant(system, survey.signals, survey.step, 0.0), np.zeros(system.n_equations, dtype=bool)
    poles = np.linalg.eigvals(
        [Tangent(plant, jacobian, free).matrices.F for jacobian in np.nan_to_num(jacobians)]
    )
    return (np.log(np.abs(poles) + 1e-300) / survey.step if system.depth else poles.real).max(axis=1)
