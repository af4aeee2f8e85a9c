"""Rates, Jacobians and steps at single points, with as little overhead as a controller's loop can afford."""

import numpy as np
from numpy.typing import ArrayLike

from loeve._runtime.arrays import Floats
from loeve._runtime.errors import DataError
from loeve.data.masks import unmasked
from loeve.systems.stepping import linearise, step_rows
from loeve.systems.system import MOST_SUBSTEPS, System

_NO_JACOBIANS = np.empty((0, 0, 0))


def rates_at(system: System, x: ArrayLike, u: ArrayLike) -> Floats:
    sources, single = _sources(system, x, u)
    rates = np.empty((len(sources), system.n_states))
    if not linearise(system.arrays, system.expansion.mean, sources, rates, _NO_JACOBIANS):
        raise _not_finite(system, sources)
    if system.algebraic:
        rates[:, system.algebraic_entries] = 0.0
    return rates[0] if single else rates


def jacobian_at(system: System, x: ArrayLike, u: ArrayLike) -> tuple[Floats, Floats]:
    (sources, single), n = _sources(system, x, u), system.n_states
    rates, jacobians = np.empty((len(sources), n)), np.empty((len(sources), n, sources.shape[1]))
    if not linearise(system.arrays, system.expansion.mean, sources, rates, jacobians):
        raise _not_finite(system, sources)
    if system.algebraic:
        jacobians[:, system.algebraic_entries] = 0.0
    jacobians = jacobians[0] if single else jacobians
    return jacobians[..., :n], jacobians[..., n:]


def step_from(system: System, x: ArrayLike, u: ArrayLike, dt: float) -> Floats:
    if not 0 <= dt <= min(MOST_SUBSTEPS * system.max_step, 1e300):
        raise ValueError(f"dt must lie between 0 and {MOST_SUBSTEPS * system.max_step:.4g}, not {dt!r}.")
    sources, single = _sources(system, x, u)
    states = np.empty((len(sources), system.n_states))
    if not step_rows(system.arrays, system.expansion.mean, sources, float(dt), states):
        raise _not_finite(system, sources)
    return states[0] if single else states


def _sources(system: System, x: ArrayLike, u: ArrayLike) -> tuple[Floats, bool]:
    """(point, states and then inputs), and whether a single point was given."""
    n, m = system.n_states, len(system.taps)
    states, inputs = (
        np.array(unmasked(x), float, ndmin=1),
        np.array(() if u is None else unmasked(u), float, ndmin=1),
    )
    if states.shape == (n,) and inputs.shape == (m,):
        return np.concatenate((states, inputs))[None], True
    if states.ndim == 2 and states.shape[1] == n:
        inputs = inputs[:, None] if m == 1 and inputs.ndim == 1 else inputs
        if inputs.shape in ((m,), (1, m), (len(states), m)):
            return np.ascontiguousarray(np.hstack([states, np.broadcast_to(inputs, (len(states), m))])), False
    raise DataError(
        f"x must hold {list(system.names[:n])} and u must hold {list(system.names[n:])}, for one point or in rows, "
        f"but their shapes are {states.shape} and {inputs.shape}."
    )


def _not_finite(system: System, sources: Floats) -> DataError:
    for row, entry in np.argwhere(~np.isfinite(sources))[:1]:
        return DataError(
            f"{system.names[entry]!r} is {sources[row, entry]}; states and inputs must be finite."
        )
    return DataError(
        "The model diverges or is undefined at this point. Check the units of x and u, or set bounds."
    )
