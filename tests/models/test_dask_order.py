"""Rows of X and y stay paired, although Dask may put them in a new order each time that it computes them."""

import dask
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest

from loeve import DataWarning, Regressor
from loeve.sources.dask_graphs import shared_partitions

pytestmark = pytest.mark.filterwarnings("error::loeve.DataWarning")

RNG = np.random.default_rng(0)
DATA = pd.DataFrame({"a": RNG.random(600), "k": RNG.integers(12, size=600)}).assign(y=lambda d: 3 * d.a)
KEYS = dd.from_pandas(pd.DataFrame({"k": range(12)}), npartitions=2)
REORDERINGS = {
    "set_index": lambda frame: frame.set_index("k"),
    "sort_values": lambda frame: frame.sort_values("k"),
    "shuffle": lambda frame: frame.shuffle("k"),
    "merge": lambda frame: frame.merge(KEYS, on="k", broadcast=False),
    "a random function": lambda frame: frame.map_partitions(lambda part: part.sample(frac=1)),
}


@pytest.fixture(autouse=True)
def threads():
    with dask.config.set(scheduler="threads", num_workers=4):
        yield


@pytest.mark.parametrize("persisted", [True, False])
@pytest.mark.parametrize("how", REORDERINGS)
def test_a_reordered_frame(how, persisted, monkeypatch):
    if not persisted:
        monkeypatch.setattr("loeve.sources.dask_tables._SMALL_BYTES", 0)
    frame = REORDERINGS[how](dd.from_pandas(DATA, npartitions=3))
    model = Regressor(max_terms=4).fit(frame[["a"]], frame["y"])
    assert model.score(DATA[["a"]], DATA.y) > 0.9999
    assert model.score(frame[["a"]], frame["y"]) > 0.9999


def test_arrays_that_were_shuffled_apart_draw_a_warning():
    frame = dd.from_pandas(DATA, npartitions=3).set_index("k")
    with pytest.warns(DataWarning, match="may not pair up"):
        Regressor(max_terms=4).fit(frame[["a"]].to_dask_array(), frame["y"].to_dask_array())


@pytest.mark.parametrize("kind", ["csv", "parquet"])
def test_columns_that_are_not_used_are_still_not_read(kind, tmp_path):
    getattr(DATA, f"to_{kind}")(tmp_path / "log", index=False)
    frame = getattr(dd, f"read_{kind}")(tmp_path / "log")
    for side in (frame.drop(columns=["y", "k"]), frame["y"].to_frame()):
        (partition,) = shared_partitions(side)
        results = dask.get(partition.dask, list(partition.dask))
        assert all("k" not in result for result in results if isinstance(result, pd.DataFrame))


def test_a_category_gets_the_same_indicators_as_in_memory():
    X = DATA[["a"]].assign(mode=np.array(["idle", "heat", "cool"])[DATA.k % 5 % 3])
    y = DATA.y + (X["mode"] == "heat")
    lazy = Regressor(max_terms=8).fit(dd.from_pandas(X, npartitions=3), y)
    assert list(lazy.feature_names_in_) == ["a", "mode"]
    np.testing.assert_allclose(lazy.predict(X), Regressor(max_terms=8).fit(X, y).predict(X), atol=1e-5)
