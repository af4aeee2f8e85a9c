"""Logs of systems whose equations are known, and a few models fitted once."""

import numpy as np
import pandas as pd
import pytest

import loeve


def _steps(rows, rng):
    return np.repeat(rng.uniform(-1, 1, rows), rng.integers(2, 12, rows))[:rows]


def _lag(rows=300, seed=0, noise=0.01, step=0.2, jitter=0.0, gain=2.0):
    """y' = gain·u − y, solved exactly with u held. `truth` is y without the noise."""
    rng = np.random.default_rng(seed)
    t, u, y = (
        step * (np.arange(rows) + jitter * rng.uniform(-1, 1, rows)),
        _steps(rows, rng),
        [rng.uniform(-1, 1)],
    )
    for h, level in zip(np.diff(t), gain * u, strict=False):
        y.append(level + (y[-1] - level) * np.exp(-h))
    return pd.DataFrame({"t": t, "u": u, "y": y + noise * rng.normal(size=rows), "truth": y})


def _error(model, run, warmup=None, truth="truth"):
    """The free run's root mean square error, over the deviation of the truth."""
    wanted = run[truth].to_numpy().reshape(len(run), -1)
    errors = (model.simulate(run, warmup, draws=0).mean - wanted) / wanted.std(axis=0)
    return np.sqrt(np.mean(errors**2))


@pytest.fixture(scope="session")
def steps():
    return _steps


@pytest.fixture(scope="session")
def lag():
    return _lag


@pytest.fixture(scope="session")
def error():
    return _error


@pytest.fixture(scope="session")
def lag_models():
    """One of each kind. Tests copy a model before they change it."""
    columns = {"outputs": "y", "inputs": "u", "time": "t"}
    models = {
        "ode": loeve.ODE(**columns, refine=False),
        "refined": loeve.ODE(**columns, refine=True, known={"y": "-0.5*y"}, bounds={"y": (-50, None)}),
        "gibbs": loeve.ODE(**columns, method={"y": loeve.ForwardGibbs(tolerance=2)}),
        "hidden": loeve.ODE(**columns, hidden=1, linear=True),
        "narx": loeve.NARX(**columns),
    }
    return {name: model.fit(_lag()) for name, model in models.items()}


@pytest.fixture(params=["ode", "refined", "gibbs", "hidden", "narx"])
def dynamic(request, lag_models):
    return lag_models[request.param]
