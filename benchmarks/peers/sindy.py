"""PySINDy, with the paper's optimiser and the library that serves each system best."""

import numpy as np
import pandas as pd
import pysindy as ps
from scipy.signal import savgol_coeffs, savgol_filter

from benchmarks.peers import Simulate
from benchmarks.protocols import Task


def model(
    task: Task,
    degree: int = 3,
    fourier: bool = False,
    threshold: float = 1e-4,
    smooth: bool = False,
    order: int = 2,
) -> ps.SINDy:
    """Fit on differences of the given `order`, smoothed first for noisy data."""
    library = ps.PolynomialLibrary(degree)
    if smooth:
        differences = ps.SmoothedFiniteDifference(smoother_kws={"window_length": _window(task)}, order=order)
    else:
        differences = ps.FiniteDifference(order=order)
    sindy = ps.SINDy(
        optimizer=ps.STLSQ(threshold=threshold, alpha=0.05),
        feature_library=library + ps.FourierLibrary() if fourier else library,
        differentiation_method=differences,
    )
    x, t, u = ([run[key].to_numpy() for run in task.train] for key in (task.outputs, task.time, task.inputs))
    return sindy.fit(x, t=t, u=u if task.inputs else None)


def fit(task: Task, **settings: float) -> Simulate:
    """Simulate by RK4 on `predict`, as the paper does: it honours the hold and is quicker than `simulate`."""
    sindy = model(task, **settings)

    def rates(x: np.ndarray, u: np.ndarray) -> np.ndarray:
        # PySINDy rejects a state that has blown up; an absurd finite one scores as the failure it is.
        return np.asarray(sindy.predict(np.clip(x, -1e9, 1e9), u=u if task.inputs else None))

    def together(runs: list[pd.DataFrame]) -> list[np.ndarray]:
        t, u = (np.stack([run[key].to_numpy() for run in runs], axis=1) for key in ([task.time], task.inputs))
        states = [np.array([run[task.outputs].to_numpy()[0] for run in runs])]
        for k, h in enumerate(np.diff(t, axis=0)):
            x, end = states[-1], u[k + 1] if task.hold == "linear" else u[k]
            k1 = rates(x, u[k])
            k2 = rates(x + h / 2 * k1, (u[k] + end) / 2)
            k3 = rates(x + h / 2 * k2, (u[k] + end) / 2)
            states.append(x + h / 6 * (k1 + 2 * (k2 + k3) + rates(x + h * k3, end)))
        return list(np.stack(states, axis=1))

    def simulate(runs: list[pd.DataFrame]) -> list[np.ndarray]:
        if len({len(run) for run in runs}) == 1:
            return together(runs)
        return [together([run])[0] for run in runs]

    return simulate


def own_simulation(sindy: ps.SINDy, task: Task, run: pd.DataFrame) -> np.ndarray:
    """PySINDy's `simulate` with inputs held, at a tolerance far looser, and so faster, than its 1e-12."""
    t, u = run[task.time].to_numpy(), run[task.inputs].to_numpy()
    return sindy.simulate(
        run[task.outputs].to_numpy()[0],
        t,
        u=lambda now: u[np.searchsorted(t, now, side="right") - 1],
        integrator_kws={"method": "LSODA", "rtol": 1e-4, "atol": 1e-6},
    )


def _window(task: Task) -> int:
    """The length of PySINDy's cubic smoother that best predicts each training sample from its neighbours."""
    runs = [run[task.outputs].to_numpy() for run in task.train]

    def error(window: int) -> float:
        residuals = np.vstack([x - savgol_filter(x, window, 3, axis=0) for x in runs])
        return np.mean(residuals**2) / (1 - savgol_coeffs(window, 3)[window // 2]) ** 2

    return min(range(5, 103, 2), key=error)
