from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import loeve
from loeve.cli import settings

TANKS = Path(__file__).parents[3] / "shared" / "data" / "tanks"
QUICK = "--outputs h1,h2 --inputs u --time t --model ode --method gibbs --max-terms 12"


def curve(path):
    return loeve.load(path).simulate(loeve.read("test.csv"), draws=0).mean


def test_fit_gives_the_librarys_model(run):
    result = run(f"fit train.csv {QUICK} --seed 3 -o m.loeve")
    model = loeve.ODE(["h1", "h2"], ["u"], "t", method="gibbs", max_terms=12, random_state=3)
    model.fit(loeve.read("train.csv"))
    np.testing.assert_array_equal(curve("m.loeve"), model.simulate(loeve.read("test.csv"), draws=0).mean)
    assert result.out == f"{model}\n"
    assert "Fitting" in result.err


def test_auto_is_the_default_and_prints_the_ranking(run):
    result = run("fit train.csv --outputs h1 --inputs u --time t --budget 0 -o m.loeve")
    assert "Models tried" in result.out
    assert loeve.load("m.loeve").ranking_["model"][0] in result.out
    assert run("show m.loeve").out == result.out


def test_ode_flags_reach_the_model(run):
    flags = "--hold linear --depends h1=h1,u --known 'h2=-0.01*h2' --bounds h1=0:"
    run(f"fit train.csv {QUICK} {flags} -o m.loeve")
    chosen = loeve.load("m.loeve").get_params()
    assert (chosen["hold"], chosen["depends"]) == ("linear", {"h1": ["h1", "u"]})
    assert (chosen["known"], chosen["bounds"]) == ({"h2": "-0.01*h2"}, {"h1": (0, None)})


def test_narx_flags_reach_the_model(run):
    flags = "--model narx --method gibbs --max-terms 12 --dt 4 --lags 2 --delays u=1"
    run(f"fit train.csv --outputs h1 --inputs u {flags} -o m.loeve")
    model = loeve.load("m.loeve")
    assert (model.lags_, model.delays, model.dt_) == (2, {"u": 1}, 4)


def test_reader_flags_give_the_clean_files_model(run):
    log = loeve.read("train.csv")
    log.to_csv("odd.txt", sep="|", decimal=",", header=False, index=False, encoding="utf-16-le")
    run(f"fit train.csv {QUICK} -o clean.loeve")
    flags = "--encoding utf-16-le --delimiter '|' --decimal , --no-header"
    flags += " --model ode --method gibbs --max-terms 12"
    run(f"fit odd.txt --outputs c3,c4 --inputs c2 --time c1 {flags} -o odd.loeve")
    np.testing.assert_array_equal(
        *(loeve.load(f"{name}.loeve").rates([2, 3], [1]) for name in ("clean", "odd"))
    )


def test_an_ambiguous_date_names_a_flag_that_settles_it(run):
    log = loeve.read("train.csv")[:12]
    log.assign(t=[f"01/{n:02}/2024" for n in range(1, 13)]).to_csv("dates.csv", index=False)
    assert "--monthfirst" in run(f"fit dates.csv {QUICK} -o m.loeve", 1).err
    run(f"fit dates.csv {QUICK} --monthfirst -o m.loeve")
    assert loeve.load("m.loeve")._fit.step == 86_400


def test_holes_split_the_run_and_reach_the_report(run):
    log = loeve.read("train.csv")
    log.loc[100:102, "u"] = np.nan
    log.drop(range(200, 230)).to_csv("holes.csv", index=False)
    result = run(f"fit holes.csv {QUICK} -o m.loeve --report r.html")
    assert "Left out 3 rows" in result.err
    assert "Split at 1 gap" in result.err
    assert "367 rows" in result.out
    page = Path("r.html").read_text(encoding="utf-8")
    assert "Left out 3 rows" in page
    assert "The plots below show training data" in page


def test_run_separates_experiments_as_files_do(run):
    logs = {name: loeve.read(f"{name}.csv") for name in ("train", "test")}
    pd.concat([log.assign(trial=name) for name, log in logs.items()]).to_csv("both.csv", index=False)
    assert "--run" in run(f"fit both.csv {QUICK} -o one.loeve", 1).err
    run(f"fit both.csv {QUICK} --run trial -o one.loeve")
    run(f"fit train.csv test.csv {QUICK} -o two.loeve")
    np.testing.assert_array_equal(curve("one.loeve"), curve("two.loeve"))


def test_static_takes_all_other_columns_and_leaves_out_holes(run):
    table = loeve.read("table.csv")
    table.loc[5, "x2"] = np.nan
    table.to_csv("table.csv", index=False)
    result = run("fit table.csv --outputs y --model static -o m.loeve --report r.html")
    assert result.err.count("Left out 1 row") == 1
    assert list(loeve.load("m.loeve").feature_names_in_) == ["x1", "x2", "x3", "x4", "x5"]
    assert "held-out RMS error" in Path("r.html").read_text(encoding="utf-8")


def test_a_scheduler_gives_the_local_model(run):
    distributed = pytest.importorskip("distributed")
    local = "fit table.csv --outputs y --model static"
    run(f"{local} -o local.loeve")
    with distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=1,
        processes=False,
        protocol="tcp",
        host="127.0.0.1",
        dashboard_address=None,
    ) as cluster:
        run(f"{local} --scheduler {cluster.scheduler_address} -o far.loeve")
        assert cluster.scheduler.n_tasks > 0
    points = loeve.read("table.csv")
    np.testing.assert_allclose(*(loeve.load(f"{name}.loeve").predict(points) for name in ("local", "far")))


def test_names_may_hold_commas():
    assert settings.names(['a, Flow (l/s, raw),"x,y"', "b)"]) == ["a", "Flow (l/s, raw)", "x,y", "b)"]
    assert settings.bounds(['"a=b"=-1:2e3', "c=:0"]) == {"a=b": (-1, 2000), "c": (None, 0)}


@pytest.mark.skipif(not TANKS.is_dir(), reason="the real tanks data is not beside this checkout")
def test_the_real_tanks(run):
    run(f"fit '{TANKS}/tank1.csv' --outputs h1,h2 --inputs u --time t --model ode -o tanks.loeve")
    run(f"simulate tanks.loeve '{TANKS}/tank2.csv' -o out.csv --plot out.png")
    errors = (loeve.read("out.csv") - loeve.read(TANKS / "tank2.csv"))[["h1", "h2"]]
    assert errors.abs().mean(skipna=False).max(skipna=False) < 0.35
    assert Path("out.png").read_bytes().startswith(b"\x89PNG")


def test_a_forgotten_time_column_is_pointed_out(run):
    untimed = QUICK.replace("--time t ", "")
    assert "If 't' is the time" in run(f"fit train.csv {untimed} -o m.loeve").err
    assert "Without --time" not in run(f"fit train.csv {untimed} --dt 4 -o m.loeve").err
    loeve.read("train.csv").drop(columns="t").to_csv("bare.csv", index=False)
    said = run(f"fit bare.csv {untimed} -o m.loeve").err
    assert "Without --time" in said
    assert "Warning" not in said
