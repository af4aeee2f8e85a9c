"""Inputs that hold labels."""

import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone

import loeve
from loeve import DataError
from loeve.data.categories import count_labels, labels_of

LEVELS = {"off": 0.0, "heat": 4.0, "cool": -2.0}


def room(seed, rows=240):
    """dy/dt = (level of the mode - y) / 5, sampled exactly."""
    rng = np.random.default_rng(seed)
    mode = np.repeat(rng.permutation(["off", "off", "heat", "cool"] * 3), rows // 12)
    y = np.zeros(rows)
    for k in range(1, rows):
        y[k] = y[k - 1] + (1 - np.exp(-1 / 5)) * (LEVELS[mode[k - 1]] - y[k - 1])
    return pd.DataFrame({"t": np.arange(rows), "mode": mode, "y": y + 0.01 * rng.normal(size=rows)})


def table(seed, rows=300):
    rng = np.random.default_rng(seed)
    X = pd.DataFrame({"x": rng.uniform(size=rows), "gear": rng.choice(["N", "1", "2"], rows)})
    return X, X["x"] * X["gear"].map({"N": 0, "1": 3, "2": -1})


@pytest.mark.parametrize(
    ("cells", "labels"),
    [
        (["eco", "Eco ", "boost", "eco", "none", "none", None], ["eco", "none", "boost"]),
        ([1.0, "N", 2.0, "N", 2.0, 2.0], ["2", "N", "1"]),
        ([0.0, 0.0, "heat", "heat", "off", "off"], ["off", "heat"]),
        (["on", "off"] * 3, None),
        ([0.0, 1.0, "ERR"] * 3, None),
        ([0.5, 1.5, "x"] * 3, None),
        (["a", "b", "c"], None),
        ([f"id{k}" for k in range(21)] * 2, None),
    ],
)
def test_what_counts_as_a_category(cells, labels):
    assert labels_of(count_labels(np.array(cells, dtype=object))) == labels


@pytest.fixture(scope="module")
def dynamic():
    return loeve.ODE(
        "y", "mode", "t", linear=True, refine=False, hold="zero", depends={"y": ["y", "mode"]}
    ).fit(room(0))


def test_a_dynamic_model_learns_each_label(dynamic):
    assert (dynamic.inputs, dynamic.inputs_) == ("mode", ["mode=cool", "mode=heat"])
    assert loeve.validate(dynamic, room(1))["rmse"].item() < 0.05
    assert dynamic.linearize({"mode": "heat"}).gain.ravel() == pytest.approx([-2, 4], rel=0.05)
    assert "counts from 'off'" in str(dynamic)
    assert clone(dynamic).get_params() == dynamic.get_params()


def test_labels_survive_saving_and_an_unseen_one_is_refused(dynamic, tmp_path):
    dynamic.save(tmp_path / "a.loeve")
    test = room(1)
    for model in (loeve.load(tmp_path / "a.loeve"), pickle.loads(pickle.dumps(dynamic))):
        np.testing.assert_array_equal(
            model.simulate(test, draws=0).mean, dynamic.simulate(test, draws=0).mean
        )
        with pytest.raises(DataError, match=r"'mode' has the label 'dry' in row 8.*'off', 'cool', 'heat'"):
            model.simulate(test.assign(mode=test["mode"].mask(test["t"] == 7, "dry")))


def test_a_file_that_is_always_off_is_still_that_label(dynamic, tmp_path):
    test = room(1).assign(mode="off")
    test.to_csv(tmp_path / "a.csv", index=False)
    means = (dynamic.simulate(run, draws=0).mean for run in (test, loeve.read(tmp_path / "a.csv")))
    np.testing.assert_array_equal(*means)


def test_a_long_table_simulates_as_its_wide_form(dynamic):
    test = room(1)
    with pytest.warns(loeve.DataWarning, match="a column for each name"):
        long = dynamic.simulate(test.melt("t"), draws=0)
    np.testing.assert_array_equal(long.mean, dynamic.simulate(test, draws=0).mean)


def test_a_regressor_learns_a_function_for_each_label(tmp_path):
    (X, y), (new, truth) = table(0), table(1)
    loeve.Regressor().fit(X, y).save(tmp_path / "a.loeve")
    model = loeve.load(tmp_path / "a.loeve")
    assert (model.n_features_in_, list(model.feature_names_in_)) == (2, ["x", "gear"])
    assert model.score(new, truth) > 0.999
    with pytest.raises(DataError, match="'gear' has the label 'R' in row 1"):
        model.predict(new.assign(gear="R"))


def test_streaming_finds_a_label_that_comes_late(tmp_path):
    X, y = table(0, 1800)
    X.assign(y=y).sort_values("gear").to_csv(tmp_path / "a.csv", index=False)
    assert loeve.fit_files(loeve.Regressor(), tmp_path / "a.csv", None, ["y"]).score(*table(1)) > 0.999
