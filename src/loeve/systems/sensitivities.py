"""Forward sensitivities of a simulation to its start and to its coefficients."""

import numpy as np

from loeve._runtime.arrays import Floats, Ints
from loeve.systems.stepping import sweep
from loeve.systems.system import SystemArrays


def trace(
    m: SystemArrays,
    coefficients: Floats,
    time: Floats,
    drive: Floats,
    edges: Ints,
    starts: Floats,
    path: Floats,
    sensitivity: Floats,
) -> bool:
    """Simulate segment g over rows edges[g] to edges[g + 1], from starts[g] at the first of those.

    Fills path[row, equation] and sensitivity[segment, row within it, output, column], whose columns are the
    start and then the coefficients. It may have only the former, or none. Returns whether all stayed sound.
    The algebraic entries of a start are ignored: they follow from the others.
    """
    last = np.empty(starts.shape[1])
    return bool(
        sweep(m, coefficients, time, drive, edges, starts, last, path, sensitivity) == edges[len(starts)]
    )
