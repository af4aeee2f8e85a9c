"""Five regression tables: the default `Regressor` beside scikit-learn's default trees, on one thread."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
from scipy.stats import gmean
from sklearn.ensemble import HistGradientBoostingRegressor, RandomForestRegressor
from sklearn.metrics import root_mean_squared_error

import loeve
from benchmarks import harness
from benchmarks.harness import Results
from benchmarks.protocols import TABULAR, tabular_folds
from benchmarks.tables import at_most, covers, duration, figures, percent, table, targets
from benchmarks.timing import timed

METHODS = {"loeve": "loeve", "forest": "Random forest", "boosting": "Gradient boosting"}
PEERS = {"forest": RandomForestRegressor, "boosting": HistGradientBoostingRegressor}


def score(method: str, folds: list[tuple[np.ndarray, ...]]) -> dict:
    errors, times, inside = [], [], []
    for X, y, X_test, y_test in folds:
        model, seconds = timed((PEERS.get(method) or loeve.Regressor)(random_state=0).fit, X, y)
        errors.append(root_mean_squared_error(y_test, model.predict(X_test)))
        times.append(seconds)
        if method == "loeve":
            lower, upper = model.predict_interval(X_test, level=0.95, kind="observation")
            inside.extend((lower <= y_test) & (y_test <= upper))
    # The median leaves out the first fold's compilation.
    return {
        "rmse": np.mean(errors),
        "seconds": np.median(times),
        "coverage": np.mean(inside) if inside else None,
    }


def measure(data: Path, method: str) -> dict:
    return {name: score(method, tabular_folds(data, name)) for name in TABULAR}


def rows(results: Results) -> Iterator[list[str]]:
    for name in TABULAR:
        scores = [result[name] for result in results.values()]
        yield [name, *(f"{figures(each['rmse'])} ({duration(each['seconds'])})" for each in scores)]


def report(results: Results) -> None:
    table("Mean RMSE over five folds (time to fit one)", ["Set", *map(METHODS.get, results)], rows(results))
    if len(results) < len(METHODS):
        return
    ours = results["loeve"]
    ratios = [ours[name]["rmse"] / min(results[peer][name]["rmse"] for peer in PEERS) for name in TABULAR]
    coverage = [ours[name]["coverage"] for name in TABULAR]
    table(
        "loeve against the better peer",
        ["Set", "Ratio of RMSE", "95% interval covers"],
        zip(TABULAR, map(figures, ratios), map(percent, coverage), strict=True),
    )
    targets(
        [
            at_most("Geometric mean of the ratios", gmean(ratios), 0.92, digits=3),
            at_most("Worst ratio", np.max(ratios), 1.2, digits=3),
            covers("Coverage of 95% intervals", coverage, 0.92, 0.98),
        ]
    )


def main() -> None:
    args = harness.options(__doc__, METHODS).parse_args()
    harness.use_threads(1)
    harness.run(args.out / "tabular", METHODS, args.only, partial(measure, args.data), report)


if __name__ == "__main__":
    main()
