"""The Lorenz system, learnt from 50 time units with 1% noise, beside PySINDy, on one thread.

Forecasts begin at exact states that training never saw. One ends when its distance from the truth passes
0.4 of the attractor's root-mean-square radius. Long runs should then keep the attractor's statistics.
PySINDy's quadratic library contains the true equations.
"""

from collections.abc import Iterator

import numpy as np

from benchmarks import harness, ours
from benchmarks.harness import Results, peer
from benchmarks.protocols import Task
from benchmarks.tables import at_most, figures, table, targets
from loeve import datasets

METHODS = {"truth": "True system", "loeve": "loeve", "sindy": "PySINDy"}
STATES, DT, LYAPUNOV = ["x", "y", "z"], 0.01, 0.906
STARTS, FORECAST = 20, 1500
# Each forecast goes on for this many samples, and together they give the statistics.
LONG = 10_000


def problem() -> Task:
    test = [datasets.lorenz(LONG, DT, random_state=seed) for seed in range(1, STARTS + 1)]
    return Task("Lorenz", [datasets.lorenz(5000, DT, noise=0.01, random_state=0)], test, STATES, [], "t")


def measure(task: Task, method: str) -> dict:
    truth = np.array([run[STATES].to_numpy() for run in task.test])
    if method == "truth":
        return statistics(truth)
    if method == "loeve":
        curves = np.array(ours.curves(ours.ode(task), task))
    else:
        simulate = peer("sindy").fit(task, degree=2, threshold=0.1, smooth=True, order=4)
        curves = np.array(simulate(task.blinded(1)))
    radius = np.sqrt(truth.var(axis=(0, 1)).sum())
    close = np.linalg.norm(curves - truth, axis=2) <= 0.4 * radius
    return statistics(curves) | {"horizons": np.cumprod(close, axis=1).sum(axis=1) * DT * LYAPUNOV}


def statistics(curves: np.ndarray) -> dict:
    return {
        "mean": curves.mean(axis=(0, 1)),
        "deviation": curves.std(axis=(0, 1)),
        "least": curves.min(axis=(0, 1)),
        "greatest": curves.max(axis=(0, 1)),
        "switches": np.diff(curves[..., 0] > 0).mean() / DT,
        # A run that has settled on a fixed point hides in pooled figures; its last stretch shows it.
        "calmest": curves[:, -FORECAST:, 2].std(axis=1).min(),
    }


def goals(ours: dict, truth: dict) -> Iterator[list[str]]:
    def gap(*keys: str) -> float:
        return np.max([np.abs(np.subtract(ours[key], truth[key])) / truth["deviation"] for key in keys])

    yield at_most("Error in any mean or deviation, in deviations", gap("mean", "deviation"), 0.1, digits=2)
    yield at_most("Error in any extreme, in deviations", gap("least", "greatest"), 0.5, digits=2)
    yield at_most(
        "True over simulated late motion, calmest run", truth["calmest"] / ours["calmest"], 2, digits=2
    )


def report(results: Results) -> None:
    table(
        f"Forecast horizon in Lyapunov times, over {STARTS} starts",
        ["Method", "Median", "Quartiles", "Least"],
        (
            [METHODS[name], *(figures(np.percentile(result["horizons"], q)) for q in (50, [25, 75], 0))]
            for name, result in results.items()
            if name != "truth"
        ),
    )
    keys = ("mean", "deviation", "least", "greatest", "switches")
    table(
        f"The attractor (x, y, z), over {STARTS} runs of {LONG * DT:g} time units",
        ["Method", "Mean", "Deviation", "Least", "Greatest", "Changes of wing per time unit"],
        ([METHODS[name], *(figures(result[key]) for key in keys)] for name, result in results.items()),
    )
    if "loeve" in results and "truth" in results:
        targets(goals(results["loeve"], results["truth"]))


def main() -> None:
    args = harness.options(__doc__, METHODS, data=False).parse_args()
    harness.use_threads(1)
    task = problem()
    # The truth costs nothing more, and every comparison needs it.
    only = dict.fromkeys(["truth", *args.only])
    harness.run(args.out / "chaos", METHODS, only, lambda method: measure(task, method), report)


if __name__ == "__main__":
    main()
