"""Lagged models, on difference equations that are known."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from loeve import NARX, DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(scope="module")
def plant(steps):
    """`a` follows u after 7 samples; `b` follows `a`, and v² after 2. Nothing follows w."""

    def log(rows, seed, noise=0.005):
        rng = np.random.default_rng(seed)
        u, v, w = (steps(rows + 30, rng) for _ in range(3))
        a = lfilter([0] * 7 + [0.3], [1, -0.7], u)
        b = lfilter([0, 0.2], [1, -0.6], a) + lfilter([0, 0, 0.4], [1, -0.6], v**2)
        a, b = [a, b] + noise * rng.normal(size=(2, rows + 30))
        return pd.DataFrame({"u": u, "v": v, "w": w, "a": a, "b": b})[30:]

    return log


def test_several_inputs_and_outputs(plant, error):
    model = NARX(["a", "b"], ["u", "v", "w"], delays={"v": 2}, refine=False).fit(
        [plant(400, 0), plant(200, 1)]
    )
    assert error(model, plant(300, 2, 0.0), 20, ["a", "b"]) < 0.05
    assert (model.delays_["u"], model.delays_["v"]) == (7, 2)
    shares = model.sobol(total=True)
    assert shares["share"][[name.startswith("w") for (name,) in shares["inputs"]]].sum() < 1e-3


@pytest.mark.parametrize("delay", [0, 1, 25])
def test_dead_time_is_found_and_reported(steps, delay):
    rng = np.random.default_rng(delay)
    y = lfilter([0] * delay + [0.3], [1, -0.7], u := steps(500, rng)) + 0.005 * rng.normal(size=500)
    model = NARX("y", "u", dt=2.0).fit({"u": u[50:], "y": y[50:]})
    assert model.delays_ == {"u": delay}
    assert f"{delay} sample(s), or {2 * delay} in time" in str(model)


def test_stated_lags_are_used_and_set_the_least_warm_up(plant):
    model = NARX("a", "u", lags=3, delays=7, linear=True).fit(plant(200, 0))
    assert (model.lags_, model.delays_) == (3, {"u": 7})
    with pytest.raises(DataError, match="warmup must be 3 or more"):
        model.simulate(plant(50, 1), warmup=2)


def test_no_inputs():
    y = np.sin(0.3 * np.arange(260))
    simulation = NARX("y").fit({"y": y[:200]}).simulate({"y": y[200:]}, warmup=10)
    np.testing.assert_allclose(simulation.mean[:, 0], y[200:], atol=0.01)


def test_bounds_hold(lag):
    model = NARX("y", "u", bounds={"y": (None, 2.2)}, linear=True).fit(lag())
    simulation = model.simulate(lag(60).assign(u=9.0))
    assert simulation.mean.max() == simulation.upper.max() == 2.2


@pytest.mark.filterwarnings("error")
def test_jitter_is_accepted(lag, error):
    model = NARX("y", "u", "t").fit(lag(jitter=0.05))
    assert error(model, lag(seed=1, jitter=0.05)) < 0.05


def test_uneven_sampling_is_refused_with_the_remedy(lag, lag_models):
    for runs in (lag(jitter=0.45), [lag(), lag(step=0.4)]):
        with pytest.raises(DataError, match=r"even sampling.*Use an ODE"):
            NARX("y", "u", "t").fit(runs)
    for call in (lag_models["narx"].simulate, lag_models["narx"].update):
        with pytest.raises(DataError, match=r"step of 0\.4 where 0\.2"):
            call(lag(step=0.4))


def test_missing_samples_are_reported_and_gaps_not_crossed(lag, lag_models):
    with pytest.warns(DataWarning, match="1 gap"):
        NARX("y", "u", "t", linear=True).fit(lag().drop(100))
    with pytest.warns(DataWarning, match=r"missing before time 20\.2"):
        lag_models["narx"].simulate(lag().drop(100))
    with pytest.raises(DataError, match="gap before time 30"):
        lag_models["narx"].simulate(lag().drop(range(100, 150)))


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"lags": 0}, "lags must be"),
        ({"delays": -1}, "delay must be"),
        ({"delays": {"w": 1}}, "delays names 'w'"),
        ({"lags": 10**6}, "limit"),
        ({"delays": 45}, "Too few rows"),
    ],
    ids=str,
)
def test_bad_settings_are_named_by_fit(lag, settings, message):
    with pytest.raises(ValueError, match=message):
        NARX("y", "u", **settings).fit(lag(50))
