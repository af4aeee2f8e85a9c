"""Generated systems: `identify` beside a linear ARX model, on short and long records, on one thread.

The error is the free-run RMSE against the noise-free output, over that output's standard deviation.
"""

from collections.abc import Iterator

import numpy as np

from benchmarks import harness, ours, systems
from benchmarks.harness import Results, peer
from benchmarks.tables import NONE, at_most, duration, figures, percent, table, targets

METHODS = ("loeve", "arx")
CASES = [*((name, n) for n in (150, 2000) for name in systems.SYSTEMS), ("duffing", 100_000)]
# How "never much worse than the linear model" is read.
WORST_RATIO = 1.5


def trial(method: str, name: str, n: int) -> dict:
    task = systems.task(name, n)
    if method == "loeve":
        result = ours.identified(task)
    else:
        result = {"curves": peer("arx").fit(task)(task.blinded(task.warmup))}
    (curve,), (truth,) = task.scored(result.pop("curves")), task.scored([task.test[0]["truth"].to_numpy()])
    return result | {"error": np.sqrt(np.mean((curve - truth) ** 2)) / truth.std()}


def measure(method: str) -> dict:
    return {f"{name} {n}": trial(method, name, n) for name, n in CASES}


def rows(results: Results) -> Iterator[list[str]]:
    for name, n in CASES:
        found, linear = (results.get(method, {}).get(f"{name} {n}", {}) for method in METHODS)
        details = (
            [percent(found["coverage"]), duration(found["seconds"]), found["choice"]] if found else [NONE] * 3
        )
        yield [name, f"{n:,}", figures(found.get("error")), figures(linear.get("error")), *details]


def report(results: Results) -> None:
    header = ["System", "Samples", "`identify`", "Linear ARX", "95% band covers", "Time", "Model"]
    table("Generated systems: relative free-run error", header, rows(results))
    if len(results) == len(METHODS):
        ratios = [
            results["loeve"][case]["error"] / linear["error"] for case, linear in results["arx"].items()
        ]
        targets([at_most("Worst ratio to the linear model's error", np.max(ratios), WORST_RATIO, digits=3)])


def main() -> None:
    args = harness.options(__doc__, METHODS, data=False).parse_args()
    harness.use_threads(1)
    harness.run(args.out / "generated", METHODS, args.only, measure, report)


if __name__ == "__main__":
    main()
