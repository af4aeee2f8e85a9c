import pytest

from loeve import DataError
from loeve.data.columns import find_column


@pytest.mark.parametrize(
    ("name", "available", "found"),
    [
        ("t", ["T", "t"], "t"),
        ("heater 1", [" Heater  1 ", "Heater 2"], " Heater  1 "),
        ("level", ["Level (m)", "Flow"], "Level (m)"),
        ("T [degC]", ["T", "u"], "T"),
        ("T [K]", ["T (K)", "T (degC)"], "T (K)"),
        ("1", [0, 1], 1),
    ],
)
def test_finds(name, available, found):
    assert find_column(name, available) == found


@pytest.mark.parametrize(
    ("name", "available", "message"),
    [
        ("levle", ["Level (m)", "u"], r"Did you mean 'Level \(m\)'\? The columns are 'Level \(m\)', 'u'"),
        ("T", ["T (K)", "T (degC)"], "could be any of"),
        ("T (K)", ["T (degC)"], "no column"),
        ("y[1]", ["y[2]"], "no column"),
        ("y", ["y", "y"], "2 columns named 'y'"),
    ],
)
def test_refuses(name, available, message):
    with pytest.raises(DataError, match=message):
        find_column(name, available)
