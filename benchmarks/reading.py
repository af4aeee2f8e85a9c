"""How fast files are read, pivoted and joined: `python -m benchmarks.reading [ROWS]`."""

import sys
import tempfile
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from time import process_time

import numpy as np
import pandas as pd

import loeve

ROWS = 2_000_000


def least_seconds(call: Callable[[], object], repeats: int = 3) -> float:
    """Of processor time, so that neither side gains from threads or loses to other work."""
    times = []
    for _ in range(repeats):
        start = process_time()
        call()
        times.append(process_time() - start)
    return min(times)


def clean_files(rows: int, folder: Path) -> None:
    rng = np.random.default_rng(0)
    numbers = pd.DataFrame({"t": np.arange(rows) / 100, **{name: rng.normal(size=rows) for name in "uxy"}})
    dated = numbers.assign(t=pd.date_range("2024", periods=rows, freq="s"))
    labelled = numbers.assign(u=rng.choice(["eco", "boost", "away"], rows))
    files = {
        "four decimals": (numbers, "%.4f"),
        "every digit": (numbers, None),
        "ISO dates": (dated, "%.4f"),
        "labels": (labelled, "%.4f"),
    }
    print(
        f"| CSV of {rows:,} × 4 | pandas.read_csv (s) | loeve.read (s) | Ratio |\n| --- | --- | --- | --- |"
    )
    for name, (frame, digits) in files.items():
        frame.to_csv(path := folder / "clean.csv", index=False, float_format=digits)
        theirs, ours = (least_seconds(partial(read, path)) for read in (pd.read_csv, loeve.read))
        print(f"| {name} | {theirs:.2f} | {ours:.2f} | {ours / theirs:.2f} |")


def alignment(rows: int) -> None:
    print("\n| Readings | Pivot (s) | Join (s) |\n| --- | --- | --- |")
    rng = np.random.default_rng(0)
    for size in (rows // 16, rows // 4, rows):
        half = size // 2
        parts = [
            pd.DataFrame({"t": rng.uniform(0.5, 1.5, half).cumsum(), n: rng.normal(size=half)}) for n in "yu"
        ]
        long = pd.concat([part.melt("t") for part in parts]).sort_values("t")
        pivot, join = (least_seconds(partial(loeve.align, given, "y", "u", "t")) for given in (long, parts))
        print(f"| {size:,} | {pivot:.2f} | {join:.2f} |")


if __name__ == "__main__":
    warnings.simplefilter("ignore", loeve.DataWarning)
    count = int(sys.argv[1]) if sys.argv[1:] else ROWS
    with tempfile.TemporaryDirectory() as scratch:
        clean_files(count, Path(scratch))
    alignment(count)
