"""Four measured records: `identify` beside published figures and peers run here, on one thread."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from benchmarks import harness, ours, protocols, published
from benchmarks.harness import Results, peer
from benchmarks.protocols import Task
from benchmarks.tables import NONE, at_most, duration, figures, percent, table, targets
from benchmarks.timing import timed

METHODS = {"loeve": "loeve, `identify`", "arx": "Linear ARX", "sysidentpy": "SysIdentPy", "lstm": "LSTM"}
SEEDS = {"overflow-tanks": 5}


def trial(method: str, task: Task, seed: int, python: str) -> dict:
    if method == "loeve":
        result = ours.identified(task, seed)
    elif method == "sysidentpy":
        result = peer("frols").simulate(task, python)
    else:
        simulate, seconds = timed(peer("arx" if method == "arx" else "recurrent").fit, task)
        result = {"curves": simulate(task.blinded(task.warmup)), "seconds": seconds}
    result["rmse"] = task.rmse(result.pop("curves"))
    harness.note(f"{method} on {task.name}: {figures(result['rmse'])} in {duration(result['seconds'])}")
    return result


def measure(tasks: list[Task], python: str, method: str) -> dict:
    seeds = SEEDS if method == "loeve" else {}
    return {
        task.name: [trial(method, task, seed, python) for seed in range(seeds.get(task.name, 1))]
        for task in tasks
    }


def mean(trials: list[dict], key: str) -> np.ndarray:
    return np.mean([each[key] for each in trials], axis=0)


def rows(name: str, results: Results) -> Iterator[list[str]]:
    for method, result in results.items():
        trials = result[name]
        error = figures(mean(trials, "rmse")).replace("nan", "diverged")
        if len(trials) > 1:
            error += f" (mean of seeds: {figures([each['rmse'] for each in trials])})"
        coverage = percent(mean(trials, "coverage")) if method == "loeve" else NONE
        yield [
            METHODS[method],
            error,
            duration(mean(trials, "seconds")),
            coverage,
            trials[0].get("choice", NONE),
        ]
    yield ["Published, best of ten baselines", figures(published.BEST_BASELINE[name]), NONE, NONE, NONE]
    yield ["Published, state of the art", figures(published.STATE_OF_THE_ART[name]), NONE, NONE, NONE]


def goals(tasks: list[Task], results: Results) -> Iterator[list[str]]:
    for task in tasks:
        trials = results["loeve"][task.name]
        yield at_most(f"{task.name}, RMSE", mean(trials, "rmse"), task.targets, digits=3)
        if "lstm" in results:
            limit = mean(results["lstm"][task.name], "seconds")
            yield at_most(
                f"{task.name}, seconds against the LSTM's", mean(trials, "seconds"), limit, digits=3
            )


def report(tasks: list[Task], results: Results) -> None:
    for task in tasks:
        error = f"Free-run RMSE ({task.unit})" if task.unit else "Free-run RMSE"
        table(
            task.name, ["Method", error, "Time to fit", "95% band covers", "Model"], rows(task.name, results)
        )
    if "loeve" in results:
        targets(goals(tasks, results))


def main() -> None:
    parser = harness.options(__doc__, METHODS)
    parser.add_argument("--sysidentpy", metavar="PYTHON", help="the Python of an environment with SysIdentPy")
    args = parser.parse_args()
    harness.use_threads(1)
    if "sysidentpy" in args.only and not args.sysidentpy:
        harness.note("SysIdentPy is not run without --sysidentpy PYTHON.")
        args.only.remove("sysidentpy")
    tasks = [protocols.record(args.data, name) for name in protocols.RECORDS]
    measured = partial(measure, tasks, args.sysidentpy)
    harness.run(args.out / "records", METHODS, args.only, measured, partial(report, tasks))


if __name__ == "__main__":
    main()
