"""An angle that wraps is unwrapped for the fit, and wrapped again in the results."""

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

import loeve
from loeve import NARX, ODE, DataWarning

pytestmark = pytest.mark.filterwarnings("ignore:Wrapping")


def motor(seed, low=-np.pi, period=2 * np.pi, rows=500, bias=0.5):
    rng = np.random.default_rng(seed)
    volts = np.repeat(rng.uniform(-1, 1, rows), rng.integers(5, 30, rows))[:rows] + bias
    speed = lfilter([0, 0.2], [1, -0.8], volts)
    angle = rng.uniform(0, 6) + lfilter([0.1, 0.1], [1, -1], speed) + 0.003 * rng.normal(size=rows)
    wrapped = low + (angle * period / (2 * np.pi) - low) % period
    return pd.DataFrame({"volts": volts, "angle": wrapped, "speed": speed + 0.003 * rng.normal(size=rows)})


@pytest.mark.parametrize(("low", "period"), [(-np.pi, 2 * np.pi), (0, 2 * np.pi), (-180, 360), (0, 360)])
def test_a_wrapping_angle_is_handled(words, tmp_path, low, period):
    with pytest.warns(DataWarning, match="Wrapping: 'angle' .* rows"):
        model = ODE(["angle", "speed"], "volts", linear=True).fit(motor(0, low, period))
    assert words(model) == ["Wrapping"]
    model.save(tmp_path / "motor.loeve")
    model, test = loeve.load(tmp_path / "motor.loeve"), motor(1, low, period)
    sim = model.simulate(test, warmup=10)
    assert ((low <= sim.mean[:, 0]) & (sim.mean[:, 0] <= low + period)).all()
    assert np.median(np.abs(sim.mean[:, 0] - test["angle"])) < 0.01 * period
    assert (sim.lower <= sim.mean).all()
    assert loeve.validate(model, test, horizon=5)["rmse"][0] < 0.005 * period
    assert loeve.validate(model.update(motor(2, low, period)), test)["rmse"][0] < 0.01 * period


def test_runs_that_start_on_either_side_of_the_wrap_share_a_turn(oven):
    def heading(seed):
        log = oven(300, seed)
        log.loc[0, "y"] = 20 + 0.01 * (-1) ** seed
        return log.assign(y=10 * (log["y"] - 20) % 360)

    model = NARX("y", "u", "t", linear=True).fit([heading(0), heading(1)])
    assert model.held_out_["baseline_rmse"].item() < 20
    assert loeve.validate(model, [heading(2), heading(3)])["rmse"].item() < 0.3


def test_steps_of_nearly_a_turn_are_no_wrap(oven, words):
    log = oven()
    for u in (2.9 * np.sign(log["u"]), 2 * log["u"], 3.1 * log["u"]):
        static = log.assign(u=u, y=u + log["y"] - log["truth"])
        assert not words(NARX("y", "u", "t", linear=True, refine=False).fit(static))
