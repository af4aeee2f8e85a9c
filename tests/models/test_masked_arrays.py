"""A masked cell is a missing value, whatever number lies under the mask."""

import dask.array as da
import numpy as np
import pytest

from loeve import DataError, Regressor

X = np.random.default_rng(0).random((40, 2))
Y = X[:, 0] - X[:, 1]


def masked(values, dtype=float):
    hidden = (values * 100).astype(dtype)
    hidden[7] = -9999
    return np.ma.masked_equal(hidden, -9999)


@pytest.fixture(scope="module")
def model():
    return Regressor(max_terms=4).fit(X, Y)


USES = {
    "fit X": lambda _: Regressor().fit(masked(X), Y),
    "fit y": lambda _: Regressor().fit(X, masked(Y, int)),
    "fit on Dask": lambda _: Regressor().fit(X, da.from_array(masked(Y), chunks=15, asarray=False)),
    "partial_fit": lambda model: model.partial_fit(X, masked(Y)),
    "predict": lambda model: model.predict(masked(X, np.float32)),
    "a list of rows": lambda model: model.predict(list(masked(X))),
    "gradient": lambda model: model.gradient(masked(X)),
    "score": lambda model: model.score(X, masked(Y)),
}


@pytest.mark.parametrize("use", USES)
def test_a_masked_cell_is_refused_by_its_row(model, use):
    with pytest.raises(DataError, match=r"missing value .* row 8"):
        USES[use](model)


def test_an_array_with_nothing_masked_is_a_plain_one(model):
    np.testing.assert_array_equal(model.predict(np.ma.masked_equal(X, -9999)), model.predict(X))
