"""Correlations of a model's errors with themselves and with its inputs, never taken across runs."""

from collections.abc import Sequence

import numpy as np
from scipy.signal import correlate

from loeve._runtime.arrays import Floats
from loeve.plots.residuals import Correlation

_MOST_LAGS = 50
_Z = 1.96


def correlations(
    outputs: Sequence[str], inputs: Sequence[str], errors: Sequence[Floats], drives: Sequence[Floats]
) -> list[Correlation]:
    """`errors` and `drives` hold a (row, column) array for each run. Constant columns are passed over."""
    reach = min(_MOST_LAGS, max(map(len, errors)) // 4)
    if reach < 2:
        return []
    rows, lags, found = sum(map(len, errors)), np.arange(-reach, reach + 1), []
    sources = {name: (u, _correlation(u, u, reach)) for name, u in _standardised(inputs, drives).items()}
    for output, error in _standardised(outputs, errors).items():
        own = _correlation(error, error, reach)
        found.append(Correlation(output, None, lags[reach + 1 :], own[reach + 1 :], _Z / np.sqrt(rows)))
        for name, (source, its_own) in sources.items():
            # Bartlett's formula: two slow signals correlate by chance far more than two white ones.
            chance = min(1.0, _Z * np.sqrt(max(float(own @ its_own), 1.0) / rows))
            found.append(Correlation(output, name, lags, _correlation(error, source, reach), chance))
    return found


def _standardised(names: Sequence[str], runs: Sequence[Floats]) -> dict[str, list[Floats]]:
    whole = np.concatenate(runs)
    with np.errstate(over="ignore", invalid="ignore"):  # A diverged run can be too large to square.
        mean, deviation = whole.mean(axis=0), whole.std(axis=0)
    return {
        name: [(run[:, j] - mean[j]) / deviation[j] for run in runs]
        for j, name in enumerate(names)
        if 1e-12 * abs(mean[j]) < deviation[j] < np.inf
    }


def _correlation(later: Sequence[Floats], earlier: Sequence[Floats], reach: int) -> Floats:
    """The mean of later[k]·earlier[k − lag], for each lag from −reach to reach."""
    sums = sum(correlate(np.pad(a, reach), b, mode="valid") for a, b in zip(later, earlier, strict=True))
    return np.asarray(sums) / sum(map(len, later))
