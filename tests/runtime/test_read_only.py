"""Compiled code is cached beside the package, or else in the user's cache, or else not at all."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import loeve

# The library's own kernels take many seconds to compile, so a tiny one stands in where one is enough.
PROBE = """
from loeve._runtime.compiled import kernel

@kernel
def double(a):
    return 2 * a
"""
PREAMBLE = """
import logging, pathlib, loeve
assert pathlib.Path(loeve.__file__).parents[1] == pathlib.Path.cwd()
logging.basicConfig()
logging.getLogger("loeve").setLevel("INFO")
"""

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the cache folder is moved the Linux way")


@pytest.fixture
def run_in_a_copy(tmp_path):
    """Runs code on a copy of the package that cannot be written to, with the user's cache in `cache`."""
    package = tmp_path / "loeve"
    shutil.copytree(Path(loeve.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    (package / "probe.py").write_text(PROBE)
    for module in list(package.rglob("__init__.py")):
        # Permissions do not stop root, but a file in the folder's place stops everyone.
        module.with_name("__pycache__").touch()

    def run(code):
        environment = {key: value for key, value in os.environ.items() if key != "NUMBA_CACHE_DIR"}
        environment["XDG_CACHE_HOME"] = str(tmp_path / "cache")
        command = [sys.executable, "-c", PREAMBLE + code]
        result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
        assert result.returncode == 0, result.stderr
        return result

    return run


def test_the_users_cache_is_used_instead(run_in_a_copy, tmp_path):
    code = "from loeve.probe import double; assert double(2) == 4"
    assert "Compiling" in run_in_a_copy(code).stderr
    assert list((tmp_path / "cache").rglob("*.kernel"))
    assert "Compiling" not in run_in_a_copy(code).stderr


def test_a_model_predicts_with_nowhere_to_cache(run_in_a_copy, tmp_path):
    table = loeve.datasets.friedman(100, 5).to_numpy()
    model = loeve.Regressor(max_terms=10).fit(table[:, :5], table[:, 5])
    model.save(tmp_path / "model.loeve")
    (tmp_path / "cache").touch()
    result = run_in_a_copy("print(loeve.load('model.loeve').predict([[0.5] * 5])[0])")
    assert float(result.stdout) == pytest.approx(model.predict([[0.5] * 5])[0])
    assert not list(tmp_path.rglob("*.kernel"))
