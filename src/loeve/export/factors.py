"""`Scaling.factor` as a formula."""

from math import factorial

import numpy as np

from loeve.expansion.basis import BEYOND, LINEAR, RAMP, mode, phi
from loeve.expansion.scaling import Scaling
from loeve.export.graph import Node, apply, product, total


class Coordinate:
    """One feature on the unit interval, with the parts that its factors share."""

    def __init__(self, scaling: Scaling, feature: int, z: Node, label: int | None = None) -> None:
        """`label` numbers its variables, if the feature is used with several values of z."""
        self.scaling, self.feature, self.label = scaling, feature, feature if label is None else label
        self.unit = ((z - scaling.low[feature]) / scaling.span[feature]).named("s", self.label)
        self.inside = self.reached = self.unit.clipped(0.0, 1.0).named("c", self.label)
        if scaling.reach:
            self.reached = self.unit.clipped(-scaling.reach, 1 + scaling.reach).named("r", self.label)
        self.overshoot = (self.reached - self.inside).named("d", self.label)
        self.warped = self.inside
        if sharpness := scaling.sharpness[feature]:
            offset, gain = (line[feature] for line in scaling.warp_line)
            bent = apply("asinh", (self.inside - scaling.centre[feature]) * sharpness)
            self.warped = ((bent - offset) * gain).named("w", self.label)

    def factor(self, order: int) -> Node:
        if order == BEYOND:
            terms = [self.unit, self.reached * -1.0]
        elif order in (RAMP, LINEAR):
            terms = _polynomial(order, self.unit if order == RAMP else self.reached)
        else:
            terms = _polynomial(order, self.inside) if order < 0 else _mode(order, self.warped)
            terms += self._tangent(order)
        return total(terms).named("f" if order > 0 else "p", self.label, abs(order))

    def _tangent(self, order: int) -> list[Node]:
        """Wherever there is an overshoot, `inside` is 0 or 1, so it picks that end's slope with no branch."""
        if not self.scaling.reach:
            return []
        low, span = self.scaling.low[self.feature], self.scaling.span[self.feature]
        left, right = span * self.scaling.factor(self.feature, order, np.array([low, low + span]), 1)
        return [self.overshoot * left, self.inside * self.overshoot * (right - left)]


def _polynomial(order: int, s: Node) -> list[Node]:
    return [product(float(phi(order, 0.0, power)) / factorial(power), *[s] * power) for power in (2, 1, 0)]


def _mode(order: int, w: Node) -> list[Node]:
    omega, wave, phase, right, left = mode(order)
    return [
        apply("sin", w * omega + (phase - omega / 2)) * wave,
        apply("exp", (w - 1.0) * omega) * right,
        apply("exp", w * -omega) * left,
    ]
