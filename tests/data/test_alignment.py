"""Long tables, and experiments in several tables."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from loeve import DataError, DataWarning, align, read, split_runs
from loeve.data import timeline
from loeve.data.experiments import experiments
from loeve.data.frames import to_runs

pytestmark = pytest.mark.filterwarnings("ignore::loeve.DataWarning")
NAN = np.nan


def table(source, **columns):
    frame = pd.DataFrame(columns)
    frame.attrs["source"] = source
    return frame


TIMES = st.lists(st.integers(1, 60), min_size=1, max_size=25, unique=True).map(sorted)


@settings(max_examples=40, deadline=None, derandomize=True, database=None)
@given(changes=TIMES, readings=TIMES, long=st.booleans())
def test_inputs_are_held_and_outputs_are_never_invented(changes, readings, long):
    u, y = ({t: sign * t for t in [0, *times]} for sign, times in ((-1.0, changes), (1.0, readings)))
    u[1] = -1.0  # Steps as fine as any leave no room for scans.
    u = dict(sorted(u.items()))
    tables = [table(name, t=list(values), **{name: values.values()}) for name, values in (("u", u), ("y", y))]
    if long:
        tables = pd.concat([each.melt("t", var_name="tag") for each in tables]).sample(frac=1, random_state=0)
    joined = align(tables, "y", "u", "t")
    if len(joined) == len({*u, *y}):
        expected = [[t, y.get(t, NAN), u[max(s for s in u if s <= t)]] for t in sorted({*u, *y})]
        np.testing.assert_array_equal(joined, expected)
    assert joined["y"].dropna().tolist() == list(y.values())


def test_a_long_file_with_words_units_and_outages(save):
    rows = [
        "pump,off,,0",
        "pump,on,,20",
        "pump,unavailable,,40",
        "pump,on,,50",
        "mode,eco,,0",
        "mode,boost,,30",
    ]
    rows += [f"level,{k / 2},m,{10 * k}" for k in range(1, 7)]
    log = read(save("\n".join(["entity_id,state,unit,t", *rows])))
    with pytest.warns(DataWarning, match=r"a column for each name in 'entity_id'.*holds until the next"):
        frame = align(log, "level", ["pump", "mode"], "t")
    np.testing.assert_array_equal(frame["pump"], [0, 1, 1, NAN, 1, 1])
    assert frame["mode"].tolist() == ["eco"] * 2 + ["boost"] * 4
    assert frame.attrs["units"] == {"level": "m"}
    runs = split_runs(log, ["pump", "mode"], time="t", outputs="level")
    assert [run["t"].tolist() for run in runs] == [[10, 20, 30], [50, 60]]
    with pytest.raises(DataError, match=r"column 'entity_id' has rows of that name.*loeve.align"):
        split_runs(log, ["level", "pump"], time="t")
    with pytest.raises(DataError, match="Did you mean 'level'"):
        align(log, "levle", "pump", "t")


def test_tags_with_colons_are_not_labels(save):
    log = read(save("tag,t,value\n" + "".join(f"PLC:{101 + k % 2},{k // 2},{k}\n" for k in range(20))))
    assert align(log, "PLC:102", "PLC:101", "t")["PLC:102"].tolist() == list(range(1, 20, 2))


def test_the_column_of_values_may_need_naming():
    log = table("", tag=["u", "y"] * 3, t=[0, 0, 1, 1, 2, 2], raw=range(6), scaled=np.arange(6) / 2)
    with pytest.raises(DataError, match=r"'raw', 'scaled'.*--values"):
        align(log, "y", "u", "t")
    assert align(log, "y", "u", "t", values="scaled")["y"].tolist() == [0.5, 1.5, 2.5]


def test_signals_polled_in_turn_share_a_row():
    tags = list("yabcd")
    log = table("", tag=tags * 40, t=[60 * k + j / 10 for k in range(40) for j in range(5)], value=range(200))
    (run,) = split_runs(log, tags, time="t", outputs="y")
    np.testing.assert_array_equal(run[tags], np.arange(200).reshape(40, 5))


def test_a_sampled_input_is_not_held_through_its_own_gap_or_past_its_end():
    sampled = np.r_[0:40, 60:100]
    frame = align([table("a", t=np.arange(150), y=1.0), table("b", t=sampled, u=2.0)], "y", "u", "t")
    assert frame["t"][frame["u"].isna()].tolist() == list(range(44, 60))
    assert frame["t"].iloc[-1] == 103


def test_a_slower_input_in_one_table_is_held_but_a_failed_one_is_not():
    slower = table("", t=range(12), y=1.0, u=[5.0, NAN, NAN] * 4)
    assert experiments([slower], ["y"], ["u"], "t")[0]["u"].tolist() == [5] * 12
    failed = slower.assign(u=[5.0] * 3 + [NAN] * 9)
    assert experiments([failed], ["y"], ["u"], "t")[0] is failed


def test_each_signal_may_have_its_own_time_column():
    frame = pd.DataFrame([[0, 1, 0, 5], [2, 2, 1, 6], [NAN, NAN, 3, 7]], columns=["t", "u", "t", "y"])
    np.testing.assert_array_equal(align(frame, "y", "u", "t"), [[0, 5, 1], [1, 6, 1], [2, NAN, 2], [3, 7, 2]])


def test_tables_pair_up_into_experiments_in_their_order():
    ys, us = ([table(f"{name}{k}", t=[0, 1], **{name: k}) for k in (1, 2)] for name in "yu")
    whole = table("whole", t=[0, 1], y=3, u=3)
    for tables in ([whole, *ys, *us], [whole, ys[0], us[0], ys[1], us[1]]):
        runs = to_runs(tables, ["y"], ["u"], "t", None)
        assert [(run.outputs[0, 0], run.inputs[0, 0]) for run in runs] == [(3, 3), (1, 1), (2, 2)]
    with pytest.raises(DataError, match="y1: There is no column 'u'"):
        to_runs([whole, ys[0]], ["y"], ["u"], "t", None)


def test_a_name_in_two_tables_takes_its_file():
    tables = [table("log_gyro.csv", t=[0, 1], x=1), table("log_torque.csv", t=[0, 1], x=2, u=3)]
    with pytest.raises(DataError, match="as in 'log_gyro:x'"):
        align(tables, "x", "u", "t")
    (frame,) = experiments(tables, ["gyro:x"], ["torque:x"], "t")
    assert frame.iloc[0].tolist() == [0, 1, 2]


def test_nanoseconds_since_1970_stay_exact():
    start = 1_700_000_000_000_000_001
    frame = align(
        [table("a", t=[start, start + 7], y=1), table("b", t=[start, start + 3], u=2)], "y", "u", "t"
    )
    assert (frame["t"] - start).tolist() == [0, 3, 7]


@pytest.mark.parametrize(
    ("other", "message"),
    [
        ({"t": [50, 60]}, "No output was measured while all inputs were known"),
        ({"t": pd.to_datetime(["2024-01-01", "2024-01-02"])}, "numbers in a and dates in b"),
        ({"t (ms)": [0, 1]}, "s in a and ms in b"),
        ({"t": [0, 2, 1]}, "changes direction"),
    ],
)
def test_refuses(other, message):
    with pytest.raises(DataError, match=message):
        align([table("a", y=[1, 2], **{"t (s)": [0, 1]}), table("b", **other, u=1)], "y", "u", "t")


def test_repeated_times_never_multiply_rows():
    tables = [table("a", t=[0] * 500 + [1], y=range(501)), table("b", t=[0] * 500, u=range(500))]
    with pytest.raises(DataError, match=r"different readings at one time.*--repeats"):
        align(tables, "y", "u", "t")
    np.testing.assert_array_equal(
        align(tables, "y", "u", "t", repeats="mean"), [[0, 249.5, 499], [1, 500, 499]]
    )


def test_a_vast_join_is_refused(monkeypatch):
    monkeypatch.setattr(timeline, "MAX_JOINED_VALUES", 10)
    with pytest.raises(DataError, match="over the limit"):
        align([table("a", t=range(6), y=1), table("b", t=range(6), u=1)], "y", "u", "t")


def test_a_file_may_state_its_runs_and_its_events():
    frame = table("", run=[1, 1, 1, 2, 2], t=[0, 1, 1, 0, 1], y=range(5))
    frame.attrs |= {"run": "run", "events": True}
    with warnings.catch_warnings(action="ignore"):
        assert [run.outputs[:, 0].tolist() for run in to_runs(frame, ["y"], [], "t", None)] == [
            [0, 2],
            [3, 4],
        ]
        assert list(map(len, to_runs(frame, ["y"], [], None, 1.0))) == [3, 2]
