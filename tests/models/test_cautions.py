"""Requests that would otherwise give a wrong number in silence."""

import warnings

import numpy as np
import pandas as pd
import pytest

import loeve
from loeve import NARX, ODE, DataError, DataWarning

LAG = {"outputs": "y", "inputs": "u", "time": "t"}


def test_the_published_method_warns_when_it_learns_nothing(lag):
    with pytest.warns(DataWarning, match=r"no better than a constant \(training RMSE"):
        ODE(**LAG, method="gibbs").fit(lag(noise=1.0, gain=0.0))
    assert not ODE(**LAG, method="gibbs").fit(lag()).notes_


def test_stiffness_is_named(lag):
    with pytest.warns(DataWarning, match="^Stiff: .* implicit method"):
        ODE(**LAG, known={"y": "1e4*(2*u - y)"}, depends={"y": []}).fit(lag())


def test_bounds_that_the_data_breaks_are_pointed_out(lag):
    with pytest.warns(DataWarning, match="outside its bounds of -inf to 0.5"):
        ODE(**LAG, bounds={"y": (None, 0.5)}, refine=False).fit(lag())
    assert not ODE(**LAG, bounds={"y": (None, lag()["y"].max() - 0.01)}, refine=False).fit(lag()).notes_


def test_a_warm_up_shorter_than_the_dead_time_warns(lag):
    log = lag().assign(y=lambda log: log["y"].shift(20))[20:]
    model = NARX(**LAG, lags=1, delays=21, linear=True).fit(log)
    with pytest.warns(DataWarning, match="reach back 21 rows"):
        model.simulate(log, warmup=5)
    with warnings.catch_warnings(action="error"):
        model.simulate(log)


def test_simulating_across_a_gap_warns(lag_models, lag):
    with pytest.warns(DataWarning, match="gap before time 40"):
        lag_models["ode"].simulate(lag().drop(range(100, 200)))


def test_labelled_points_are_read_by_name(lag_models):
    model, rows = lag_models["hidden"], np.array([[0.3, -0.1], [0.2, 0.4]])
    swapped = pd.DataFrame(rows[:, ::-1], columns=["hidden1", "y"])
    np.testing.assert_array_equal(model.rates(swapped, [0.5]), model.rates(rows, [0.5]))
    for point in (swapped.iloc[0], swapped.iloc[0].to_dict(), pd.Series(rows[0])):
        np.testing.assert_array_equal(model.step(point, {"u": 0.5}), model.step(rows[0], [0.5]))
    with pytest.raises(DataError, match="hidden1"):
        model.rates({"y": 0.3}, [0.5])


def test_a_score_matches_targets_by_name():
    X = pd.DataFrame({"x": np.linspace(0, 1, 40)})
    Y = pd.DataFrame({"a": X["x"], "b": 5 - X["x"] ** 2})
    model = loeve.Regressor().fit(X, Y)
    assert model.score(X, Y[["b", "a"]]) == model.score(X, Y) > 0.99
    with pytest.raises(DataError, match="Series, 'x'"):
        model.predict(X["x"])


def test_mistaken_arguments_are_named(lag):
    with pytest.raises(ValueError, match="linear must be"):
        ODE(**LAG, linear="no").fit(lag())
    for check in (loeve.validate, loeve.cross_validate):
        with pytest.raises(TypeError, match="not a str"):
            check("plant.loeve", lag())
