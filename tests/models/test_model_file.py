"""The model file reloads to identical results, and anything else gets a clear error."""

import copy
import io
import json
import pickle
import zipfile

import numpy as np
import pandas as pd
import pytest

import loeve
from loeve import DataError

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture
def path(lag_models, tmp_path):
    lag_models["refined"].save(tmp_path / "model.loeve")
    return tmp_path / "model.loeve"


def entries(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rewrite(path, contents):
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in contents.items():
            archive.writestr(name, content)


def edit(path, old, new):
    contents = entries(path)
    assert old.encode() in contents["model.json"]
    rewrite(path, contents | {"model.json": contents["model.json"].replace(old.encode(), new.encode())})


def test_a_round_trip_changes_nothing(dynamic, lag, tmp_path):
    dynamic.save(tmp_path / "first")
    loaded = loeve.load(tmp_path / "first")
    loaded.save(str(tmp_path / "second"))
    assert (tmp_path / "first").read_bytes() == (tmp_path / "second").read_bytes()
    assert (type(loaded), loaded.get_params(), str(loaded)) == (
        type(dynamic),
        dynamic.get_params(),
        str(dynamic),
    )
    ours, theirs = (model.simulate(lag(seed=1)).to_frame() for model in (loaded, dynamic))
    pd.testing.assert_frame_equal(ours, theirs, check_exact=True)


def test_settings_in_any_ordinary_container_are_saved(lag, tmp_path):
    run = lag(60).rename(columns={"y": "θ (°C)"})
    model = loeve.ODE(run.columns[2:3], np.array(["u"]), dt=np.float32(0.2), depends={"θ": {"u", "θ"}})
    model.set_params(bounds={"θ": np.array([-9, np.inf])}, random_state=np.random.default_rng(0))
    model.fit(run).save(tmp_path / "model")
    np.testing.assert_array_equal(
        loeve.load(tmp_path / "model").simulate(run).upper, model.simulate(run).upper
    )


def test_a_failed_save_leaves_the_earlier_file(lag_models, path, monkeypatch):
    def full(*arguments, **options):
        raise OSError("No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(np, "save", full)
    with pytest.raises(OSError, match="No space"):
        lag_models["narx"].save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.parametrize("share", [0.01, 0.5, 0.999])
def test_a_truncated_file(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(DataError, match=r"model\.loeve is truncated or damaged"):
        loeve.load(path)


@pytest.mark.parametrize("content", [b"", b"t,u,y\n0,1,2\n", pickle.dumps({"kind": "ODE"})])
def test_a_foreign_file(path, content):
    path.write_bytes(content)
    with pytest.raises(DataError, match="not a loeve model file"):
        loeve.load(path)


@pytest.mark.parametrize(
    "contents", [{"data.npy": b"1"}, {"model.json": "[]"}, {"model.json": '{"format": 1}'}]
)
def test_a_foreign_archive(path, contents):
    rewrite(path, contents)
    with pytest.raises(DataError, match="not a loeve model file"):
        loeve.load(path)


def test_a_newer_file(path):
    version = json.loads(entries(path)["model.json"])["version"]
    edit(path, f'"version": {version}', f'"version": {version + 1}')
    with pytest.raises(DataError, match=r"newer.*Upgrade"):
        loeve.load(path)


@pytest.mark.parametrize(
    ("old", "new"),
    [('"ODE"', '"Other"'), ('"bands"', '"path"'), ('"notes"', '"simulate"'), ('"depth": 0', '"depth": 3')],
)
def test_a_document_that_does_not_fit_together(path, old, new):
    edit(path, old, new)
    with pytest.raises(DataError, match="damaged"):
        loeve.load(path)


def test_a_known_expression_in_a_file_is_parsed_and_never_run(path, capsys):
    edit(path, "-0.5*y", "print(y)")
    with pytest.raises(DataError, match="Cannot use the known expression"):
        loeve.load(path)
    assert not capsys.readouterr().out


def test_pickled_arrays_are_refused(path):
    np.save(buffer := io.BytesIO(), np.array([{}], dtype=object))
    rewrite(path, entries(path) | {"0.npy": buffer.getvalue()})
    with pytest.raises(DataError, match=r"damaged.*pickle"):
        loeve.load(path)


def test_changing_settings_after_the_fit_does_not_change_the_saved_model(lag_models, lag, tmp_path):
    copy.copy(lag_models["ode"]).set_params(inputs=[], hidden=2).save(tmp_path / "model")
    ours, theirs = (loeve.validate(m, lag()) for m in (loeve.load(tmp_path / "model"), lag_models["ode"]))
    pd.testing.assert_frame_equal(ours, theirs)


def test_every_attribute_of_a_fitted_model_is_in_the_schema(dynamic, tmp_path):
    dynamic.save(tmp_path / "model")
    assert json.loads(entries(tmp_path / "model")["model.json"])["attributes"] == {}
