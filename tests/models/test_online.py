"""Updates of dynamic models need nothing but the model and the new rows."""

import copy
import pickle

import numpy as np
import pytest

import loeve

TANKS = {"outputs": ["h1", "h2"], "inputs": ["u"], "time": "t", "max_terms": 12}
FIRST, *LATER = (loeve.datasets.tanks(400, random_state=seed) for seed in range(3))
MODELS = {
    "ode": loeve.ODE(**TANKS, refine=False),
    "narx": loeve.NARX(**TANKS, lags=1, delays=1, refine=False),
    "refined": loeve.ODE(**TANKS, refine=True),
}

pytestmark = pytest.mark.filterwarnings("ignore:.*outside its training range")


@pytest.mark.parametrize("name", MODELS)
def test_updates_continue_after_loading_and_keep_no_rows(tmp_path, name):
    model = copy.copy(MODELS[name]).fit(FIRST)
    model.save(tmp_path / "model.loeve")
    loaded, before = loeve.load(tmp_path / "model.loeve"), model.simulate(FIRST).mean
    for one in (model, loaded):
        one.update(LATER, forgetting=0.999, adapt=False)
    np.testing.assert_allclose(loaded.simulate(FIRST).upper, model.simulate(FIRST).upper, rtol=1e-9)
    assert not np.allclose(model.simulate(FIRST).mean, before)

    def size():
        model.save(tmp_path / "model.loeve")
        return len(pickle.dumps(loeve.load(tmp_path / "model.loeve")))

    earlier = size()
    model.update(5 * LATER, adapt=False)
    assert size() < 1.1 * earlier


def test_runs_one_by_one_give_what_they_give_together():
    # The published method averages over no windows, whose edges would depend on how the runs are cut.
    together = loeve.NARX(**TANKS, lags=1, delays=1, method="gibbs").fit(FIRST)
    apart = copy.deepcopy(together)

    runs = [run[:200] for run in LATER]
    together.update(runs, adapt=False)
    for run in runs:
        apart.update(run, adapt=False)
    np.testing.assert_allclose(apart.simulate(FIRST).mean, together.simulate(FIRST).mean, atol=1e-7)


def test_two_noisy_rows_do_not_outweigh_the_record(error):
    model = loeve.ODE(["h1", "h2"], "u", "t").fit(loeve.datasets.tanks(600))
    clean = loeve.datasets.tanks(250, 0.0, random_state=1)
    before = error(model, clean, truth=["h1", "h2"])
    for seed in (3, 4, 5):
        updated = copy.deepcopy(model).update(loeve.datasets.tanks(300, random_state=seed)[:2])
        assert error(updated, clean, truth=["h1", "h2"]) < 1.3 * before
