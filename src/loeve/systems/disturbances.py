"""The two disturbance models of a `Filter`: white noise with a load, and an autoregression on top of that."""

from typing import NamedTuple

import numpy as np

from loeve._runtime.arrays import Floats
from loeve.systems.filter import Filter
from loeve.systems.initial_state import StateEstimator
from loeve.systems.system import System

_ADAPTIVE_STATES = 8  # Up to this many, a white filter's gain follows the system's slopes from row to row.
_REST = 1e-3  # Otherwise P rests in proportion to its size.
_LEFT_WHITE = 0.01  # The share of its errors that a coloured filter takes to be unlike those of training.


class Noise(NamedTuple):
    """Variances, and the rows in which a load is learnt."""

    measurement: Floats  # By output.
    process: Floats  # By equation, in one training step.
    settling: float


class Autoregression(NamedTuple):
    """e[k] = Σⱼ lags[j]·e[k−1−j] + Σⱼ moves[j]·Δu[k−j] + root·(white noise)."""

    lags: Floats  # (lag, output, output)
    moves: Floats  # (lag, output, input): one more lag than `lags` has, and perhaps no inputs.
    root: Floats
    memory_root: (
        Floats  # A square root of the covariance of w, the part of later errors that is already known.
    )
    unexplained: float  # The least share of an output's errors that it leaves.


def response(system: System, jacobian: Floats, rows: float) -> Floats:
    """(output, equation): what a unit load on each equation has done to the outputs after about this many rows.

    It is C·((1 + 1/rows)·ρ·I − A)⁻¹, where ρ is 1 or, if that is more, A's spectral radius."""
    radius = max(1.0, np.abs(np.linalg.eigvals(jacobian)).max())
    resolvent = np.linalg.inv((1 + 1 / rows) * radius * np.eye(len(jacobian)) - jacobian)
    return resolvent[np.ix_(system.heads[: system.n_outputs], system.heads)]


def white_filter(
    system: System, estimator: StateEstimator, means: Floats, jacobian: Floats, noise: Noise
) -> Filter:
    """White noise on the equations and the measurements, and a load for each output. `means` are the outputs'."""
    n, outputs, heads = system.n_states, system.n_outputs, system.heads
    size, errors, loads = n + 2 * outputs, slice(n, n + outputs), slice(n + outputs, None)
    coupling, diffusion = np.zeros((outputs, size)), np.zeros(size)
    coupling[:, heads] = _loads(system, jacobian, noise).T
    for (
        entry
    ) in system.algebraic_entries:  # It does not accumulate, so its load is an offset of the measurement.
        if entry < outputs:
            coupling[:, n + entry] = coupling[:, entry]
        coupling[:, entry] = 0.0
    diffusion[heads], diffusion[loads] = noise.process, 1.0
    measuring = np.eye(size)[:, errors] * np.sqrt(noise.measurement)

    # At the start: outputs anywhere in their range, the same at every lag, and hidden states that go with them.
    widths, hidden = system.expansion.scaling.span[heads[:outputs]], len(estimator.hidden)
    level = np.append(means, estimator.hidden[:, 0] + estimator.hidden[:, 1:] @ means)
    root = np.zeros((outputs + hidden, outputs + hidden))
    root[:, :outputs] = np.vstack([np.eye(outputs), estimator.hidden[:, 1:]]) * widths
    root[outputs:, outputs:] = estimator.hidden_root
    start, start_root, lags = np.zeros(size), np.zeros((size, len(root))), max(system.depth, 1)
    start[:n], start_root[:n] = np.repeat(level, lags), np.repeat(root, lags, axis=0)
    start_root = np.hstack([start_root, measuring, np.eye(size)[:, loads] * np.sqrt(noise.settling)])
    rest = _REST * size * (n > _ADAPTIVE_STATES)
    return Filter(
        coupling, measuring, diffusion, 1.0, start, start_root, np.zeros((n, n)), np.ones(outputs), rest
    )


def _loads(system: System, jacobian: Floats, noise: Noise) -> Floats:
    """(equation, load): the likeliest pushes that move each output, so that any offset can be explained.

    With M the `response` and Q the process noise, they are Q·Mᵀ·(M·Q·Mᵀ)⁻¹·√(R + M·Q·Mᵀ) / T. A unit random walk
    then outweighs the white noise at the outputs on time scales beyond T, the `settling` time.
    """
    deviation = np.sqrt(noise.measurement)
    reach = response(system, jacobian, noise.settling) * np.sqrt(noise.process) / deviation[:, None]
    _, sizes, directions = np.linalg.svd(reach, full_matrices=False)
    sizes = np.maximum(sizes, 1e-6 * sizes[0] + 1e-30)
    return np.sqrt(noise.process)[:, None] * directions.T * np.sqrt(1 + sizes**-2.0) / noise.settling


def coloured_filter(white: Filter, gains: Floats, unseen: Floats, errors: Autoregression) -> Filter:
    """The white filter in its steady state, driven by errors that follow an autoregression.

    In innovations form, z = z⁻ + K·e. With e = w₁ + (what the inputs' moves add) + ν, the rest of z follows from
    the same three causes, and P is nearly 0 except at the start and after missing outputs.
    """
    order, outputs, _ = errors.lags.shape
    size, memory = len(white.start), order * outputs
    effect = np.vstack([gains, errors.lags.reshape(memory, outputs)])  # Of e on z.
    moves = effect @ errors.moves[0]
    moves[size:] += errors.moves[1:].reshape(memory, errors.moves.shape[2])
    share = _LEFT_WHITE * errors.unexplained

    def longer(array: Floats) -> Floats:
        return np.pad(array, [(0, memory)] + [(0, 0)] * (array.ndim - 1))

    return Filter(
        np.hstack([longer(white.coupling.T), effect, moves]).T,
        np.hstack([effect @ errors.root, np.sqrt(share) * longer(white.noise)]),
        longer(white.diffusion),
        share,
        longer(white.start),
        np.hstack([longer(white.start_root), np.pad(errors.memory_root, [(size, 0), (0, 0)])]),
        unseen,
        white.usual,
        _REST * (size + memory),
    )
