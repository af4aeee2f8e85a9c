"""What each command imports decides how fast it starts."""

import os
import subprocess
import sys

SCRIPT = """
import atexit, runpy, sys
atexit.register(lambda: print(*sys.modules))
runpy.run_module("loeve", run_name="__main__")
"""


def started(*arguments):
    command = [sys.executable, "-c", SCRIPT, *arguments]
    result = subprocess.run(command, capture_output=True, text=True, check=True)
    return set(result.stdout.splitlines()[-1].split()), result.stderr


def test_help_imports_nothing_heavy():
    modules, _ = started("fit", "--help")
    assert "typer" in modules
    assert not modules & {"numpy", "pandas", "numba", "matplotlib", "jinja2", "typer.rich_utils"}


def test_a_cached_simulation_neither_compiles_nor_imports_plotting(run):
    run("simulate ode.loeve test.csv")
    modules, progress = started("simulate", "ode.loeve", "test.csv")
    assert "numba" in modules
    assert not modules & {"matplotlib", "jinja2", "loeve.export", "dask"}
    assert "Compiling" not in progress


def test_the_first_run_says_that_it_is_compiling(run, tmp_path):
    command = [sys.executable, "-m", "loeve", "predict", "static.loeve", "table.csv", "-o", "out.csv"]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "empty")}
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, env=environment) as process:
        first = process.stderr.readline()
        process.kill()
    assert first.startswith("Compiling")
