import gzip

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from loeve import DataError, DataWarning, read
from loeve._runtime.limits import MAX_FILE_COLUMNS
from loeve.data.frames import numeric_columns, to_run
from loeve.data.reading import read_chunks

pytestmark = pytest.mark.filterwarnings("error")

ROWS = "0,1.5,-2\n1,2.25,1300.5\n2,0.5,4\n"
CLEAN = "t,u,y\n" + ROWS
VALUES = [[0, 1.5, -2], [1, 2.25, 1300.5], [2, 0.5, 4]]


def seconds(frame, time="t"):
    return to_run(frame, [], [], time, None).time.tolist()


SAME = {
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").encode("utf-16"),
    "unmarked utf-16": CLEAN.encode("utf-16-le"),
    "cp1252": CLEAN.replace("y", "y (°C)").encode("cp1252"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": 't,u,y\n0,"1,5",-2\n1,"2,25","1.300,5"\n2,"0,5",4\n',
    "thousands": CLEAN.replace("1300.5", '"1,300.5"'),
    "minus sign": CLEAN.replace("-", "−"),
    "separator hint": "sep=|\n" + CLEAN.replace(",", "|"),
    "title and details": "Rig 4, trial 2\nRate,10\nDate,2024-01-01\n\n" + CLEAN,
    "details like data": "Channels,2,\nGain,1,1\n\n" + CLEAN,
    "padded title": "Rig 4,,\n,,\n" + CLEAN,
    "groups and units": "Clock,Pump,\nt,u,y\ns,V,mm\n" + ROWS,
    "comments": "# rig 4\nt,u,y\n0,1.5,-2\n# valve opened, 3, 4, 5\n1,2.25,1300.5\n2,0.5,4\n",
    "commented names": "# t u y\n" + ROWS.replace(",", " "),
    "commented names with commas": "% t,u,y\n" + ROWS,
    "blank rows": CLEAN.replace("\n", "\n\n,,\n  \n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators in the data": "t,u,y\n" + ROWS.replace("\n", ",\n"),
    "spaced units": "T (s)   U (V)   Y (m)\n-----  -----  -----\n" + ROWS.replace(",", "    "),
    "aligned with tabs": "t\tu\ty\n0\t\t1.5\t-2\n1\t2.25\t1300.5\n2\t\t0.5\t\t4\n",
    "notes": 't,u,y,note\n0,1.5,-2,"two\nlines"\n1,2.25,1300.5,took 12 345 s\n2,0.5,4\n',
    "unused duplicates": "t,u,y,x,x\n" + ROWS.replace("\n", ",1,2\n"),
    "saved index": ",t,u,y\n0,0,1.5,-2\n1,1,2.25,1300.5\n2,2,0.5,4\n",
}


@pytest.mark.parametrize("variation", SAME)
def test_a_variation_gives_the_same_numbers(save, variation):
    path = save(SAME[variation])
    for frame in (read(path), pd.concat(read_chunks(path, rows=1))):
        assert numeric_columns(frame, ["t", "u", "y"]).tolist() == VALUES


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (CLEAN + "Total,4.25,1302.5\n", "closing row 'Total'"),
        (CLEAN + "End of log\n", "closing row"),
        (CLEAN + "3,1.", "incomplete"),
        ("t,u,y\n" + "".join(reversed(ROWS.splitlines(keepends=True))), "backwards"),
    ],
)
def test_what_was_changed_is_said(save, content, message):
    with pytest.warns(DataWarning, match=message):
        assert read(save(content)).to_numpy().tolist() == VALUES


def test_a_falling_temperature_is_not_reversed_time(save):
    assert read(save("T,u\n90,1\n80,2\n70,3\n"))["u"].tolist() == [1, 2, 3]


def test_headers(save):
    assert read(save(ROWS)).to_dict("list") == {
        "c1": [0, 1, 2],
        "c2": [1.5, 2.25, 0.5],
        "c3": [-2, 1300.5, 4],
    }
    assert list(read(save(CLEAN), header=False)) == ["c1", "c2", "c3"]
    assert list(read(save("a,b,c\n" + CLEAN), header=1)) == ["a", "b", "c"]
    assert list(read(save("7,8,9\n" + ROWS), header=True)) == ["7", "8", "9"]
    assert list(read(save("time,1,2\n" + ROWS))) == ["time", "1", "2"]
    assert read(save("0,1\n0.5,1.5\n2.5,3.5\n")).to_dict("list") == {"0": [0.5, 2.5], "1": [1.5, 3.5]}
    assert read(save("y\n1,5\n2,25\n")).to_dict("list") == {"y": [1.5, 2.25]}


def test_a_code_page_can_be_named(save):
    path = save("Время;Температура воды\n0;1\n1;2\n".encode("cp1251"))
    assert list(read(path, encoding="cp1251")) == ["Время", "Температура воды"]
    with pytest.warns(DataWarning, match="--encoding"):
        assert read(path).to_numpy().tolist() == [[0, 1], [1, 2]]


def test_compressed(save):
    assert read(save(gzip.compress(CLEAN.encode()), "log.csv.gz")).to_numpy().tolist() == VALUES


def test_a_bad_cell_blocks_only_its_column(save):
    frame = read(save(CLEAN.replace("1.5", "ERR")))
    assert numeric_columns(frame, ["y"])[:, 0].tolist() == [-2, 1300.5, 4]
    with pytest.raises(DataError, match=r"log.csv: Column 'u' has the text 'ERR' in row 1"):
        numeric_columns(frame, ["u"])


@pytest.mark.parametrize("row", ["NaN,NaN", "#N/A,#DIV/0!", "u,y"])
def test_a_missing_sample_keeps_its_row(save, row):
    np.testing.assert_array_equal(read(save(f"u,y\n1,2\n{row}\n3,4\n")), [[1, 2], [np.nan] * 2, [3, 4]])


def test_a_short_row_never_shifts_cells(save):
    with pytest.warns(DataWarning, match="too few cells, first row 2"):
        frame = read(save("t u y\n0 1 2\n1 7\n2 3 NaN\n3 4 5\n"))
    np.testing.assert_array_equal(frame, [[0, 1, 2], [np.nan] * 3, [2, 3, np.nan], [3, 4, 5]])


def test_thousands_or_decimals(save):
    path = save("t;y\n0;1,500\n1;2,250\n")
    with pytest.raises(DataError, match=r"'1,500'.*--decimal"):
        numeric_columns(read(path), ["y"])
    assert read(path, decimal=",")["y"].tolist() == [1.5, 2.25]
    assert read(path, decimal=".")["y"].tolist() == [1500, 2250]
    assert read(save("t;y\n0;1.500\n0,5;2.250\n"))["y"].tolist() == [1500, 2250]


@pytest.mark.parametrize(
    "stamps",
    [
        ("2024-01-31 23:59:59", "2024-02-01T00:00:00.5"),
        ("2024-03-31T01:59:59+01:00", "2024-03-31T03:00:00.5+02:00"),
        ("2024/03/31 01:59:59 +0100", "2024/03/31 03:00:00.5 +0200"),
        ("31/01/2024 23:59:59", "01/02/2024 00:00:00.5"),
        ("1/31/2024 11:59:59 PM", "2/1/2024 12:00:00.5 AM"),
        ("01.02.24 23:59:59", "02.02.24 00:00:00,5"),
        ("31-Jan-2024 23:59:59", "01-Feb-2024 00:00:00.5"),
        ("23:59:59", "00:00:00.5"),
        ("59:58.0", "59:59.5"),
    ],
)
def test_times(save, stamps):
    assert seconds(read(save("t;y\n{};1\n{};2\n".format(*stamps)))) == [0, 1.5]


@pytest.mark.parametrize("header", ["date t y", "t y"])
def test_separate_date_and_time(save, header):
    frame = read(save(f"{header}\n2024-01-30 12:00:00 1\n2024-02-01 12:00:01 2\n"))
    assert seconds(frame) == [0, 2 * 86400 + 1]


def test_midnight_across_chunks_and_in_reverse(save):
    clocks = ["23:00", "01:00", "12:00", "22:00", "02:00"]
    expected = [3600 * hours for hours in (0, 2, 13, 23, 27)]
    assert seconds(pd.concat(read_chunks(save("\n".join(["t", *clocks])), rows=2))) == expected
    with pytest.warns(DataWarning, match="backwards"):
        assert seconds(read(save("\n".join(["t", "00:00:01", "00:00:00", "23:59:59", "23:59:58"])))) == [
            0,
            1,
            2,
            3,
        ]


def test_day_or_month_first(save):
    path = save("date,t,y\n01/02/2024,10:00,1\n02/02/2024,10:00,2\n")
    assert numeric_columns(read(path), ["y"]).tolist() == [[1], [2]]
    for name in ("date", "t"):
        with pytest.raises(DataError, match=r"dayfirst=True.*--dayfirst.*dayfirst=False.*--monthfirst"):
            seconds(read(path), name)
    assert seconds(read(path, dayfirst=True)) == [0, 86400]
    assert seconds(read(path, dayfirst=False)) == [0, 31 * 86400]
    with pytest.warns(DataWarning, match="same either way"):
        assert seconds(read(save("t,y\n01/02/2024 10:00,1\n01/02/2024 10:01,2\n"))) == [0, 60]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        pytest.param("", "empty", id="empty"),
        pytest.param("t,u,y\n", "no rows", id="names only"),
        pytest.param(bytes(range(256)) * 4, "not a table", id="binary"),
        pytest.param(CLEAN + "3,1,5,2\n" + ROWS * 3, "Line 5 has more cells", id="long row"),
        pytest.param(CLEAN + ROWS * 400 + "3,1,5,2\n", "Row 1204 .*more cells", id="late long row"),
        pytest.param(CLEAN + ROWS * 400 + "3,1,5,2,5\n", "Line 1205 has more cells", id="late longer row"),
        pytest.param("t,y\n0,5,1,5\n1,5,2,5\n", "2 names.*4 cells", id="unquoted decimal commas"),
        pytest.param(CLEAN + '3,"1,2\n' + ROWS, "quotation mark", id="open quote"),
        pytest.param("1," * MAX_FILE_COLUMNS + "1\n", "over the limit", id="too wide"),
    ],
)
def test_refuses(save, content, message):
    with pytest.raises(DataError, match="log.csv: .*" + message):
        read(save(content))


@settings(max_examples=60, deadline=None, derandomize=True, database=None)
@given(
    rows=st.lists(st.tuples(*[st.floats(allow_nan=False)] * 3), min_size=1, max_size=6),
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " .", " ,"]),
)
def test_floats_come_back_exactly(tmp_path_factory, rows, dialect):
    rows = [(0.5, 0.5, 0.5), *rows]
    lines = [dialect[0].join(map(str, row)).replace(".", dialect[1]) for row in [("a", "b", "c"), *rows]]
    path = tmp_path_factory.getbasetemp() / "floats.csv"
    path.write_text("\n".join(lines))
    np.testing.assert_array_equal(read(path), rows)


def test_early_rows_of_text_are_not_taken_for_a_preamble(save):
    frame = read(save("a,b,t\nOFF,OFF,0\nOFF,OFF,1\n" + "".join(f"1.5,2.5,{t}\n" for t in range(2, 9))))
    assert frame["t"].tolist() == list(range(9))


@pytest.mark.parametrize("header", ["", "t,y\n"])
def test_whole_numbers_and_empty_cells_are_not_decimal_commas(save, header):
    np.testing.assert_array_equal(read(save(header + "0,5\n1,\n2,\n")), [[0, 5], [1, np.nan], [2, np.nan]])
