import pickle
import warnings

import numpy as np
import pandas as pd
import polars as pl
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import check_estimator

import loeve
from loeve import DataError, DataWarning, Regressor

NOISE = 0.1
NAMES = ["flow", "speed", "load"]


def truth(X):
    return np.sin(4 * X[:, 0]) + 2 * X[:, 1] * X[:, 2]


def table(rows=400, seed=0, width=3):
    rng = np.random.default_rng(seed)
    X = rng.random((rows, width))
    return X, truth(X) + rng.normal(0, NOISE, rows)


def frame(X):
    return pd.DataFrame(X, columns=NAMES)


def spoilt(values, index, value):
    values = values.astype(object if isinstance(value, str) else float)
    values[index] = value
    return values


X, Y = table()
NEW = 0.05 + 0.9 * table(200, seed=1)[0]


@pytest.fixture(scope="module")
def model():
    return Regressor().fit(X, Y)


@pytest.fixture(scope="module")
def named():
    return Regressor().fit(frame(X), Y)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("method", ["auto", "gibbs"])
def test_scikit_learns_own_checks(method):
    results = check_estimator(Regressor(method=method), on_fail=None)
    assert len(results) > 40
    assert [(r["check_name"], r["exception"]) for r in results if r["status"] == "failed"] == []


def test_grid_search_over_a_pipeline():
    pipeline = make_pipeline(StandardScaler().set_output(transform="pandas"), Regressor())
    search = GridSearchCV(pipeline, {"regressor__max_terms": [2, 100]}, cv=3, error_score="raise")
    search.fit(frame(X), Y)
    assert search.best_params_ == {"regressor__max_terms": 100}
    assert search.best_score_ > 0.95
    assert list(search.best_estimator_[-1].feature_names_in_) == NAMES


def test_clone_and_pickle(model):
    with pytest.raises(NotFittedError):
        clone(model).predict(NEW)
    for copy in (clone(model).fit(X, Y), pickle.loads(pickle.dumps(model))):
        np.testing.assert_array_equal(copy.predict_interval(NEW), model.predict_interval(NEW))


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.DataFrame, dict])
def test_frames_pick_columns_by_name(model, kind):
    fitted = Regressor().fit(kind(dict(zip(NAMES, X.T, strict=True))), pl.Series("power", Y))
    assert (list(fitted.feature_names_in_), fitted.target_names_) == (NAMES, ["power"])
    shuffled = kind({"load": NEW[:, 2], "note": ["a"] * len(NEW), "flow": NEW[:, 0], "speed": NEW[:, 1]})
    np.testing.assert_allclose(fitted.predict(shuffled), model.predict(NEW), atol=1e-9)


def test_refitting_on_an_array_forgets_the_names(named):
    with pytest.warns(UserWarning, match="feature names"):
        named.predict(NEW)
    assert not hasattr(pickle.loads(pickle.dumps(named)).fit(X, Y), "feature_names_in_")


def test_frames_without_names_go_by_position(model):
    fitted = Regressor().fit(pd.DataFrame(X), Y.tolist())
    np.testing.assert_allclose(fitted.predict(NEW.tolist()), model.predict(pd.DataFrame(NEW)), atol=1e-9)


def test_several_targets_add_an_axis(model):
    fitted = Regressor().fit(X, pd.DataFrame({"a": Y, "b": -2 * Y}))
    np.testing.assert_allclose(fitted.predict(NEW), np.outer(model.predict(NEW), [1, -2]), atol=1e-6)
    assert fitted.predict(NEW, return_std=True)[1].shape == (200, 2)
    assert fitted.sample(NEW, 5).shape == (5, 200, 2)
    assert (fitted.gradient(NEW).shape, fitted.hessian(NEW).shape) == ((200, 2, 3), (200, 2, 3, 3))
    assert Regressor().fit(X, Y[:, None]).predict(NEW).shape == (200, 1)


def test_new_targets_are_matched_by_name():
    both = pd.DataFrame({"a": Y, "b": X[:, 0]})
    straight, swapped = (Regressor().fit(X, both).partial_fit(X, y) for y in (both, both[["b", "a"]]))
    np.testing.assert_array_equal(straight.predict(NEW), swapped.predict(NEW))


@pytest.mark.parametrize("method", ["auto", "gibbs"])
def test_one_column_and_one_row(method):
    fitted = Regressor(method=method).fit(X[:, :1], np.sin(4 * X[:, 0])).partial_fit([[0.5]], [np.sin(2)])
    assert fitted.predict([[0.25]]) == pytest.approx([np.sin(1)], abs=0.01)


@pytest.mark.parametrize("method", ["auto", "gibbs"])
def test_constant_columns_and_targets(method):
    data = frame(X).assign(valve=3.0)
    fitted = Regressor(method=method).fit(data, pd.DataFrame({"y": Y, "level": 7.0}))
    assert [note.split()[0] for note in fitted.notes_] == ["'valve'", "'level'"]
    np.testing.assert_allclose(fitted.predict(data)[:, 1], 7.0)
    assert np.std(fitted.predict(data)[:, 0] - truth(X)) < NOISE
    assert np.isfinite(fitted.predict_interval(data)).all()
    assert not fitted.gradient(data)[:, :, 3].any()
    with pytest.warns(DataWarning, match="'valve' reaches 3.1"):
        fitted.predict(data.assign(valve=3.1))


@pytest.mark.parametrize("dtype", [np.float32, np.int32, np.uint8])
@pytest.mark.parametrize("container", [np.asarray, np.asfortranarray, frame])
def test_types_of_array_do_not_matter(dtype, container):
    points, targets = (200 * X).astype(dtype), (50 + 40 * Y).astype(dtype)
    expected = Regressor().fit(points.astype(float), targets.astype(float)).predict(points.astype(float))
    points.flags.writeable = targets.flags.writeable = False
    given = container(points)
    np.testing.assert_allclose(Regressor().fit(given, targets).predict(given), expected, rtol=1e-8)


@pytest.mark.parametrize(
    ("points", "targets", "message"),
    [
        (spoilt(X, (7, 1), np.nan), Y, r"'x1' .*NaN.* row 8 \(index 7\)"),
        (spoilt(X, (7, 2), -np.inf), Y, r"'x2' .*-inf.* row 8"),
        (spoilt(X, (7, 0), "off"), Y, r"'x0' has the text 'off' in row 8"),
        (frame(spoilt(X, (7, 1), np.nan))[5:], Y[5:], r"'speed' .*NaN.* \(index 7\)"),
        (frame(spoilt(X, (7, 1), "off")), Y, r"'speed' has the text 'off' in row 8"),
        (X, pd.Series(spoilt(Y, 3, np.inf), name="power"), r"'power' .*inf.* row 4"),
        (X, spoilt(Y, 3, "off"), r"'y' has the text 'off' in row 4"),
        (X * [1, 1e200, 1], Y, "'x1' has values too large"),
        (X, Y[:-1], "X has 400 rows and y has 399"),
        ({"a": X[:, 0], "b": X[1:, 1]}, Y, "'b' has 399 rows"),
        (X[:2], Y[:2], "Too few rows: there are 2"),
        (X[:0], Y[:0], "0 sample"),
        (X[:, 0], Y, "Reshape"),
        (frame(X)[[]], Y, "no inputs|empty"),
        (X, None, "y is None"),
    ],
)
@pytest.mark.filterwarnings("error")
def test_bad_training_data_is_named(points, targets, message):
    with pytest.raises(DataError, match=message):
        Regressor().fit(points, targets)


def test_rows_are_counted_across_blocks(model):
    points, targets = table(70_000)
    points[40_000, 2] = np.nan
    for call in (lambda: Regressor().fit(points, targets), lambda: model.predict(points)):
        with pytest.raises(DataError, match=r"'x2' .*index 40000"):
            call()


def test_bad_prediction_data_is_named(model, named):
    with pytest.raises(DataError, match=r"X has 2 features, but .* expecting 3"):
        model.predict(NEW[:, :2])
    with pytest.raises(DataError, match=r"no column 'speed'. Did you mean 'sped'"):
        named.predict(frame(NEW).rename(columns={"speed": "sped"}))
    with pytest.raises(DataError, match=r"'load' .*inf.* row 3"):
        named.gradient(frame(spoilt(NEW, (2, 2), np.inf)))


@pytest.mark.parametrize("call", ["predict", "predict_interval", "sample", "gradient", "hessian"])
def test_far_inputs_warn_once_at_the_callers_line(named, call):
    points = table(3000)[0]
    points[5, 0] = 1.2
    with warnings.catch_warnings(action="error"):
        getattr(named, call)(frame(points))
    points[[700, 2999], 1] = -0.3
    with pytest.warns(DataWarning, match="'speed' reaches -0.3, outside") as caught:
        getattr(named, call)(frame(points))
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("row", [0, 1500, 2999])
def test_a_lone_far_row_is_found_anywhere(model, row):
    with pytest.warns(DataWarning, match="'x2' reaches 1.5"):
        model.predict(spoilt(table(3000)[0], (row, 2), 1.5), return_std=True)


def test_failures_leave_the_fitted_state(monkeypatch):
    fitted = Regressor().fit(frame(X), Y)
    before = dict(vars(fitted))
    with pytest.raises(DataError):
        fitted.fit(spoilt(X[:, :2], (0, 0), np.nan), np.c_[Y, Y])
    with pytest.raises(DataError, match="2 targets"):
        fitted.partial_fit(frame(X), np.c_[Y, Y])
    with pytest.raises(ValueError, match="forgetting"):
        fitted.partial_fit(frame(X), Y, forgetting=0)

    def interrupted(*arguments):
        raise KeyboardInterrupt

    monkeypatch.setattr("loeve.inference.static._solved", interrupted)
    with pytest.raises(KeyboardInterrupt):
        fitted.fit(X[:, :2], np.c_[Y, Y])
    with pytest.raises(KeyboardInterrupt):
        fitted.partial_fit(frame(X), Y)
    assert vars(fitted).keys() == before.keys()
    assert all(vars(fitted)[name] is value for name, value in before.items())


@pytest.mark.parametrize("method", ["auto", "gibbs"])
def test_derivatives_match_differences(method):
    fitted, step = Regressor(method=method).fit(X * [1, 10, 0.1], Y), 1e-5 * np.array([1, 10, 0.1])
    points = NEW * [1, 10, 0.1]
    for function, derivative in ((fitted.predict, fitted.gradient), (fitted.gradient, fitted.hessian)):
        differences = [function(points + nudge) - function(points - nudge) for nudge in np.diag(step)]
        exact = derivative(points)
        np.testing.assert_allclose(
            np.stack(differences, -1) / (2 * step), exact, atol=1e-4 * abs(exact).max()
        )


@pytest.mark.parametrize("method", ["auto", "gibbs"])
def test_intervals_cover(method):
    covered = []
    for seed in range(5):
        fitted, (points, targets) = Regressor(method=method).fit(*table(600, seed)), table(2000, 100 + seed)
        lower, upper = fitted.predict_interval(points)
        low, high = fitted.predict_interval(points, kind="mean")
        assert ((lower < low) & (low < high) & (high < upper)).all()
        covered.append(
            [(lower < targets) & (targets < upper), (low < truth(points)) & (truth(points) < high)]
        )
    observations, means = np.mean(covered, axis=(0, 2))
    assert 0.93 < observations < 0.975
    # The published method stops with some misfit left, which its band for the mean knows nothing of.
    assert means > (0.8 if method == "auto" else 0.5)


def test_samples_have_the_mean_bands_spread(model):
    draws, (low, high) = model.sample(NEW, 4000), model.predict_interval(NEW, kind="mean")
    np.testing.assert_allclose(draws.std(axis=0), (high - low) / 2 / 1.96, rtol=0.08)
    np.testing.assert_array_equal(model.sample(NEW, 3), model.sample(NEW, 3))


def test_irrelevant_inputs_drop_out():
    points, targets = table(800, width=30)
    slopes = Regressor().fit(points, targets).gradient(points)
    assert np.flatnonzero(slopes.any(axis=0)).tolist() == [0, 1, 2]


def test_sobol_indices_of_the_ishigami_function():
    a, b, points = 7, 0.1, np.random.default_rng(0).uniform(-np.pi, np.pi, (3000, 3))
    values = np.sin(points[:, 0]) * (1 + b * points[:, 2] ** 4) + a * np.sin(points[:, 1]) ** 2
    variances = {
        ("x0",): (1 + b * np.pi**4 / 5) ** 2 / 2,
        ("x1",): a**2 / 8,
        ("x0", "x2"): 8 * b**2 * np.pi**8 / 225,
    }
    found = Regressor(max_terms=150).fit(points, values).sobol()
    shares = dict(zip(found["inputs"], found["share"], strict=True))
    for inputs in {*shares, *variances}:
        assert shares[inputs] == pytest.approx(variances.get(inputs, 0) / sum(variances.values()), abs=0.005)


@pytest.mark.parametrize("method", ["auto", "gibbs"])
def test_units_do_not_matter(method):
    def convert(points):
        return points * [1e-6, 1e5, 1.8] + [0, -3e5, 273]

    plain, other = Regressor(method=method).fit(X, Y), Regressor(method=method).fit(convert(X), 1e4 * Y + 1e7)
    back = (np.array(other.predict_interval(convert(NEW))) - 1e7) / 1e4
    np.testing.assert_allclose(back, plain.predict_interval(NEW), atol=1e-4)


@pytest.mark.parametrize("forgetting", [1.0, 0.995])
def test_updates_equal_the_posterior_given_all_rows(forgetting):
    fitted, (points, targets) = Regressor().fit(X, Y), table(300, seed=2)
    pool, scaling = fitted._fit.regressions[0].pool, fitted._fit.expansion.scaling
    kept, centre = np.flatnonzero(pool.term_variances), 0.0
    for rows in (slice(0, 1), slice(1, 120), slice(120, None)):
        # What is forgotten moves the prior's centre towards the coefficients of the moment.
        share = forgetting ** len(targets[rows])
        centre = share * centre + (1 - share) * fitted._fit.regressions[0].solution.mean
        fitted.partial_fit(points[rows], targets[rows], forgetting=forgetting, adapt=False)

    def design(z):
        factors = ([scaling.factor(f, order, z[:, f]) for f, order in pool.terms[k]] for k in kept)
        return np.column_stack([np.prod([np.ones(len(z)), *some], axis=0) for some in factors])

    weights = forgetting ** np.append(np.full(len(X), 300), np.arange(300)[::-1])
    D, z = design(np.vstack([X, points])), np.append(Y, targets) - Y.mean()
    covariance = np.linalg.inv(D.T * weights @ D + np.diag(1 / pool.term_variances[kept]))
    mean = covariance @ (D.T * weights @ z + centre / pool.term_variances[kept])
    np.testing.assert_allclose(fitted.predict(NEW), design(NEW) @ mean + Y.mean(), atol=1e-6)
    if forgetting < 1:
        return
    noise = weights * z @ (z - D @ mean) / weights.sum()
    deviation = np.sqrt(noise * np.sum(design(NEW) @ covariance * design(NEW), axis=1))
    low, high = fitted.predict_interval(NEW, kind="mean")
    np.testing.assert_allclose((high - low) / 2, 1.959964 * deviation, rtol=1e-4)


@pytest.mark.parametrize("method", ["auto", "gibbs"])
def test_forgetting_follows_a_change(method):
    points, targets = table(800, seed=2)
    errors = []
    for forgetting in (1.0, 0.99):
        fitted = Regressor(method=method).fit(X, Y)
        fitted.partial_fit(points, targets + points[:, 0], forgetting=forgetting)
        errors.append(np.abs(fitted.predict(NEW) - truth(NEW) - NEW[:, 0]).mean())
    assert errors[1] < 0.6 * errors[0]


def test_updates_outside_the_range_warn():
    with pytest.warns(DataWarning, match="'x0' reaches .* fit again"):
        Regressor().partial_fit(X, Y).partial_fit(X + np.array([1, 0, 0]), Y)


@pytest.mark.parametrize("method", ["auto", "gibbs"])
def test_updates_continue_after_loading(tmp_path, method):
    fitted, (points, targets) = Regressor(method=method).fit(frame(X), Y), table(200, seed=2)
    fitted.save(tmp_path / "model.loeve")
    results = [
        one.partial_fit(frame(points), targets, forgetting=0.999).predict_interval(frame(NEW))
        for one in (fitted, loeve.load(tmp_path / "model.loeve"))
    ]
    np.testing.assert_array_equal(*results)
