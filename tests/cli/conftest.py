import shlex
import shutil
from typing import NamedTuple

import pytest

import loeve
from loeve.cli import main


class Result(NamedTuple):
    code: int
    out: str
    err: str


@pytest.fixture(scope="session")
def prepared(tmp_path_factory):
    folder = tmp_path_factory.mktemp("prepared")
    train, table = loeve.datasets.tanks(400), loeve.datasets.friedman(200, 5)
    train.to_csv(folder / "train.csv", index=False)
    loeve.datasets.tanks(120, random_state=1).to_csv(folder / "test.csv", index=False)
    table.to_csv(folder / "table.csv", index=False)
    loeve.ODE(["h1", "h2"], ["u"], "t", refine=False).fit(train).save(folder / "ode.loeve")
    loeve.NARX(["h1", "h2"], ["u"], "t", lags=2, linear=True, refine=False).fit(train).save(
        folder / "narx.loeve"
    )
    loeve.Regressor().fit(table.drop(columns="y"), table["y"]).save(folder / "static.loeve")
    return folder


@pytest.fixture
def run(prepared, tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder that holds data and models, and checks its exit code."""
    shutil.copytree(prepared, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("LOEVE_DEBUG", raising=False)

    def command(line, code=0):
        capsys.readouterr()
        with pytest.raises(SystemExit) as ended:
            main(shlex.split(line))
        result = Result(ended.value.code, *capsys.readouterr())
        assert result.code == code, result.err
        return result

    return command
