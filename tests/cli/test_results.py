import io
import json
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import loeve
from loeve.cli import results
from loeve.models.logs import complete_rows


def table(text):
    return pd.read_csv(io.StringIO(text))


@pytest.mark.parametrize("kind", ["ode", "narx"])
def test_simulate_prints_the_librarys_numbers(run, kind):
    printed = table(run(f"simulate {kind}.loeve test.csv --warmup 4 --draws 10 --level 0.8 --kind mean").out)
    sim = loeve.load(f"{kind}.loeve").simulate(loeve.read("test.csv"), 4, 10, 0.8, "mean")
    assert list(printed) == ["time", "h1", "h1_lower", "h1_upper", "h2", "h2_lower", "h2_upper"]
    pd.testing.assert_frame_equal(printed, sim.to_frame(), rtol=1e-14, atol=0)


def test_outputs_after_the_warm_up_may_be_missing(run):
    log = loeve.read("test.csv")
    log.loc[1:, ["h1", "h2"]] = np.nan
    log.to_csv("plan.csv", index=False)
    result = run("simulate ode.loeve plan.csv -o out.csv --plot out.svg")
    assert not result.out
    assert Path("out.csv").read_text() == run("simulate ode.loeve test.csv").out
    assert "<svg" in Path("out.svg").read_text()


def test_holes_keep_their_rows_and_restart_the_simulation(run):
    log = loeve.read("test.csv")
    log.loc[50, "u"] = log.loc[51, "h1"] = np.nan
    log.to_csv("holes.csv", index=False)
    result = run("simulate ode.loeve holes.csv --draws 0")
    printed = table(result.out)
    assert printed["time"].tolist() == log["t"].tolist()
    assert printed.index[printed["h1"].isna()].tolist() == [50, 51]
    assert "2 row(s) have no result, first row 51" in result.err
    later = loeve.load("ode.loeve").simulate(log[52:], draws=0)
    np.testing.assert_allclose(printed[["h1", "h2"]][52:], later.mean, rtol=1e-14)


def test_repeated_timestamps_share_a_result(run):
    log = loeve.read("test.csv")
    doubled = log.iloc[[0, *range(len(log))]].copy()
    doubled["h1"] += [-0.25, 0.25, *np.zeros(len(log) - 1)]
    doubled.to_csv("twice.csv", index=False)
    assert "--repeats" in run("simulate ode.loeve twice.csv", 1).err
    printed = table(run("simulate ode.loeve twice.csv --repeats mean").out)
    np.testing.assert_allclose(printed, table(run("simulate ode.loeve test.csv").out).loc[doubled.index])


def test_experiments_and_dates_are_kept(run):
    log = loeve.read("test.csv")
    log["t"] = pd.Timestamp("2024-03-01") + pd.to_timedelta(log["t"], unit="s")
    pd.concat([log.assign(trial="a"), log.assign(trial="=b")]).to_csv("both.csv", index=False)
    printed = table(run("simulate ode.loeve both.csv --run trial --plot out.png").out)
    assert printed["time"][1] == "2024-03-01 00:00:04"
    assert printed["trial"].unique().tolist() == ["a", "'=b"]
    np.testing.assert_array_equal(printed["h2"][: len(log)], printed["h2"][len(log) :])


def test_extrapolation_is_a_warning_and_not_a_failure(run):
    loeve.read("test.csv").assign(u=9.0).to_csv("far.csv", index=False)
    result = run("simulate ode.loeve far.csv")
    assert "'u' reaches 9" in result.err
    assert len(table(result.out)) == 120


def test_predict_gives_a_row_for_each_row(run):
    points = loeve.read("table.csv").drop(columns="y")
    points.loc[3, "x1"] = np.nan
    points.to_csv("points.csv", index=False)
    result = run("predict static.loeve points.csv --level 0.5")
    printed, model = table(result.out), loeve.load("static.loeve")
    assert list(printed) == ["y", "y_lower", "y_upper"]
    assert printed.loc[3].isna().all()
    assert "row 4" in result.err
    expected = model.predict(points.dropna()), *model.predict_interval(points.dropna(), 0.5)
    np.testing.assert_allclose(printed.dropna(), np.column_stack(expected))


def test_a_sample_of_a_long_file_is_evenly_spread(run):
    rows = loeve.read("table.csv").assign(y=np.arange(200))
    chunks = (rows[start : start + 7] for start in range(0, 200, 7))
    assert complete_rows(loeve.load("static.loeve"), chunks, 30)["y"].tolist() == list(range(0, 200, 8))


@pytest.mark.parametrize(
    ("kind", "file", "data"),
    [("ode", "test", "new"), ("narx", "train", "training"), ("static", "table", "training")],
)
def test_validate_gives_the_librarys_scores(run, kind, file, data):
    document = json.loads(run(f"validate {kind}.loeve {file}.csv --json").out)
    scores = loeve.validate(loeve.load(f"{kind}.loeve"), loeve.read(f"{file}.csv"))
    assert [row["rmse"] for row in document["outputs"]] == scores["rmse"].tolist()
    assert document["data"] == data
    printed = run(f"validate {kind}.loeve {file}.csv").out
    assert f"{scores['rmse'][0]:.4g}" in printed
    assert document["verdict"] in printed


def test_json_has_null_for_what_is_not_finite(capsys):
    results.print_json({"outputs": [{"rmse": np.inf, "mae": np.nan, "rows": 3}]})
    assert json.loads(capsys.readouterr().out) == {"outputs": [{"rmse": None, "mae": None, "rows": 3}]}


def test_names_stay_text(run):
    names = ["=SUM(A1;B1)", "[red]$a_{$\x1b[2J"]
    log = loeve.read("train.csv").set_axis(["t", "u", *names], axis=1)
    log.to_parquet("odd.parquet")
    loeve.ODE(names, ["u"], "t", refine=False, max_terms=10).fit(log).save("odd.loeve")
    run("simulate odd.loeve odd.parquet -o out.csv --plot out.png")
    written = loeve.read("out.csv")
    assert written.shape == (400, 7)
    assert written.columns[1] == names[0]
    assert "'=SUM(A1;B1)" in Path("out.csv").read_text()
    for line in ("show odd.loeve --plot effects.png", "validate odd.loeve odd.parquet"):
        assert "[red]$a_{$?[2J" in run(line).out


def test_export_writes_the_librarys_source(run):
    model = loeve.load("ode.loeve")
    run("export ode.loeve --to python -o tanks.py")
    np.testing.assert_allclose(runpy.run_path("tanks.py")["rates"]([2, 3], [1]), model.rates([2, 3], [1]))
    assert run("export ode.loeve --to c --prefix a --draw 1").out == loeve.export.to_c(
        model, draw=1, prefix="a"
    )
    assert run("export ode.loeve --to latex").out == loeve.export.to_latex(model)


def test_simulate_compares_with_the_measurements_as_validate_does(run):
    said = run("simulate narx.loeve test.csv -o out.csv").err
    for row in loeve.validate(loeve.load("narx.loeve"), loeve.read("test.csv")).itertuples():
        assert f"{row.rows} measurements: RMSE {row.rmse:.4g}, {row.coverage:.1%} inside" in said


@pytest.mark.filterwarnings("ignore:.*no better than a constant")
def test_the_comparison_counts_rows_that_the_simulation_hits_exactly(run):
    log = loeve.read("train.csv")
    log["h1"] = log["h1"].clip(upper=(brim := log["h1"].median()))
    filling = {"known": {"h1": "1"}, "depends": {"h1": []}, "bounds": {"h1": (None, brim)}}
    model = loeve.ODE("h1", "u", "t", **filling, refine=False).fit(log)
    assert (model.simulate(log).mean[1:, 0] == log["h1"][1:]).any()
    model.save("brim.loeve")
    log.to_csv("brim.csv", index=False)
    (row,) = loeve.validate(model, log).itertuples()
    said = run("simulate brim.loeve brim.csv -o out.csv").err
    assert f"{row.rows} measurements: RMSE {row.rmse:.4g}, {row.coverage:.1%} inside" in said


def test_show_leads_with_gains_and_keeps_the_equations_for_a_flag(run):
    short, whole = run("show narx.loeve").out, run("show narx.loeve --equations --responses r.png").out
    assert "Time constant" in short
    assert "Δh1[k]:" not in short
    assert "Δh1[k]:" in whole
    assert Path("r.png").read_bytes().startswith(b"\x89PNG")
    assert "no step response" in run("show static.loeve --responses s.png", code=2).err
