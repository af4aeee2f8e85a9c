"""How time and memory grow with the rows."""

import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import loeve
from benchmarks.speed.rows import Rows, static_fit, static_problem, within
from benchmarks.timing import warm_median


def growth(_: Path) -> Rows:
    X, y = static_problem(2_000_000)
    yield _tenfold("Regressor", lambda n: static_fit(X[:n], y[:n]), len(X))
    run = loeve.datasets.tanks(50_000)
    for kind, outputs in [(loeve.ODE, ["h1", "h2"]), (loeve.NARX, ["h2"])]:
        model = kind(outputs=outputs, inputs=["u"], time="t", random_state=0)
        yield _tenfold(kind.__name__, lambda n, model=model: model.fit(run[:n]), len(run))


def memory(_: Path) -> Rows:
    # A fork server's children start small; a plain child would inherit this process's peak.
    with ProcessPoolExecutor(1, mp_context=get_context("forkserver")) as pool:
        extra = pool.submit(_extra_megabytes, 20_000_000).result()
    yield {
        "label": "Peak memory of a fit on 20,000,000 rows, beyond the data",
        "value": extra,
        "high": 300,
        "unit": " MB",
    }


def _tenfold(name: str, fit: Callable[[int], object], rows: int) -> dict:
    times = (warm_median(partial(fit, n), repeats=3) for n in (rows, rows // 10))
    return within(f"`{name}.fit` on {rows:,} rows, beside a tenth of them", *times, 11)


def _extra_megabytes(rows: int) -> float:
    """The rise in peak resident memory, once the libraries are loaded and the data is made."""

    def peak() -> int:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)

    static_fit(*static_problem(10_000))
    X, y = static_problem(rows)
    before = peak()
    static_fit(X, y)
    return (peak() - before) / 1e6
