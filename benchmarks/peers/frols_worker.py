"""The half of `frols` that runs beside SysIdentPy, with NumPy and nothing else of ours.

FROLS picks the terms. Lags, degree and the number of terms are those with the least free-run error on
held-out training data. Candidates go from cheap to dear, and none starts after `SEARCH_SECONDS`.
The best is refitted to all the training data, and gives way to the next if it then diverges on that data.
"""

import sys
import warnings
from itertools import product
from math import comb
from time import perf_counter

import numpy as np
from sysidentpy.basis_function import Polynomial
from sysidentpy.model_structure_selection import FROLS
from sysidentpy.parameter_estimation import LeastSquares

SEARCH_SECONDS = 60


def advanced(run: np.ndarray) -> np.ndarray:
    """SysIdentPy's lags start at 1. With the input a sample earlier it can use the present one too."""
    return np.column_stack([np.r_[run[1:, 0], run[-1, 0]], run[:, 1]])


def fit(runs: list[np.ndarray], lags: int, degree: int, terms: int) -> FROLS:
    # SysIdentPy takes one record, so runs are joined; only `lags` rows straddle a joint.
    data = np.vstack(runs)
    model = FROLS(
        ylag=lags,
        xlag=lags,
        order_selection=False,
        n_terms=terms,
        estimator=LeastSquares(),
        basis_function=Polynomial(degree),
    )
    return model.fit(X=data[:, :1], y=data[:, 1:])


def simulate(model: FROLS, run: np.ndarray, warmup: int) -> np.ndarray:
    start = warmup - model.max_lag
    return np.r_[run[:start, 1], model.predict(X=run[start:, :1], y=run[start:warmup, 1:]).ravel()]


def candidates() -> list[tuple[int, int, int]]:
    costs = {}
    for lags, degree, terms in product((2, 3, 4, 6, 10), (1, 2, 3), (5, 10, 20, 40)):
        pool = comb(2 * lags + degree, degree)
        if pool < 500:
            costs[lags, degree, min(terms, pool)] = pool * min(terms, pool)
    return sorted(costs, key=costs.__getitem__)


def main(question: str, answer: str) -> None:
    # Unstable candidates overflow; they lose on their error.
    warnings.simplefilter("ignore")
    file = np.load(question)
    warmup = int(file["warmup"])
    train, early, late, test = (
        [advanced(file[key]) for key in file if key.startswith(group)]
        for group in ("train", "early", "late", "test")
    )
    start, errors = perf_counter(), {}
    for choice in candidates():
        if perf_counter() - start > SEARCH_SECONDS:
            break
        model = fit(early, *choice)
        error = np.mean([np.mean((simulate(model, run, warmup) - run[:, 1])[warmup:] ** 2) for run in late])
        errors[choice] = error if np.isfinite(error) else np.inf
    for best in sorted(errors, key=errors.__getitem__):
        model = fit(train, *best)
        if all(np.isfinite(simulate(model, run, warmup)).all() for run in train):
            break
    seconds = perf_counter() - start
    text = "{} lags, degree {}, {} terms".format(*best) + f" ({len(errors)} of {len(candidates())} tried)"
    np.savez(answer, *(simulate(model, run, warmup) for run in test), seconds=seconds, choice=text)


if __name__ == "__main__":
    main(*sys.argv[1:])
