"""Files of every format version keep opening, whole. The fixtures were saved by the release that made each."""

import json
from pathlib import Path

import numpy as np
import pytest

import loeve
from loeve.storage.schema import VERSION

FOLDER = Path(__file__).with_name("formats")
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


def test_every_version_has_fixtures():
    assert {name.partition("-")[0] for name in EXPECTED} == {f"v{number + 1}" for number in range(VERSION)}


@pytest.mark.filterwarnings("ignore::loeve.DataWarning")
@pytest.mark.parametrize("name", EXPECTED)
def test_a_saved_model_predicts_prints_and_learns_on(name):
    model, case = loeve.load(FOLDER / f"{name}.loeve"), EXPECTED[name]
    run = {column: np.array(values) for column, values in case["run"].items()}
    if isinstance(model, loeve.Regressor):
        X = np.column_stack([run["h1"], run["u"]])
        mean, upper = model.predict(X), model.predict_interval(X)[1]
        model.partial_fit(X, run["h2"])
        later = model.predict(X)
    else:
        simulation = model.simulate(run, warmup=10, draws=400)
        mean, upper = simulation.mean, simulation.upper
        later = model.update(run).simulate(run, warmup=10, draws=0).mean
    np.testing.assert_allclose(mean, case["mean"], rtol=1e-6)
    # Bands are drawn at random, and the stream of draws is no part of the format.
    assert np.mean(upper - mean) == pytest.approx(case["half_width"], rel=0.25)
    assert np.isfinite(later).all()
    assert not np.array_equal(later, mean)
    assert "terms" in str(model)
