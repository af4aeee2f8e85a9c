"""Random tables in every text layout are read exactly, or refused with the cause."""

import warnings

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from loeve import DataError, align, read
from loeve.data.frames import numeric_columns

NAMES = ["drive", "Speed", "T1", "level_2", "flow", "Heat index", "x", "Torque"]
UNITS = ["V", "mA", "°C", "%", "m/s", "rpm", "kPa"]
SWITCHES = [("off", "on"), ("closed", "open"), ("No", "Yes")]
LAYOUTS = [
    "plain",
    "bare",
    "units row",
    "station",
    "settings",
    "cells",
    "labels",
    "equals",
    "arrivals",
    "long",
]


@st.composite
def columns(draw, rows):
    """Its cells as text with a decimal point, and their values."""
    kind = draw(st.sampled_from(["%d", "%.1f", "%.3f", "%.4e", "grouped"]))
    # Three digits, with three decimals or none, look the most like groups of thousands.
    numbers = st.floats(100, 999) if kind == "grouped" else st.floats(-2000, 2000)
    form = draw(st.sampled_from(["%d", "%.3f"])) if kind == "grouped" else kind
    cells = [form % number for number in draw(st.lists(numbers, min_size=rows, max_size=rows))]
    return cells, [float(cell) for cell in cells]


def written(layout, names, units, rows, join):
    """The file's lines, and the names that its columns should get."""
    numbered = [f"c{j + 1}" for j in range(len(names))]
    with_units = [
        [cell if cell.isalpha() else cell + unit for cell, unit in zip(row, units, strict=True)]
        for row in rows
    ]

    def labelled(sign, rows):
        return [join(f"{name}{sign}{cell}" for name, cell in zip(names, row, strict=True)) for row in rows]

    match layout:
        case "plain":
            return [join(names), *map(join, rows)], names
        case "bare":
            return list(map(join, rows)), numbered
        case "units row":
            return ["Rig 4", "", join(names), join(f"[{unit}]" for unit in units), *map(join, rows)], names
        case "station":
            heading = [["TOA5", "Shed", "7"], ["TIMESTAMP", "RECORD", *names], ["TS", "RN", *units]]
            stamped = ([f"2024-03-14T09:{k:02}:00", str(k), *row] for k, row in enumerate(rows))
            return list(map(join, [*heading, *stamped])), names
        case "settings":
            heading = [["Samples", *["9"] * len(names)], ["Unit", *units], ["Delta_X", *["2"] * len(names)]]
            timed = ([str(2 * k), *row] for k, row in enumerate(rows))
            return list(map(join, [*heading, ["X_Value", *names], *timed])), names
        case "cells":
            return ["=~=~=~= PuTTY log 2024.03.14 09:00:00 =~=~=~=", *map(join, with_units)], numbered
        case "labels":
            return labelled(": ", with_units), names
        case "equals":
            return labelled("=", rows), names
        case "arrivals":
            return [f"09:{k:02}:00.250 -> {line}" for k, line in enumerate(labelled(":", rows))], names
    readings = ([name, str(k), row[j]] for j, name in enumerate(names) for k, row in enumerate(rows))
    return list(map(join, [["tag", "t", "value"], *readings])), names


@settings(max_examples=250, deadline=None, derandomize=True, database=None)
@given(
    data=st.data(),
    layout=st.sampled_from(LAYOUTS),
    dialect=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", " ."]),
)
def test_read_exactly_or_refused(tmp_path_factory, data, layout, dialect):
    delimiter, mark = dialect
    count = data.draw(st.integers(4, 9))
    usable = [name for name in NAMES if " " not in name or delimiter != " "]
    names = data.draw(st.lists(st.sampled_from(usable), min_size=2, max_size=4, unique=True))
    units = [data.draw(st.sampled_from(UNITS)) for _ in names]
    texts, values = map(list, zip(*(data.draw(columns(count)) for _ in names), strict=True))
    if words := data.draw(st.sampled_from([None, None, *SWITCHES])):
        values[-1] = [k // 2 % 2 for k in range(count)]
        texts[-1] = [words[state] for state in values[-1]]
    rows = [[cell.replace(".", mark) for cell in row] for row in zip(*texts, strict=True)]
    lines, names = written(layout, names, units, rows, delimiter.join)
    path = tmp_path_factory.getbasetemp() / "layout.txt"
    path.write_bytes(data.draw(st.sampled_from(["\n", "\r\n"])).join([*lines, ""]).encode())

    def numbers(**options):
        with warnings.catch_warnings(action="ignore"):
            frame = read(path, **options)
            return numeric_columns(align(frame, names, [], "t") if layout == "long" else frame, names)

    try:
        found = numbers()
    except DataError as error:
        # Only a mark between digits is truly unclear, and the option that the error names must settle it.
        if "--decimal" not in str(error):
            raise
        found = numbers(decimal=mark)
    np.testing.assert_array_equal(found, np.transpose(values))
