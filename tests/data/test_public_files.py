from pathlib import Path

import numpy as np
import pytest

from loeve import read, split_runs

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
pytestmark = [
    pytest.mark.skipif(not DATA.is_dir(), reason="the public data sets are not in ../shared/data"),
    pytest.mark.filterwarnings("error"),
]


@pytest.mark.parametrize(
    ("name", "shape"),
    [
        ("ced/DATAUNIF.csv", (500, 4)),
        ("emps/DATA_EMPS.mat", (24841, 4)),
        ("emps/DATA_EMPS_PULSES.mat", (24841, 5)),
        ("overflow-tanks/dataBenchmark.csv", (1024, 5)),
        ("silverbox/SNLS80mV.mat", (131072, 2)),
    ],
)
def test_opens_as_numbers(name, shape):
    frame = read(DATA / name)
    assert frame.shape == shape
    assert np.isfinite(frame.drop(columns="Ts", errors="ignore").to_numpy()).all()


@pytest.mark.parametrize("name", ["concrete", "energy", "kin8nm", "power_plant", "yacht"])
def test_tables_match_numpy(name):
    path = DATA / "tabular" / f"{name}.txt"
    np.testing.assert_array_equal(read(path), np.loadtxt(path))


@pytest.mark.parametrize("number", [1, 2])
def test_tanks_are_the_same_in_both_formats(number):
    matlab, text = read(DATA / f"tanks/Tank{number}.mat"), read(DATA / f"tanks/tank{number}.csv")
    np.testing.assert_array_equal(matlab[["u", "y1", "y2"]], text[["u", "h1", "h2"]])


def test_a_jittered_log_is_one_run():
    path = DATA / "tclab/mimo_1s.csv"
    (run,) = split_runs(read(path), ["temperature 1", "heater 1"], time="time")
    np.testing.assert_array_equal(run, np.loadtxt(path, delimiter=",", skiprows=1))
