"""The scores in plain words."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from loeve.report.training import Origin

# Errors as shares of a constant's error, and what a model within each of them does.
_CLOSE, _ROUGH, _USELESS = 0.25, 0.5, 0.95
_BAND_SLACK = 0.07  # Errors in a free run come in long stretches, so coverage scatters widely.


class Verdict(NamedTuple):
    grade: str  # "good", "fair" or "poor"
    headline: str
    findings: list[str]


def judge(
    scores: pd.DataFrame, folds: pd.DataFrame | None, origin: Origin, level: float, error: str = "error"
) -> Verdict:
    """`scores` are for the data shown, `folds` for held-out training data. `error` names the measure."""
    flattering = origin in ("training", "perhaps training")
    judged = folds if flattering and folds is not None else scores.set_index("output")
    if judged is folds:
        basis, place = "held-out parts of the training data", "held-out"
    else:
        basis = {"held out": "held-out data", "new": "new data", "training": "its own training data"}.get(
            origin, "what may be its own training data"
        )
        place = "held-out" if origin == "held out" else "the"
    findings = [
        f"{name}: {place} {error} is {row['rmse']:.3g}, against {row['baseline_rmse']:.3g} for a constant"
        + (f" ({row['rmse'] / row['baseline_rmse']:.1%} of it)." if row["baseline_rmse"] > 0 else ".")
        for name, row in judged.iterrows()
    ]
    coverage = ", ".join(f"{row.coverage:.0%} of {row.output}" for row in scores.itertuples())
    narrow = [str(name) for name in scores["output"][scores["coverage"] < level - _BAND_SLACK]]
    findings.append(
        f"The {100 * level:g}% band holds {coverage}"
        + (" in the training data." if origin == "training" else " in the data shown.")
        + (f" It is too narrow for {', '.join(narrow)}: do not rely on it there." if narrow else "")
    )
    ratios = (judged["rmse"] / judged["baseline_rmse"])[judged["baseline_rmse"] > 0].fillna(np.inf)
    status = scores["status"].iloc[0]
    if status == "diverged":
        return Verdict("poor", "Do not use this model as it is: its simulation diverged.", findings)
    if ratios.empty:
        return Verdict("fair", "The outputs never vary, so this data cannot judge the model.", findings)
    if ratios.max() > _USELESS:
        names = ", ".join(map(str, ratios.index[ratios > _USELESS]))
        return Verdict("poor", f"On {basis}, the model is no better than a constant for {names}.", findings)
    if ratios.max() > _ROUGH:
        return Verdict("fair", f"On {basis}, the model beats a constant but misses much.", findings)
    manner = "closely" if ratios.max() <= _CLOSE else "roughly"
    doubts = {
        "its band is too narrow": bool(narrow),
        "it had to extrapolate": status == "extrapolated",
        "such data flatters it": flattering and folds is None,
    }
    but = " and ".join(doubt for doubt, applies in doubts.items() if applies)
    headline = f"On {basis}, the model follows the measurements {manner}{f', but {but}' if but else ''}."
    return Verdict("good" if manner == "closely" and not but else "fair", headline, findings)
