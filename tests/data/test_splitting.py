import numpy as np
import pandas as pd
import polars as pl
import pytest

from loeve import DataError, DataWarning, split_runs
from loeve.data.frames import to_runs

pytestmark = pytest.mark.filterwarnings("error")


def test_a_clean_log_is_one_run_and_no_warning():
    (piece,) = split_runs(pl.DataFrame({"t": [0, 1, 2], "y": [3, 4, 5], "x": [None, 1, 2]}), ["y"], time="t")
    assert piece["y"].tolist() == [3, 4, 5]


def test_missing_cells_and_gaps_split_with_one_warning():
    frame = pd.DataFrame({"t": np.r_[0:20.0, 100:120], "y": 1.0})
    frame.loc[[5, 6], "y"] = np.nan, np.inf
    frame.loc[30, "t"] = np.nan
    with pytest.warns(DataWarning, match="Left out 3 rows.*row 6.*1 gap.*row 21.*4 runs") as caught:
        pieces = split_runs(frame, ["y"], time="t")
    assert len(caught) == 1
    assert [(p.index[0], p.index[-1]) for p in pieces] == [(0, 4), (7, 19), (20, 29), (31, 39)]
    assert [run.first_row for run in to_runs(pieces, ["y"], [], "t", None)] == [0, 7, 20, 31]


def test_experiments_may_be_interleaved_or_reversed():
    frame = pd.DataFrame({"id": list("ababab"), "t": [0, 2, 1, 1, 2, 0], "y": range(6)})
    with pytest.warns(DataWarning, match="backwards"):
        pieces = split_runs(frame, "y", time="t", run="id")
    assert [piece["y"].tolist() for piece in pieces] == [[0, 2, 4], [5, 3, 1]]
    assert [piece.attrs["source"] for piece in pieces] == ["id a", "id b"]


def test_a_row_without_a_label_breaks_its_run():
    with pytest.warns(DataWarning, match="1 row with a missing value in 'id'"):
        pieces = split_runs({"id": ["a", None, "a", "b"], "y": [1, 2, 3, 4]}, ["y"], run="id")
    assert [piece["y"].tolist() for piece in pieces] == [[1], [3], [4]]


@pytest.mark.parametrize(("repeats", "kept"), [("first", 2), ("last", 5), ("mean", 3.5)])
def test_repeats(repeats, kept):
    frame = pd.DataFrame({"t": [0, 1, 1, 2], "y": [1, 2, 5, 7]})
    with pytest.warns(DataWarning, match="1 repeated timestamp"):
        (piece,) = split_runs(frame, ["y"], time="t", repeats=repeats)
    assert (piece["t"].tolist(), piece["y"].tolist()) == ([0, 1, 2], [1, kept, 7])
    assert frame["y"].tolist() == [1, 2, 5, 7]


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"t": [0, 1, 1], "y": [1, 2, 3]}, "row 3.*repeats=.*--repeats"),
        ({"t": [0, 1, 0, 1], "y": [1, 2, 3, 4]}, "row 3.*--run"),
        ({"t": [0, 1], "y": [np.nan, np.nan]}, "No row is complete.*'y'"),
    ],
)
def test_refuses(data, message):
    with pytest.raises(DataError, match=message):
        split_runs(data, ["y"], time="t")
