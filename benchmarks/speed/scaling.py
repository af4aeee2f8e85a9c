"""How time and memory grow with the rows."""

import resource
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from tempfile import TemporaryDirectory

import pyarrow as pa
import pyarrow.parquet as pq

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
    for label, measure in [
        ("Peak memory of a fit on 20,000,000 rows, beyond the data", _extra_megabytes),
        ("Peak memory of streaming 20,000,000 rows of Parquet, beyond a tenth of them", _streaming_megabytes),
    ]:
        # A fork server's children start small; a plain child would inherit this process's peak.
        with ProcessPoolExecutor(1, mp_context=get_context("forkserver")) as pool:
            yield {
                "label": label,
                "value": pool.submit(measure, 20_000_000).result(),
                "high": 300,
                "unit": " MB",
            }


def _tenfold(name: str, fit: Callable[[int], object], rows: int) -> dict:
    times = (warm_median(partial(fit, n), repeats=3) for n in (rows, rows // 10))
    return within(f"`{name}.fit` on {rows:,} rows, beside a tenth of them", *times, 11)


def _extra_megabytes(rows: int) -> float:
    """The rise in peak resident memory, once the libraries are loaded and the data is made."""
    static_fit(*static_problem(10_000))
    X, y = static_problem(rows)
    before = _peak()
    static_fit(X, y)
    return _peak() - before


def _streaming_megabytes(rows: int) -> float:
    X, y = static_problem(rows // 100)
    group, peaks = pa.table({"a": X[:, 0], "b": X[:, 1], "c": X[:, 2], "y": y}), []
    with TemporaryDirectory() as folder:
        path = Path(folder, "table.parquet")
        for groups in (10, 100):
            with pq.ParquetWriter(path, group.schema) as writer:
                for _ in range(groups):
                    writer.write_table(group)
            loeve.fit_files(loeve.Regressor(max_terms=100), path, None, ["y"])
            peaks.append(_peak())
    return peaks[1] - peaks[0]


def _peak() -> float:
    """Resident memory, in megabytes."""
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (
        1e-6 if sys.platform == "darwin" else 1024e-6
    )
