"""The commands on files as loggers write them."""

import json
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import loeve

LINEAR = "--model narx --lags 1 --delays 1 --max-terms 8"


@pytest.fixture
def plant():
    """y[k] = 0.8 y[k-1] + 0.4 u[k-1], whose gain is 2."""
    rng = np.random.default_rng(0)
    u, y = np.repeat(rng.uniform(0, 3, 12), 10), np.zeros(120)
    for k in range(1, 120):
        y[k] = 0.8 * y[k - 1] + 0.4 * u[k - 1]
    return pd.DataFrame({"t": np.arange(120) / 2, "u": u, "y": y + 0.003 * rng.normal(size=120)})


def gain():
    return loeve.load("m.loeve").linearize().gain.item()


def test_names_with_commas_work_as_typed(run, plant):
    plant.set_axis(["t", "Temp, °C (S/N: 1, 2)", "RH,%"], axis=1).to_csv("a.csv", index=False)
    run(f"fit a.csv --outputs RH,% --inputs 'Temp, °C (S/N: 1, 2)' --time t {LINEAR} -o m.loeve")
    assert loeve.load("m.loeve").outputs_ == ["RH,%"]
    assert gain() == pytest.approx(2, rel=0.02)


def test_two_files_are_joined_and_a_long_one_is_pivoted(run, plant):
    plant[["t", "y"]].to_csv("y.csv", index=False)
    plant[["t", "u"]][::10].to_csv("u.csv", index=False)
    plant.melt("t").assign(raw=7).rename(columns={"value": "scaled"}).to_csv("long.csv", index=False)
    flags = f"--outputs y --inputs u --time t {LINEAR} -o m.loeve"
    assert "--values" in run(f"fit long.csv {flags}", 1).err
    for files, said in (("y.csv u.csv", "Joined"), ("long.csv --values scaled", "a column for each name")):
        assert said in run(f"fit {files} {flags}").err
        assert gain() == pytest.approx(2, rel=0.02)
        assert json.loads(run(f"validate m.loeve {files} --json").out)["outputs"][0]["rmse"] < 0.01
        assert len(run(f"simulate m.loeve {files} --draws 0").out.splitlines()) == 1 + len(plant)


def test_a_stated_step_is_the_time(run, plant):
    Path("a.csv").write_text("Sample rate: 2 Hz\n\n" + plant[["u", "y"]].to_csv(index=False))
    assert "The time is 'time'" in run(f"fit a.csv --outputs y --inputs u {LINEAR} -o m.loeve").err
    assert loeve.load("m.loeve").linearize().dt == pytest.approx(0.5)


def test_inspect_says_what_it_found_and_its_command_runs(run, plant):
    log = plant.drop(range(60, 80)).assign(mode=["eco", "boost"] * 50, note="")
    Path("my log.csv").write_text(
        "t,u,y,mode,note\ns,V,mm,,\n" + log.to_csv(index=False, header=False) + "Total,1,2\n"
    )
    shown = run("inspect 'my log.csv' --plot a.png").out
    words = " ".join(shown.split())
    for part in (
        "100 rows",
        "u V number 0",
        "category 0 'boost', 'eco'",
        "note empty 100",
        "even step of 0.5 s",
    ):
        assert part in words
    assert "Gaps: 1, the first before row 61" in shown
    assert "closing row 'Total'" in shown
    assert Path("a.png").stat().st_size
    command = shlex.split(shown.splitlines()[-1])
    assert command[2:9] == ["my log.csv", "--outputs", "y", "--inputs", "u,mode", "--time", "t"]
    run(f"{shlex.join(command[1:])} {LINEAR}")
    assert loeve.load("model.loeve").inputs_ == ["u", "mode=eco"]


def test_inspect_lists_the_signals_of_a_long_table(tmp_path, plant):
    plant.melt("t", var_name="tag").to_csv(tmp_path / "a.csv", index=False)
    found = loeve.inspect(tmp_path / "a.csv")
    assert found.columns["column"].tolist() == ["t", "u", "y"]
    assert "--outputs y --inputs u --time t" in found.command
    assert len(found.plot().axes) == 2
