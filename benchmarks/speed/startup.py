"""How long the command takes to start."""

import subprocess
import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks import ours
from benchmarks.protocols import tanks_folds
from benchmarks.speed.rows import Rows, within
from benchmarks.timing import warm_median

DEPENDENCIES = "import narwhals, numba, numpy, pandas, rich, scipy.linalg, sklearn.base, typer"


def commands(data: Path) -> Rows:
    loeve, task = Path(sys.executable).with_name("loeve"), tanks_folds(data)[0]
    yield within("`loeve --help`, beside importing NumPy", _time(loeve, "--help"), _python("import numpy"), 2)
    with TemporaryDirectory() as folder:
        model, run, result = (Path(folder, name) for name in ("tanks.loeve", "run.csv", "result.csv"))
        ours.ode(task).save(model)
        task.test[0].to_csv(run, index=False)
        seconds = _time(loeve, "simulate", model, run, "-o", result)
    yield within(f"A cached `loeve simulate`, beside `{DEPENDENCIES}`", seconds, _python(DEPENDENCIES), 1.5)


def _time(*command: str | Path) -> float:
    return warm_median(partial(subprocess.run, command, check=True, capture_output=True))


def _python(code: str) -> float:
    return _time(sys.executable, "-c", code)
