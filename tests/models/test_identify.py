"""Choosing the kind of model, and using the winner like any other."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter
from sklearn.base import clone

import loeve
from loeve import DataWarning

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "ignore:.*outside its training range")

AVERAGE = "average of ODEs with hidden states"


@pytest.fixture(scope="module")
def saturating(steps):
    """A damped resonance behind a sensor that clips."""

    def log(rows, seed):
        rng, poles = np.random.default_rng(seed), np.array([1, -1.6 * np.cos(0.25), 0.64])
        u = steps(rows + 100, rng)
        y = np.clip(lfilter(np.array([0, 0.6, 0.4]) * poles.sum(), poles, u), -0.45, 0.45)[100:]
        noise = 0.01 * rng.normal(size=rows)
        return pd.DataFrame({"t": np.arange(float(rows)), "u": u[100:], "y": y + noise, "truth": y})

    return log


@pytest.fixture(scope="module")
def average(saturating):
    """The search, with the average of its hidden-state fits made to win whatever its score."""
    from loeve.models.identify import _Tournament

    ranked = _Tournament.ranked
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(_Tournament, "ranked", lambda *a: sorted(ranked(*a), key=lambda e: e.name != AVERAGE))
        model = loeve.identify(saturating(150, 0), "y", "u", "t", progress=False)
    assert model.ranking_["model"][0] == AVERAGE
    return model


@pytest.fixture(scope="module")
def plain(lag):
    return loeve.identify(lag(150), "y", "u", "t", progress=False)


@pytest.fixture(params=["plain", "average"])
def case(request, lag, saturating):
    """A winner, and the maker of further logs of its system."""
    return request.getfixturevalue(request.param), lag if request.param == "plain" else saturating


def test_a_short_linear_record_gets_a_good_model_and_a_ranking(plain, lag, error):
    ranking = plain.ranking_
    assert error(plain, lag(seed=1), 20) < 0.02
    assert {"linear ARX", "ODE", "NARX"} <= set(ranking["model"])
    assert ranking["score"].is_monotonic_increasing
    assert ranking["rmse_y"][0] == pytest.approx(plain.held_out_["rmse"]["y"])


def test_a_short_nonlinear_record_beats_the_linear_model(average, saturating, error):
    linear, test = loeve.NARX("y", "u", "t", linear=True).fit(saturating(150, 0)), saturating(500, 1)
    assert error(average, test, 30) < error(linear, test, 30)


@pytest.mark.filterwarnings("ignore::loeve.DataWarning")
@pytest.mark.parametrize("seed", range(4))
def test_a_record_too_short_to_learn_from_gets_a_model_that_stays_near_it(steps, error, seed):
    rng = np.random.default_rng(seed)
    u = steps(700, rng)
    y = np.abs(0.3 + lfilter([0, 0.027], np.convolve([1, -0.7], [1, -1.72, 0.81]), u))
    log = pd.DataFrame({"u": u, "y": y + 0.01 * rng.normal(size=700), "truth": y})
    assert error(loeve.identify(log[100:180], "y", "u", progress=False), log[200:], 30) < 2


def test_uneven_sampling_leaves_the_odes(lag, error):
    model = loeve.identify(lag(150, jitter=0.45), "y", "u", "t", progress=False)
    assert model.ranking_["model"].str.contains("ODE").all()
    assert error(model, lag(seed=1), 20) < 0.02


def test_no_time_still_gives_the_linear_model(lag, error, capsys):
    model = loeve.identify(lag(), "y", "u", "t", time_budget=0, progress=False)
    assert model.ranking_["model"].tolist() == ["linear ARX"]
    assert error(model, lag(seed=1), 20) < 0.05
    assert capsys.readouterr() == ("", "")
    with pytest.raises(ValueError, match="time_budget"):
        loeve.identify(lag(), "y", "u", "t", time_budget=-1)


def test_progress_goes_to_standard_error(lag, capsys):
    loeve.identify(lag(), "y", "u", "t", time_budget=0)
    out, err = capsys.readouterr()
    assert not out
    assert "Chose: linear ARX" in err


def test_warns_when_the_winner_is_no_better_than_a_constant(lag):
    with pytest.warns(DataWarning, match="no better than a constant") as caught:
        loeve.identify(lag(45, noise=1.0, gain=0.0), "y", "u", "t", progress=False)
    assert caught[0].filename == __file__


def test_the_winner_saves_pickles_and_prints(case, tmp_path):
    model, log = case
    model.save(tmp_path / "model.loeve")
    for other in (loeve.load(tmp_path / "model.loeve"), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(other.simulate(log(200, 1)).upper, model.simulate(log(200, 1)).upper)
        pd.testing.assert_frame_equal(other.ranking_, model.ranking_)
        assert str(other) == str(model)
    assert "Held-out free-run RMSE of y" in str(model)


@pytest.mark.parametrize("adapt", [False, True])
def test_the_winner_updates(case, error, adapt):
    model, log = case
    updated = copy.deepcopy(model).update(log(200, 2), adapt=adapt)
    assert "350 rows" in str(updated)
    assert error(updated, log(500, 1), 30) < 1.2 * error(model, log(500, 1), 30) + 0.002


def test_the_winner_clones_and_cross_validates(case):
    model, log = case
    assert clone(model).get_params() == model.get_params()
    table = loeve.cross_validate(model, log(160, 0), folds=2, warmup=20)
    assert (table["rmse"] < 0.6 * table["baseline_rmse"]).all()


def test_the_average_exports_as_it_simulates(average, saturating):
    exported, run = {}, saturating(80, 1)
    exec(loeve.export.to_python(average), exported)
    simulation = average.simulate(run, warmup=1, draws=0)
    states = np.hstack([simulation.mean, simulation.hidden])
    np.testing.assert_allclose(
        exported["step"](states[:-1], run[["u"]].to_numpy()[:-1]), states[1:], atol=1e-6
    )
