"""The two kinds of ratio, and the static problem that is timed."""

from collections.abc import Iterator
from typing import Any

import numpy as np

import loeve

Rows = Iterator[dict]


def faster(label: str, ours: float, theirs: float, target: float) -> dict:
    return {
        "label": label,
        "ours": ours,
        "theirs": theirs,
        "value": theirs / ours,
        "low": target,
        "unit": "× faster",
    }


def within(label: str, ours: float, theirs: float, target: float) -> dict:
    return {
        "label": label,
        "ours": ours,
        "theirs": theirs,
        "value": ours / theirs,
        "high": target,
        "unit": "× the time",
    }


def static_problem(n: int) -> tuple[np.ndarray, np.ndarray]:
    """Three inputs that all interact, made in blocks so that making them sets no peak of memory."""
    rng = np.random.default_rng(0)
    X, y = rng.random((n, 3)), np.empty(n)
    for start in range(0, n, 50_000):
        a, b, c = X[start : start + 50_000].T
        y[start : start + len(a)] = np.sin(6 * a * b) + np.exp(b * c) + a * c**2 + rng.normal(0, 0.1, len(a))
    return X, y


def static_fit(X: np.ndarray, y: np.ndarray) -> Any:
    return loeve.Regressor(max_terms=100, random_state=0).fit(X, y)
