"""Forward sensitivities of a simulation to its start and to its coefficients."""

import numpy as np

from loeve._runtime.arrays import Floats, Ints
from loeve._runtime.compiled import kernel
from loeve.systems.stepping import new_scratch, set_identity, step
from loeve.systems.system import SystemArrays


@kernel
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
    n, width = starts.shape[1], sensitivity.shape[3]
    s, x, dx = new_scratch(m, width), np.empty(n), np.empty((n, width))
    for segment in range(len(starts)):
        for i in range(n):
            x[i] = starts[segment, i]
        set_identity(dx)
        for row in range(edges[segment], edges[segment + 1]):
            interval = time[row] - time[row - 1] if row > edges[segment] else 0.0
            if (row > edges[segment] or m.algebraic) and not step(
                m, coefficients, s, interval, drive, row, x, dx
            ):
                return False
            for i in range(path.shape[1]):
                path[row, i] = x[i * max(m.depth, 1)]
            for i in range(sensitivity.shape[2]):
                for column in range(width):
                    sensitivity[segment, row - edges[segment], i, column] = dx[i * max(m.depth, 1), column]
    return True
