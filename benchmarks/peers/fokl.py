"""FoKL, the package of the paper's authors.

It takes the paper's priors, but scores by BIC and has its pruning off: with pruning, one tanks fold is not
fitted in 18 minutes. Its integrator takes one RK4 step for each sample.
"""

import numpy as np
import pandas as pd
from FoKL import FoKLRoutines
from FoKL.GP_Integrate import GP_Integrate

from benchmarks.peers import Predict, Simulate
from benchmarks.protocols import Task, derivatives
from benchmarks.published import SETTINGS


def fit(task: Task) -> tuple[Simulate, Predict]:
    """Unlike the other peers, this returns the static model too: one slow fit serves both tasks."""
    X, Y = derivatives(task, task.train)
    models = _models(X, Y)
    box = X[task.outputs].agg(["min", "max"]).to_numpy()

    def simulate(run: pd.DataFrame) -> np.ndarray:
        t = run[task.time].to_numpy()
        h = t[1] - t[0]
        _, states = GP_Integrate(
            [model.betas.mean(axis=0) for model in models],
            [model.mtx for model in models],
            _unit(run[task.inputs], X[task.inputs]).squeeze(),
            box,
            models[0].phis,
            0.0,
            h * (len(t) - 1),
            run[task.outputs].to_numpy()[0].copy(),
            h,
            [np.ones(X.shape[1])] * len(models),
        )
        return states.T[: len(t)]

    def predict(rows: pd.DataFrame) -> np.ndarray:
        return np.column_stack([model.evaluate(_unit(rows, X)) for model in models])

    return lambda runs: [simulate(run) for run in runs], predict


def _unit(rows: pd.DataFrame, training: pd.DataFrame) -> np.ndarray:
    """FoKL's splines exist only on the training box, so rows outside it move to its edge."""
    return ((rows - training.min()) / (training.max() - training.min())).clip(0, 1).to_numpy(copy=True)


def _models(X: pd.DataFrame, Y: pd.DataFrame) -> list[FoKLRoutines.FoKL]:
    np.random.seed(0)  # noqa: NPY002 (FoKL draws from the global generator)
    models = []
    for name in Y:
        paper = SETTINGS[name]
        model = FoKLRoutines.FoKL(
            a=paper["a"],
            b=paper["b"],
            atau=paper["a_tau"],
            btau=paper["b_tau"],
            tolerance=paper["tolerance"],
            burnin=paper["burn_in"],
            draws=paper["draws"] - paper["burn_in"],
            way3=paper["interactions"] == 3,
            threshav=0,
            threshstda=0,
            threshstdb=1e9,
            UserWarnings=False,
            ConsoleOutput=False,
        )
        model.fit(X.to_numpy(copy=True), Y[name].to_numpy(copy=True), clean=True)
        models.append(model)
    return models
