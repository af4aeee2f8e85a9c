"""The paper's tables from stored results."""

from collections.abc import Iterator

import numpy as np

from benchmarks import published
from benchmarks.harness import Results
from benchmarks.paper.measure import METHODS, NOISES
from benchmarks.protocols import SIR_TARGETS, TANKS_TARGETS
from benchmarks.tables import at_most, covers, duration, figures, percent, spreads, table, targets

OURS = ("auto", "gibbs")
TITLES = {
    "derivatives": "Tanks, derivatives: MAE × 10⁴ over five folds",
    "tanks": "Tanks, free run: MAE over five folds",
    "sir": "SIR: MAE over 24 test runs",
    **{f"sir {noise}": f"SIR, training noise {noise}: MAE over 24 test runs" for noise in NOISES},
}


def report(results: Results) -> None:
    for task, title in TITLES.items():
        table(
            title,
            ["Method", *(["I", "R"] if "sir" in task else ["h1", "h2"]), "In the paper"],
            (
                [METHODS[name], *spreads(_errors(result, task), 4), figures(_published(task, name), 4)]
                for name, result in results.items()
                if task in result
            ),
        )
    table(
        "Tanks, 95% observation bands (h1, h2)",
        ["Method", "Held-out coverage", "Mean width / MAE"],
        (
            [METHODS[name], percent(_mean(result, "coverage")), figures(_sharpness(result))]
            for name, result in results.items()
            if name in OURS
        ),
    )
    table(
        "Times on one thread (tanks: median over folds)",
        ["Method", "Task", "Fit", "Predict the test set", "Terms", "Fit in the paper"],
        _times(results),
    )
    targets(_targets(results))
    for name, result in results.items():
        if "note" in result:
            print(f"{METHODS[name]} has no figures: {result['note']}.\n")


def _published(task: str, name: str) -> tuple | None:
    return published.MAE.get(task, {}).get(name)


def _errors(result: dict, task: str) -> np.ndarray:
    return np.array(result[task]["mae_by_run"] if "sir" in task else [fold["mae"] for fold in result[task]])


def _mean(result: dict, key: str) -> np.ndarray:
    return np.mean([fold[key] for fold in result["tanks"]], axis=0)


def _sharpness(result: dict) -> np.ndarray:
    return _mean(result, "width") / _mean(result, "mae")


def _times(results: Results) -> Iterator[list[str]]:
    for task, label in [("tanks", "tanks, free run"), ("derivatives", "tanks, derivatives"), ("sir", "SIR")]:
        for name, result in results.items():
            if task in result:
                fits = [result[task]] if task == "sir" else result[task]
                fit, run = (duration(np.median([each[key] for each in fits])) for key in ("fit", "run"))
                terms = np.median([each["terms"] for each in fits], axis=0) if "terms" in fits[0] else None
                paper = published.TRAINING_SECONDS.get(task, {}).get(name)
                yield [METHODS[name], label, fit, run, figures(terms), duration(paper)]


def _targets(results: Results) -> Iterator[list[str]]:
    def mae(name: str, task: str) -> np.ndarray:
        return _errors(results[name], task).mean(axis=0)

    if "gibbs" in results:
        for task, label in [("tanks", "Tanks free run"), ("sir", "SIR")]:
            yield at_most(f"{label}, the paper's settings", mae("gibbs", task), _published(task, "gibbs"))
    if "auto" not in results:
        return
    ours = results["auto"]
    yield at_most("Tanks free run", mae("auto", "tanks"), TANKS_TARGETS)
    for task, label in [("tanks", "Tanks free run"), ("derivatives", "Tanks derivatives")]:
        if peers := [name for name in results if name not in OURS and task in results[name]]:
            best = np.min([mae(name, task) for name in peers], axis=0)
            yield at_most(f"{label}, against the best of {len(peers)} peers", mae("auto", task), best)
    yield covers("Tanks, coverage of 95% bands", _mean(ours, "coverage"), 0.91, 0.99)
    yield at_most("Tanks, band width / MAE", _sharpness(ours), 7, digits=3)
    yield at_most("SIR", mae("auto", "sir"), SIR_TARGETS[0])
    for noise in NOISES:
        yield at_most(f"SIR, noise {noise}", mae("auto", f"sir {noise}"), SIR_TARGETS[noise])
    for what, change in ours["units"].items():
        yield at_most(f"Largest change in a simulation from other units of {what}", change, 1e-3, digits=2)
