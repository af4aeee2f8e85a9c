"""Text files as loggers, oscilloscopes, simulators and serial terminals write them."""

import warnings

import numpy as np
import pandas as pd
import pytest

from loeve import DataError, DataWarning, read
from loeve.data.frames import numeric_columns, to_run
from loeve.data.reading import read_chunks

pytestmark = pytest.mark.filterwarnings("error")

N = 24
U, Y = np.arange(N) % 5 / 4, np.arange(N) ** 2 / 8 - 3


def lines(template, rows=range(N), **more):
    return "".join(
        template.format(k=k, t=k / 100, u=U[k], y=Y[k], **{key: values[k] for key, values in more.items()})
        + "\n"
        for k in rows
    )


def seconds(frame, time):
    return to_run(frame, [], [], time, None).time


def assert_signals(frame, u="u", y="y"):
    np.testing.assert_array_equal(numeric_columns(frame, [u, y]), np.column_stack([U, Y]))


def labview(first=0):
    return (
        "Channels\t2\t\t\nSamples\t4\t4\t\nDate\t2024/03/14\t2024/03/14\t\nTime\t09:00:00.25\t09:00:00.25\t\n"
        f"Y_Unit_Label\tV\tmm\t\nX_Dimension\tTime\tTime\t\nX0\t{first:E}\t{first:E}\t\n"
        "Delta_X\t0.010000\t0.010000\t\n***End_of_Header***\t\t\t\nX_Value\tu\ty\tComment\n"
    )


LVM = (
    "LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nTime\t09:00:00.25\n***End_of_Header***\t\n\t\n"
)
TOA5 = '"TOA5","Shed","CR1000","1","OS30","CPU:a.CR1","2","T1"\n"TIMESTAMP","RECORD","u","y"\n'
STAMPS = [f"2024-03-14 09:00:{k / 100:05.2f}" for k in range(N)]

# The file, its time column, its first time, and the units of u and y.
TIMED = {
    "campbell": (
        TOA5 + '"TS","RN","Deg C","arb"\n"","","Avg","Smp"\n' + lines('"{s}",{k},{u},{y}', s=STAMPS),
        ("TIMESTAMP", 0, "Deg C", "arb"),
    ),
    "labview": (LVM + labview() + lines("\t{u}\t{y}"), ("X_Value", 0, "V", "mm")),
    "labview with commas": (
        (LVM + labview(first=2) + lines("\t{u}\t{y}")).replace(".", ","),
        ("X_Value", 2, "V", "mm"),
    ),
    "labview with a time": (LVM + labview() + lines("{t}\t{u}\t{y}"), ("X_Value", 0, "V", "mm")),
    "a time for each channel": (
        "X,u,X,y\nSecond,Volt,Second,A\n" + lines("{t},{u},{t},{y}"),
        ("X", 0, "Volt", "A"),
    ),
    "counted from a start": (
        "X,u,y,Start,Increment,\nSequence,Volt,Volt,-6.0e-02,1.0e-02\n" + lines("{k},{u},{y},"),
        ("X", -0.06, "Volt", "Volt"),
    ),
    "settings beside the names": (
        "u,y,t0 =-6e-02, tInc = 1e-02,\n" + lines("{u},{y},,"),
        ("time", -0.06, None, None),
    ),
    "keyed settings": (
        "Model,MSO\nHorizontal Units,s,\nSample Interval,0.01,\nVertical Units,V,A\nLabel,,\nTIME,u,y\n"
        + lines("{t},{u},{y}"),
        ("TIME", 0, "V", "A"),
    ),
    "names among the settings": (
        '"Model","DLM"\n"TraceName","u ","y "\n"BlockSize",24,24\n"VUnit","V","A"\n"SampleRate",100.0,100.0\n'
        '"HResolution",1.0E-02,1.0E-02\n"HOffset",-1.0,-1.0\n"HUnit","s","s"\n"DisplayPointNo.",1,1\n\n'
        + lines(",{u},{y}"),
        ("time", -1, "V", "A"),
    ),
    "a rate in a comment": (
        "# Sample rate: 0.1 kHz\n# u y\n# V m\n" + lines("{u} {y}"),
        ("time", 0, "V", "m"),
    ),
    "a step with its unit": (
        "Sampling interval (ms);10\n\nu;y\n[V];[m/s]\n" + lines("{u};{y}"),
        ("time", 0, "V", "m/s"),
    ),
    "arrival times": ("09:00:00.000 -> u,y\n" + lines("09:00:{t:06.3f} -> {u},{y}"), ("time", 0, None, None)),
    "arrival times and labels": (lines("[{s}] u={u}V y={y} m/s", s=STAMPS), ("time", 0, "V", "m/s")),
    "a weekday first": (lines("[Thu Mar 14 09:00:{t:06.3f} 2024] u={u} y={y}"), ("time", 0, None, None)),
    "milliseconds after a colon": ("t,u,y\n" + lines("09:00:00:{k:02}0,+ {u},{y}"), ("t", 0, None, None)),
    "a program's log": (lines("{s} INFO rig: u={u} y={y}", s=STAMPS), ("time", 0, None, None)),
}


@pytest.mark.parametrize("kind", TIMED)
def test_names_units_and_time(save, kind):
    content, (time, start, *units) = TIMED[kind]
    frame = read(save(content.replace("\n", "\r\n")))
    assert_signals(frame)
    np.testing.assert_allclose(seconds(frame, time), start + np.arange(N) / 100, atol=1e-12)
    assert [frame.attrs["units"].get(name) for name in "uy"] == units


def test_a_stated_step_counts_on_through_chunks(save):
    chunks = read_chunks(save(TIMED["labview"][0]), rows=5)
    np.testing.assert_allclose(pd.concat(chunks)["X_Value"], np.arange(N) / 100)


def test_one_channel_beside_an_empty_time_column(save):
    heading = "Y_Unit_Label\tV\t\nSamples\t24\t\nDelta_X\t0.5\t\nX_Value\tu\tComment\n"
    frame = read(save(LVM + heading + lines("\t{u}")))
    np.testing.assert_array_equal(frame[["X_Value", "u"]], np.column_stack([np.arange(N) / 2, U]))


@pytest.mark.parametrize("size", [1, 8])
def test_segments_with_a_heading_each_are_one_log(save, size):
    segments = (labview(first=k / 100) + lines("\t{u}\t{y}", range(k, k + size)) for k in range(0, N, size))
    with pytest.warns(DataWarning, match="repeat the heading") as caught:
        frame = read(save(LVM + "\t\n".join(segments)))
    assert_signals(frame)
    assert len(caught) == 1


def test_settings_beside_the_data_lose_no_row(save):
    left = ["Record Length,2.4e+01", "Sample Interval,1e-02", "Source,CH1", "Vertical Units,V"] + [","] * N
    assert_signals(read(save(lines("{left},,{u},{y},", left=left))), "c4", "c5")


@pytest.mark.parametrize("heading", ["Sample rate: 100 Hz\nt,u,y\n", "Delta_X,0.01,0.02\n\nk,u,y\n"])
def test_no_time_is_made_beside_one_or_from_two_steps(save, heading):
    assert read(save(heading + lines("{k},{u},{y}"))).shape == (N, 3)


BANNER = "=~=~=~=~=~= PuTTY log 2024.03.14 09:00:00 =~=~=~=~=~=\n"
LABELLED = {
    "colons and commas": "u: {u}V, y: {y}N",
    "equals and spaces": "u={u} y={y}",
    "a plotter's": "u:{u}\ty:{y}",
    "spaced units": "u = {u} *C y = {y} %",
    "bars": "| u: {u} V | y: {y} rpm |",
    "json": '{{"u": {u}, "y":{y}}}',
    "colours": "\x1b[32mu\x1b[0m: {u} y: {y}",
    "a line for each": ">u:{u}\n>y:{y}",
    "paragraphs": "u = {u} hPa\ny = {y} m\n",
    "a second value": "u: {u}°C 70.1°F  y: {y}%",
    "an unlabelled count": "{k}, u: {u}, y: {y}",
    "words too": "mode: auto u: {u} pump: ON y: {y}",
}


@pytest.mark.parametrize("kind", LABELLED)
def test_labelled_values(save, kind):
    assert_signals(read(save(BANNER + lines(LABELLED[kind]))))


def test_labels_of_several_words_and_groups(save):
    frame = read(save(lines("Heat index: {u} C Sensor 2: {y} T1:{k:02}")))
    assert list(frame) == ["Heat index", "Sensor 2", "T1"]
    assert_signals(frame, "Heat index", "Sensor 2")
    frame = read(save(lines("Accel X: 1.5, Y: {u} m/s^2\nGyro X: 2.5, Y: {y} rad/s\n")))
    assert_signals(frame, "Accel Y", "Gyro Y")


@pytest.mark.parametrize(
    ("start", "template", "names"),
    [
        ("5V, y: 2N\n", "u: {u}V, y: {y}N", "uy"),
        ("rst:0x1 (POWERON),boot:0x13\nload:0x3f,len:4\nload:0x40,len:9\n", "u: {u}, y: {y}", "uy"),
        ("7N, 3\n", "{u}V, {y}N, {k}", ["c1", "c2"]),
        ("V, 7N\n", "{u}V, {y}N", ["c1", "c2"]),
        ("25 4\n", "{u} {y} {k}", ["c1", "c2"]),
    ],
)
def test_a_cut_first_line_is_left_out_and_said(save, start, template, names):
    with pytest.warns(DataWarning, match="Left out"):
        assert_signals(read(save(BANNER + start + lines(template))), *names)


@pytest.mark.parametrize(("head", "template"), [("u,y\n", "{u},{y}"), ("", "u={u} y={y}")])
def test_messages_amid_the_data_make_one_warning(save, head, template):
    body = (
        lines(template, range(9))
        + "WiFi lost, trying again, please wait\n" * 3
        + lines(template, range(9, N))
    )
    with pytest.warns(DataWarning, match=r"3 lines with no sample.*'WiFi lost") as caught:
        assert_signals(read(save(head + body)))
    assert len(caught) == 1


def test_a_record_begun_in_its_middle_does_not_pair_the_wrong_lines(save):
    frame = read(save("y = 99\n\n" + lines("u = {u}\ny = {y}\n")))
    assert_signals(frame.iloc[1:])


def test_a_comma_between_digits_needs_the_decimal_mark(save):
    path = save("a: 1,5 b: 2\n" * 3)
    with pytest.raises(DataError, match=r"one number or two.*--decimal"):
        read(path)
    assert read(path, decimal=",").iloc[0].tolist() == [1.5, 2]
    assert read(path, decimal=".").iloc[0].tolist() == [1, 5, 2]


def test_a_note_with_a_label_leaves_a_table_a_table(save):
    assert list(read(save("u,y,note\n" + lines("{u},{y},gain=3")))) == ["u", "y", "note"]


def test_names_that_resemble_units_stand_above_the_units(save):
    assert list(read(save("h,V\ns,degC\n1,2\n"))) == ["h", "V"]


def test_true_and_false_stay_booleans(save):
    assert read(save("t,s\n0,True\n1,False\n"))["s"].dtype == bool


def test_units_in_cells(save):
    frame = read(save("t;12V;p;mix;big\n0;900 mV;45%;1 V;1.2k\n1;1.2 V;50%;2 A;900\n2;0;n/a;3 V;1.5k\n"))
    assert frame["12V"].tolist() == [0.9, 1.2, 0]
    np.testing.assert_array_equal(frame["p"], [45, 50, np.nan])
    assert frame.attrs["units"] == {"12V": "V", "p": "%"}
    for name in ("mix", "big"):
        with pytest.raises(DataError, match="mixes numbers in"):
            numeric_columns(frame, [name])
    assert list(read(save("5V,12V\n1,2\n3,4\n"))) == ["5V", "12V"]


@pytest.mark.parametrize("header", ["", "time temp\n"])
@pytest.mark.parametrize("template", ["{:.3f} {:.3f}", "{:.0f} {:.0f}", "{:.0f} {:.3f}"])
def test_two_columns_are_not_one_grouped_number(save, header, template):
    rows = [(t, 300 + t % 7) for t in range(100, 160)]
    frame = read(save(header + "".join(template.format(*row) + "\n" for row in rows)))
    np.testing.assert_array_equal(frame, rows)


def test_grouped_thousands_under_one_name_are_one_column(save):
    assert read(save("count\n1 200\n2 400\n13 500\n"))["count"].tolist() == [1200, 2400, 13500]


def test_closing_rows_make_one_warning(save):
    with pytest.warns(DataWarning, match="closing row 'max' and 2 more") as caught:
        assert len(read(save("t,y\n0,1\n1,3\nmean,2\nmin,1\nmax,3\n"))) == 2
    assert len(caught) == 1


@pytest.mark.parametrize("words", [("off", "on"), ("Closed", "OPEN"), ("no", "Yes")])
def test_switch_words(save, words):
    frame = read(save(f"t,s\n0,{words[0]}\n1,{words[1]}\n2,unavailable\n3,{words[1]}\n"))
    np.testing.assert_array_equal(frame["s"], [0, 1, np.nan, 1])
    assert numeric_columns({"s": list(words)}, ["s"]).tolist() == [[0], [1]]


def test_off_among_other_labels_stays_a_label(save):
    assert read(save("t,s\n0,off\n1,heat\n2,off\n"))["s"].tolist() == ["off", "heat", "off"]


@pytest.mark.parametrize("start", ["2023-07-21", "2023-01-01", "2023-12-30", "2023-02-27", "2024-02-27"])
def test_dates_without_a_year_and_the_hour_24(save, start):
    begun = pd.date_range(start, periods=4 * 24, freq="h")
    text = "Date/Time,y\n" + "".join(f" {t:%m/%d}  {t.hour + 1:02}:00:00,1\n" for t in begun)
    assert set(np.diff(seconds(read(save(text)), "Date/Time"))) == {3600}


def test_design_days_are_separate_periods(save):
    text = "t,y\n" + "".join(
        f" {day}  {hour:02}:00:00,1\n" for day in ("07/21", "01/21") for hour in range(1, 25)
    )
    with pytest.warns(DataWarning, match="no year, and go back at '01/21'"):
        steps = np.diff(seconds(read(save(text)), "t"))
    assert (np.delete(steps, 23) == 3600).all()
    assert steps[23] > 100 * 86400


def test_days_without_a_year_may_need_their_order(save):
    path = save("t,y\n01/02 10:00,1\n03/04 10:00,2\n")
    with pytest.raises(DataError, match=r"'01/02'.*--monthfirst"):
        seconds(read(path), "t")
    assert seconds(read(path, dayfirst=True), "t")[1] == 61 * 86400


@pytest.mark.parametrize(
    "stamps", [("Mar  9 23:59:59", "Mar 10 00:00:01"), ("2024/3/9 9:5:59", "2024/3/9 9:6:1")]
)
def test_short_forms_of_time(save, stamps):
    assert seconds(read(save("t,y\n{},1\n{},2\n".format(*stamps))), "t").tolist() == [0, 2]


def test_units_within_names_and_escaped_names(save):
    frame = read(save('"RH, % (S/N: 1)",Air [C](Hourly),\'-x\n1,2,3\n'))
    assert list(frame.attrs["units"].values()) == ["%", "C"]
    for names in (["RH", "air", "-x"], ["RH, %", "Air [C]", "'-x"]):
        assert numeric_columns(frame, names).tolist() == [[1, 2, 3]]


@pytest.mark.parametrize(
    ("names", "page"),
    [
        ("Zaman;Sıcaklık;Basınç değeri", "cp1254"),
        ("Czas;Prędkość;Przepływ", "cp1250"),
        ("Čas;Výška;Průtok", "cp1250"),
    ],
)
def test_other_latin_code_pages_are_guessed_aloud(save, names, page):
    with pytest.warns(DataWarning, match=f"{page}.*--encoding"):
        assert list(read(save(f"{names}\n1;2;3\n".encode(page)))) == names.split(";")


@pytest.mark.parametrize("names", ["Zeit;Höhe (m³);Maß", "Débit;Température (°C)"])
def test_western_text_needs_no_warning(save, names):
    assert list(read(save(f"{names};x\n{'1;' * names.count(';')}1;2\n".encode("cp1252"))))[
        :-1
    ] == names.split(";")


@pytest.mark.parametrize(
    "row",
    [
        "",
        "7,8\n",
        "# 1,2,3\n",
        ",,\n",
        "NaN,NaN,NaN\n",
        "1,ERR,3\n",
        "t,u,y\n",
        '1,"2,5",3\n',
        "1,2,3\r4,5,6\n",
    ],
)
def test_the_quick_way_agrees_with_the_careful_one(save, row):
    path = save("t,u,y\n" + lines("{k},{u},{y}") * 50 + row + lines("{k},{u},{y}"))
    with warnings.catch_warnings(action="ignore"):
        pd.testing.assert_frame_equal(read(path), next(read_chunks(path)))


@pytest.mark.parametrize("cell", ["eco", " eco", ' "eco"', "", "on", "2024-03-14 09:00:00+01:00"])
def test_the_quick_way_agrees_on_text(save, cell):
    path = save("t,mode,y\n" + lines("{k},{cell}, {y}", cell=[cell] * (N - 1) + [""]))
    pd.testing.assert_frame_equal(read(path), next(read_chunks(path)))
