import numpy as np
import pytest

from loeve.data.run import Run, split_at_gaps

RNG = np.random.default_rng(0)


def run_at(time):
    return Run(time, np.arange(len(time))[:, None], np.empty((len(time), 0)), "a", first_row=10)


@pytest.mark.parametrize(
    "time",
    [
        pytest.param(np.arange(500) + RNG.uniform(-0.4, 0.4, 500), id="jitter"),
        pytest.param(np.delete(np.arange(100), [20, 50, 51]), id="dropped samples"),
        pytest.param(np.cumsum(RNG.exponential(size=50_000)), id="random"),
        pytest.param(np.logspace(0, 6, 20), id="coarse log"),
        pytest.param(np.logspace(-3, 3, 300), id="fine log"),
        pytest.param(np.r_[0:100, 100:3000:20, 3000:3100], id="rate change"),
        pytest.param(np.r_[0:100, 100:200:20], id="short slow stretch"),
        pytest.param(np.zeros(1), id="one row"),
    ],
)
def test_not_gaps(time):
    assert [len(piece) for piece in split_at_gaps(run_at(time))] == [len(time)]


@pytest.mark.parametrize(
    ("time", "lengths"),
    [
        (np.r_[0:50, 60:90], [50, 30]),
        (np.r_[0, 100:150, 900], [1, 50, 1]),
        (np.r_[0:50, 100, 200:250], [50, 1, 50]),
        (np.r_[0:3, 100:102], [3, 2]),
        ((100 * np.arange(20)[:, None] + np.arange(6)).ravel(), [6] * 20),
    ],
)
def test_gaps(time, lengths):
    pieces = split_at_gaps(run_at(time))
    assert [len(piece) for piece in pieces] == lengths
    assert [piece.first_row for piece in pieces] == [10 + piece.outputs[0, 0] for piece in pieces]
