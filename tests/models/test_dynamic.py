"""What every dynamic model promises: simulation, bands, updates, validation and clear errors."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError

import loeve
from loeve import NARX, ODE, DataError, DataWarning

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
near_the_edge = pytest.mark.filterwarnings("ignore:.*outside its training range")


def test_one_row_for_each_row_and_no_look_past_the_warm_up(dynamic, lag):
    run = lag(80, 1)
    seen, blind = (dynamic.simulate(each, 12) for each in (run, run.assign(y=run["y"][:12])))
    pd.testing.assert_frame_equal(seen.to_frame(), blind.to_frame(), check_exact=True)
    assert list(seen.to_frame()) == ["time", "y", "y_lower", "y_upper"]
    np.testing.assert_array_equal(seen.time, run["t"])
    np.testing.assert_array_equal(seen.mean[:12, 0], run["y"][:12])
    single = dynamic.simulate(run, 12, draws=0)
    assert single.lower is single.upper is None
    np.testing.assert_allclose(single.mean, seen.mean, atol=1e-10)
    assert dynamic.simulate(run[: dynamic.warmup_]).upper.shape == (dynamic.warmup_, 1)


def test_bands_are_nested(dynamic, lag):
    options = [{"kind": "mean"}, {}, {"level": 0.999}, {"level": 0.5}]
    of_mean, usual, wide, narrow = (dynamic.simulate(lag(seed=1), 12, **own) for own in options)
    for inner, outer in [(of_mean, usual), (narrow, usual), (usual, wide)]:
        assert (outer.lower <= inner.lower).all()
        assert (inner.lower <= inner.mean).all()
        assert (inner.upper <= outer.upper).all()
        assert inner.upper.sum() < outer.upper.sum()


@pytest.mark.parametrize("name", ["ode", "refined", "narx"])
def test_bands_cover_new_runs_without_being_idle(lag_models, lag, name):
    (scores,) = loeve.validate(lag_models[name], [lag(seed=seed) for seed in (1, 2, 3)]).itertuples()
    assert 0.88 < scores.coverage < 0.998
    assert scores.width < 8 * scores.mae
    assert scores.rmse < 0.03


def test_clones_refit_and_pickles_reload_to_the_same_result(dynamic, lag):
    fresh = clone(dynamic)
    assert fresh.get_params() == dynamic.get_params()
    for call in (fresh.simulate, fresh.update, lambda run: loeve.validate(fresh, run)):
        with pytest.raises(NotFittedError):
            call(lag())
    for other in (fresh.fit(lag()), pickle.loads(pickle.dumps(dynamic))):
        np.testing.assert_array_equal(other.simulate(lag(50, 1)).upper, dynamic.simulate(lag(50, 1)).upper)
        assert str(other) == str(dynamic)


def test_frames_and_dicts_give_the_same_simulation(lag_models, lag):
    polars, run, model = pytest.importorskip("polars"), lag(50), lag_models["ode"]
    for other in (run.to_dict("list"), polars.DataFrame(run.to_dict("list")), run.iloc[:, ::-1]):
        np.testing.assert_array_equal(model.simulate(other).upper, model.simulate(run).upper)


@near_the_edge
@pytest.mark.parametrize("name", ["ode", "refined", "narx"])
def test_an_update_on_more_of_the_same_keeps_the_model_good(lag_models, lag, error, name):
    model = copy.deepcopy(lag_models[name]).update([lag(seed=1), lag(20, 2)])
    assert "620 rows" in str(model)
    assert error(model, lag(seed=3), 12) < 0.02


@near_the_edge
def test_an_update_with_fixed_terms_narrows_the_posterior(dynamic, lag):
    before = np.linalg.norm(dynamic._expansion.root)
    model = copy.deepcopy(dynamic).update([lag(seed=seed) for seed in (1, 2, 3)], adapt=False)
    assert np.linalg.norm(model._expansion.root) < before


@near_the_edge
@pytest.mark.parametrize("name", ["ode", "refined", "narx"])
def test_forgetting_follows_a_changed_gain(lag_models, lag, error, name):
    remembering, forgetful = (
        copy.deepcopy(lag_models[name]).update(lag(seed=1, gain=1.5), forgetting=factor, adapt=False)
        for factor in (1.0, 0.97)
    )
    test = lag(seed=2, gain=1.5)
    assert error(forgetful, test, 12) < 0.3 * error(remembering, test, 12)


def test_an_update_outside_the_range_warns(lag_models, lag):
    with pytest.warns(DataWarning, match="'y' reaches.*fit again"):
        copy.deepcopy(lag_models["ode"]).update(lag(gain=6.0))


def test_validate_scores_the_rows_after_the_warm_up(lag_models, lag):
    model, run = lag_models["ode"], lag(100, 1)
    simulation, y = model.simulate(run, 7, level=0.8).to_frame()[7:], run["y"][7:]
    wanted = {
        "rmse": np.sqrt(np.mean((simulation["y"] - y) ** 2)),
        "mae": np.mean(np.abs(simulation["y"] - y)),
        "baseline_rmse": np.sqrt(np.mean((lag()["y"].mean() - y) ** 2)),
        "coverage": y.between(simulation["y_lower"], simulation["y_upper"]).mean(),
        "width": np.mean(simulation["y_upper"] - simulation["y_lower"]),
        "rows": 93,
    }
    assert loeve.validate(model, run, warmup=7, level=0.8).loc[0, list(wanted)].to_dict() == pytest.approx(
        wanted
    )
    assert loeve.validate(model, [run, run.assign(u=5.0)])["status"].item() == "extrapolated"
    with pytest.raises(DataError, match="Nothing to score"):
        loeve.validate(model, run, warmup=100)


@pytest.mark.parametrize("kind", [ODE, NARX])
@pytest.mark.parametrize("whole_runs", [False, True])
def test_a_fold_is_scored_by_a_model_that_never_saw_it(lag, kind, whole_runs):
    model, run = kind("y", "u", "t", linear=True, refine=False), lag(240)
    parts = [lag(60, 1), lag(100, 2), lag(80, 3)] if whole_runs else [run[:80], run[80:160], run[160:]]
    table = loeve.cross_validate(model, parts if whole_runs else run, folds=3, warmup=10)
    wanted = loeve.validate(clone(model).fit(parts[::2]), parts[1], warmup=10)
    assert table["fold"].tolist() == [0, 1, 2]
    pd.testing.assert_series_equal(table.iloc[1, 1:], wanted.iloc[0], check_names=False)
    assert not hasattr(model, "outputs_")


def spoiled(run, name, row, value):
    return run.assign(**{name: run[name].where(run.index != row, value)})


BAD = {
    "missing column": (lambda run: run.rename(columns={"u": "uu"}), "no column 'u'. Did you mean 'uu'"),
    "nan": (lambda run: spoiled(run, "u", 17, np.nan), "'u' has a missing value.*index 17"),
    "infinity": (lambda run: spoiled(run, "y", 0, np.inf), "'y' has an infinite value.*index 0"),
    "text": (lambda run: spoiled(run.astype(object), "u", 4, "off"), "'u' has the text 'off' in row 5"),
    "time repeats": (lambda run: spoiled(run, "t", 6, run["t"][5]), "'t' repeats.*index 6"),
    "time goes back": (lambda run: spoiled(run, "t", 6, 0.0), "'t' goes back.*index 6"),
    "lengths": (lambda run: run.to_dict("list") | {"u": [0.0] * 49}, "'u'.*49"),
    "no rows": (lambda run: run[:0], "rows"),
}


@pytest.mark.parametrize("name", ["ode", "narx"])
@pytest.mark.parametrize("fault", BAD)
def test_bad_data_is_named_and_changes_nothing(lag_models, lag, name, fault):
    model, (spoil, message) = copy.deepcopy(lag_models[name]), BAD[fault]
    for call in (model.fit, model.update, model.simulate, lambda run: loeve.validate(model, run)):
        with pytest.raises(DataError, match=message):
            call(spoil(lag(50)))
    np.testing.assert_array_equal(model.simulate(lag(50)).upper, lag_models[name].simulate(lag(50)).upper)


@pytest.mark.parametrize("fit", [ODE("y", "u", "t").fit, lambda runs: loeve.identify(runs, "y", "u", "t")])
def test_too_few_rows_and_the_run_at_fault_are_named(lag, fit):
    with pytest.raises(DataError, match="Too few rows: the data has 9"):
        fit(lag(9))
    with pytest.raises(DataError, match="empty"):
        fit([])
    with pytest.raises(DataError, match=r"run 2.*index 3"):
        fit([lag(50), spoiled(lag(50), "u", 3, np.nan)])


@pytest.mark.parametrize(
    "option", [{"warmup": 0}, {"draws": -1}, {"draws": 10**9}, {"level": 95}, {"kind": "x"}]
)
def test_bad_options_of_simulate_are_named(lag_models, lag, option):
    with pytest.raises(ValueError, match=next(iter(option))):
        lag_models["ode"].simulate(lag(50), **option)


def test_endless_work_is_refused_before_it_starts(lag_models, lag):
    with pytest.raises(DataError, match="draws × steps"):
        lag_models["ode"].simulate(lag(step=1e6), draws=10_000)
