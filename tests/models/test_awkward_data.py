"""Awkward but ordinary logs give a usable model of every kind, with no private error or numerical warning."""

from functools import partial

import numpy as np
import pytest

import loeve
from loeve import NARX, ODE, DataWarning

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::loeve.DataWarning")

KINDS = {
    "ode": ODE,
    "ode gibbs": partial(ODE, method="gibbs"),
    "hidden": partial(ODE, hidden=1, linear=True),
    "narx": NARX,
    "narx gibbs": partial(NARX, method="gibbs"),
}
# Each makes a list of runs, and gives the error that the default ODE and NARX must stay under.
LOGS = {
    "constant input": (lambda lag: [lag(60, gain=0.0).assign(u=3.0)], None),
    "constant output": (lambda lag: [lag(60).assign(y=7.0)], None),
    "all zero": (lambda lag: [lag(60).assign(u=0.0, y=0.0)], None),
    "ten rows": (lambda lag: [lag(10)], None),
    "twenty rows": (lambda lag: [lag(20)], 0.3),
    "five-row runs": (lambda lag: [lag(5, seed) for seed in range(9)], 0.1),
    "a two-row run": (lambda lag: [lag(60), lag(2, 1)], 0.1),
    "huge offsets": (lambda lag: [lag(60) + np.array([1.7e9, 1e6, 1e9, 1e9])], 0.05),
    "tiny units": (lambda lag: [lag(60) * 1e-12], 0.05),
    "no noise": (lambda lag: [lag(60, noise=0.0)], 0.01),
    "pure noise": (lambda lag: [lag(60, noise=1.0, gain=0.0)], None),
    "a ramp": (lambda lag: [lag(60).assign(y=np.arange(60.0))], None),
    "on and off": (lambda lag: [lag(60).assign(u=lambda r: r["u"] > 0, y=lambda r: r["y"].round())], None),
}


def assert_usable(model, runs, folder):
    warmup = min(model.warmup_, len(runs[0]))
    simulation = model.simulate(runs[0], warmup)
    assert np.isfinite(simulation.to_frame()).all(axis=None)
    assert (simulation.lower <= simulation.upper).all()
    model.save(folder / "model.loeve")
    loaded = loeve.load(folder / "model.loeve")
    assert str(loaded) == str(model)
    assert "nan" not in str(model)
    assert np.isfinite(loaded.update(runs).simulate(runs[0], warmup).upper).all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("log", LOGS)
def test_every_kind_copes(lag, error, tmp_path, kind, log):
    runs, worst = LOGS[log][0](lag), LOGS[log][1]
    model = KINDS[kind]("y", "u", "t").fit(runs)
    assert_usable(model, runs, tmp_path)
    if worst and kind in ("ode", "narx"):
        assert np.median([error(model, run) for run in runs if len(run) > 2]) < worst


@pytest.mark.parametrize("log", ["constant output", "all zero", "ten rows", "five-row runs"])
def test_identify_copes(lag, tmp_path, log):
    runs = LOGS[log][0](lag)
    assert_usable(loeve.identify(runs, "y", "u", "t", progress=False), runs, tmp_path)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("max_terms", [1, 4])
def test_a_tiny_budget_of_terms_still_gives_a_model(lag, tmp_path, kind, max_terms):
    model = KINDS[kind]("y", "u", "t", max_terms=max_terms).fit(lag(80))
    assert_usable(model, [lag(80)], tmp_path)
    if "gibbs" in kind:
        assert model.n_terms_["y"] <= max_terms


@pytest.mark.parametrize("kind", [ODE, NARX])
def test_constant_and_repeated_columns_do_no_harm(lag, kind):
    run = lag().assign(level=7.0, valve=1.0, copy=lambda run: run["u"])
    model = kind(["y", "level"], ["u", "valve", "copy"], "t").fit(run)
    assert "'valve' is constant" in str(model)
    np.testing.assert_allclose(model.simulate(run).mean, run[["truth", "level"]], atol=0.05)
    assert model.simulate(run.assign(valve=2.0)).status == "extrapolated"


@pytest.mark.parametrize("kind", [ODE, NARX])
def test_a_model_that_is_no_better_than_a_constant_says_so(lag, kind):
    with pytest.warns(DataWarning, match="'y' are no better than a constant"):
        model = kind("y", "u", "t").fit(lag(60, noise=1.0, gain=0.0))
    assert "no better than a constant" in str(model)
