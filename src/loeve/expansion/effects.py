"""How each equation of an expansion varies with each feature that it uses."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from loeve._runtime.arrays import Floats
from loeve.expansion.expansion import Expansion, design


class Effect(NamedTuple):
    equation: str
    feature: str
    x: Floats
    mean: Floats
    lower: Floats
    upper: Floats


def features_used(expansion: Expansion, equation: int) -> list[int]:
    own = (
        term for term, index in zip(expansion.terms, expansion.equations, strict=True) if index == equation
    )
    return sorted({feature for term in own for feature, _ in term})


def effects(
    expansion: Expansion, titles: Sequence[str], features: Sequence[str], level: float
) -> list[Effect]:
    """Partial dependence: one feature sweeps its range while the others take their typical values."""
    scaling, curves, z = expansion.scaling, {}, ndtri((1 + level) / 2)
    used = [features_used(expansion, equation) for equation in range(len(titles))]
    for feature in sorted(set().union(*used)):
        x = np.linspace(scaling.low[feature], scaling.high[feature], 80)
        points = np.repeat(scaling.anchors[None], len(x), axis=0)
        points[:, :, feature] = x[:, None]
        terms = design(expansion.plan, points.reshape(-1, len(features)))
        terms = terms.reshape(len(terms), len(x), -1).mean(axis=2)
        for equation in (equation for equation, own in enumerate(used) if feature in own):
            own = expansion.equations == equation
            mean = expansion.mean[own] @ terms[own]
            half = z * np.linalg.norm(expansion.root[own].T @ terms[own], axis=0)
            curves[equation, feature] = Effect(
                titles[equation], features[feature], x, mean, mean - half, mean + half
            )
    return [curves[key] for key in sorted(curves)]
