"""Whatever a user has done to a model, its file opens."""

import threading
from pathlib import Path
from types import MappingProxyType

import numpy as np
import pandas as pd
import pytest
import sklearn

import loeve

FIXTURES = Path(__file__).parents[1] / "models" / "formats"
X = np.random.default_rng(0).random((30, 2))


@pytest.fixture
def again(tmp_path):
    def round_trip(model):
        model.save(tmp_path / "model")
        return loeve.load(tmp_path / "model")

    return round_trip


def test_a_subclass_comes_back_as_its_base_with_what_can_be_saved(again):
    class ODE(loeve.Regressor):  # Its name must not mislead.
        def __init__(self, site="north"):
            super().__init__(max_terms=4)
            self.site, self.lock = site, threading.Lock()

    model = ODE().fit(X, X[:, 0])
    with pytest.warns(UserWarning, match="lock is not saved"):
        loaded = again(model)
    assert (type(loaded), loaded.max_terms, loaded.site) == (loeve.Regressor, 4, "north")
    np.testing.assert_array_equal(loaded.predict(X), model.predict(X))


def test_any_mapping_is_saved_as_a_dict(again):
    model = loeve.load(FIXTURES / "v1-known.loeve")
    names = ("bounds", "known", "depends")
    expected = model.get_params()
    model.set_params(**{name: MappingProxyType(expected[name]) for name in names})
    assert again(model).get_params() == expected


@pytest.mark.filterwarnings("error")
def test_a_request_for_metadata_is_left_out(again):
    model = loeve.load(FIXTURES / "v1-static.loeve")
    with sklearn.config_context(enable_metadata_routing=True):
        model.set_score_request(sample_weight=True)
    assert str(again(model)) == str(model)


def test_a_users_own_attributes_are_kept(again):
    model = loeve.load(FIXTURES / "v1-static.loeve")
    model.tags = {("rig", 2): [1.5, -np.inf]}
    model.scores = pd.DataFrame({"rmse": [0.1, np.nan]}, pd.Index(["a", "b"], name="run"))
    loaded = again(model)
    assert loaded.tags == model.tags
    pd.testing.assert_frame_equal(loaded.scores, model.scores)


def test_a_setting_that_no_file_can_hold_is_named(again):
    with pytest.raises(ValueError, match=r"Cannot save the model \(random_state: .*hold a"):
        again(loeve.load(FIXTURES / "v1-static.loeve").set_params(random_state=object()))
