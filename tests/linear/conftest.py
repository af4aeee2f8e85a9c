"""Linear systems written by hand, whose responses are known in closed form."""

import numpy as np
import pytest

from loeve.expansion.basis import RAMP
from loeve.expansion.expansion import Expansion
from loeve.expansion.summary import Summary
from loeve.linear.local import Local
from loeve.linear.plant import Plant
from loeve.linear.steady import Point
from loeve.systems.system import System


def _local(jacobian, outputs=1, depth=0, taps=None, step=1.0, duration=1e4, root=None, algebraic=()):
    """At rest at the origin, where the equations' gradient is `jacobian`. `root` is by its flattened entries."""
    jacobian = np.array(jacobian, float)
    equations, sources = jacobian.shape
    drives = sources - equations * max(depth, 1)
    taps = np.array([(j, 0) for j in range(drives)] if taps is None else taps, np.int64).reshape(-1, 2)
    inputs = taps[:, 0].max(initial=-1) + 1

    def seen(count):  # Each from −½ to ½, where a ramp is the feature itself.
        return Summary.of(np.outer(np.linspace(-0.5, 0.5, 99), np.ones(count)))

    root = np.zeros((jacobian.size, 0)) if root is None else np.array(root, float)
    terms = tuple(((feature, RAMP),) for feature in range(sources)) * equations
    owners, free = np.repeat(np.arange(equations), sources), np.full(equations, np.inf)
    expansion = Expansion(
        seen(sources).scaling(0.1), terms, owners, jacobian.ravel(), root, np.zeros(equations)
    )
    system = System(expansion, outputs, depth, taps, np.eye(sources), -free, free, algebraic=algebraic)
    plant = Plant(system, seen(outputs + inputs), step, duration)
    return Local(plant, Point(np.zeros(system.n_states), np.zeros(inputs), "steady"), 0)


@pytest.fixture(scope="session")
def local():
    return _local
