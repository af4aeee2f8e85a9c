"""Speed as ratios to peers in the same run: warm, the median of several, on two threads for all.

The peers that take most of a minute for one call (FoKL, and PySINDy's `simulate`) are timed once.
"""

import os
import platform
from importlib.metadata import version
from pathlib import Path

from benchmarks import harness
from benchmarks.speed import against, scaling, startup
from benchmarks.tables import duration, figures, table, verdict

THREADS = 2
ROWS = {
    "fit": against.large_fit,
    "predict": against.predict,
    "ode-fit": against.ode_fit,
    "fokl": against.fokl,
    "simulate": against.simulate,
    "bands": against.bands,
    "point": against.point,
    "growth": scaling.growth,
    "memory": scaling.memory,
    "startup": startup.commands,
}


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    processor = next(
        (x.partition(": ")[2] for x in lines if x.startswith("model name")), platform.processor()
    )
    memory = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") / 2**30
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "numba", "scikit-learn"))
    return (
        f"{processor}, {os.cpu_count()} logical cores, {memory:.0f} GiB; {THREADS} threads; "
        f"{platform.system()}, Python {platform.python_version()}, {packages}"
    )


def cells(row: dict) -> list[str]:
    value, low, high = row["value"], row.get("low"), row.get("high")
    target, met = (
        (f"≥ {low:,}", verdict(value, low=low)) if low else (f"≤ {high:,}", verdict(value, high=high))
    )
    times = (duration(row.get(key)) for key in ("ours", "theirs"))
    return [row["label"], *times, figures(value) + row["unit"], target + row["unit"], met]


def report(results: harness.Results) -> None:
    rows = (cells(row) for result in results.values() for row in result["rows"])
    table("Speed", ["", "loeve", "Beside", "Measured", "Target", ""], rows)
    for machine in sorted({result["hardware"] for result in results.values()}):
        print(f"Measured on {machine}.")


def main() -> None:
    args = harness.options(__doc__, ROWS).parse_args()
    harness.use_threads(THREADS)

    def measure(name: str) -> dict:
        return {"rows": list(ROWS[name](args.data)), "hardware": hardware()}

    harness.run(args.out / "speed", ROWS, args.only, measure, report)


if __name__ == "__main__":
    main()
