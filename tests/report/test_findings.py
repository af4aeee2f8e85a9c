import numpy as np
import pandas as pd
import pytest

import loeve
from loeve.report import thinness, training
from loeve.report.correlation import correlations
from loeve.report.verdict import judge


def scores(**changes):
    row = {"output": "y", "rmse": 0.1, "baseline_rmse": 1.0, "coverage": 0.95, "status": "ok"}
    return pd.DataFrame([row | changes])


@pytest.mark.parametrize(
    ("changes", "grade", "words"),
    [
        ({}, "good", "closely."),
        ({"rmse": 0.4}, "fair", "roughly"),
        ({"rmse": 0.8}, "fair", "misses much"),
        ({"rmse": 1.0}, "poor", "no better than a constant for y"),
        ({"rmse": np.nan}, "poor", "no better than a constant"),
        ({"coverage": 0.6}, "fair", "band is too narrow"),
        ({"status": "extrapolated"}, "fair", "extrapolate"),
        ({"status": "diverged"}, "poor", "diverged"),
        ({"baseline_rmse": 0.0}, "fair", "never vary"),
    ],
)
def test_the_verdict_follows_the_scores(changes, grade, words):
    verdict = judge(scores(**changes), None, "held out", 0.95)
    assert verdict.grade == grade
    assert words in verdict.headline


@pytest.mark.parametrize("origin", ["training", "perhaps training"])
def test_training_errors_never_earn_a_good_verdict(origin):
    assert judge(scores(), None, origin, 0.95).grade == "fair"
    assert judge(scores(), scores(rmse=2.0).set_index("output"), origin, 0.95).grade == "poor"


def test_correlations_match_the_direct_sums_and_stay_within_runs():
    rng = np.random.default_rng(0)
    drives = [rng.normal(size=(rows, 1)) for rows in (200, 7)]
    errors = [np.roll(u, 3) + 0.1 * rng.normal(size=u.shape) for u in drives]
    own, cross = correlations(["y"], ["u"], errors, drives)
    e, u = (
        [(run - np.vstack(runs).mean()) / np.vstack(runs).std() for run in runs] for runs in (errors, drives)
    )
    for lag in (1, 3, 20):
        for found, earlier in ((own, e), (cross, u)):
            direct = sum((a[lag:] * b[:-lag]).sum() for a, b in zip(e, earlier, strict=True)) / 207
            assert found.values[found.lags == lag] == pytest.approx(direct)
    assert cross.lags[cross.values.argmax()] == 3


def test_slow_unrelated_signals_stay_within_chance():
    rng = np.random.default_rng(0)
    slow = (np.convolve(rng.normal(size=2000), np.ones(30), "valid")[:, None] for _ in range(200))
    crosses = [correlations(["y"], ["u"], [a], [b])[1] for a, b in zip(slow, slow, strict=True)]
    assert 0.9 < np.mean([np.abs(cross.values) < cross.chance for cross in crosses]) < 0.99


def test_training_data_is_told_from_new_data():
    table = loeve.datasets.friedman(300, 5)
    model = loeve.Regressor(max_terms=20).fit(table.drop(columns="y"), table["y"])
    assert training.origin(model, [table[100:], table[:100]]) == "training"
    assert training.origin(model, table[:100]) == "perhaps training"
    assert training.origin(model, table.assign(y=table["y"] + 0.01)) == "new"
    new = loeve.datasets.friedman(100, 5, random_state=1)
    assert training.origin(model, new) == "new"
    model.partial_fit(new.drop(columns="y"), new["y"])
    assert training.origin(model, new) == "perhaps training"


def test_a_hole_in_the_training_data_is_found():
    x = np.append(np.linspace(0, 3.9, 100), np.linspace(12, 16, 100))
    model = loeve.Regressor().fit({"x": x}, np.sin(x))
    (column,) = thinness.occupancies(model, {"x": np.array([1.0, 8.0, 8.0, 20.0])})
    assert thinness.thin_stretches(column) == "4 to 12"
    assert thinness.shares(column) == (0.5, 0.25)


def test_a_finding_that_undermines_the_model_changes_the_verdict():
    verdict = judge(scores(), None, "held out", 0.95, notes=["Feedback: 'u' follows 'y'."])
    assert verdict.grade != "good"
    assert "feedback" in verdict.headline
    assert "closely" not in verdict.headline
    assert judge(scores(), None, "held out", 0.95, notes=["Spikes: row 3 was left out."]).grade == "good"


def test_an_unstable_plant_is_not_judged_by_free_runs():
    verdict = judge(scores(status="diverged"), None, "held out", 0.95, notes=["Unstable: 'y' grows."])
    assert "horizon" in verdict.headline


def test_an_output_that_was_never_measured_is_not_judged():
    table = pd.concat([scores(rows=9), scores(output="z", rows=0, rmse=np.nan, coverage=np.nan)])
    verdict = judge(table, None, "held out", 0.95)
    assert verdict.grade == "good"
    assert "no measurement of z" in verdict.findings[-1]


def test_correlations_allow_for_missing_measurements():
    rng = np.random.default_rng(0)
    u = rng.normal(size=(3000, 1))
    errors = np.where(np.arange(3000)[:, None] % 5, np.nan, np.roll(u, 3))
    own, cross = correlations(["y"], ["u"], [errors], [u])
    assert np.array_equal(np.isfinite(own.values), own.lags % 5 == 0)
    assert cross.values[cross.lags == 3] == pytest.approx(1, abs=0.05)
