"""Small changes to a model's structure: another state, or another dead time."""

from dataclasses import replace
from functools import reduce

import numpy as np

from loeve.fitting.state_space.pem import Trial, refined

_FAST, _SLOW = 1.5, 0.05  # Time constants of new states: in steps, and as a share of the longest stretch.
_LONGEST_DELAY = 0.25  # Of the longest stretch.
_WORTHWHILE = 4.0  # In χ². Less is what trying a few values would gain by chance.


def extensions(trial: Trial, order: int) -> list[Trial]:
    """The model raised to this order with fast states, and with slow ones."""
    added = range(order - trial.model.order)
    memories = _FAST, max(_SLOW * trial.record.longest, 2 * _FAST)
    return [reduce(_extended, [memory * (1 + k / order) for k in added], trial) for memory in memories]


def _extended(trial: Trial, memory: float) -> Trial:
    """With one more state, of this time constant in steps, which the outputs see along their largest error."""
    model, n = trial.model, trial.model.order
    errors = np.nan_to_num(np.concatenate(trial.errors))
    sizes, axes = np.linalg.eigh(errors.T @ errors / len(errors))
    dynamics = np.insert(np.insert(model.dynamics, n, 0.0, axis=1), n, 0.0, axis=0)
    dynamics[n, n] = np.expm1(-1 / memory)
    partner = np.append(model.partner, n)
    for lone in np.flatnonzero(model.partner == np.arange(n))[:1]:
        partner[[lone, n]] = n, lone
    # A faint drive gives the state a course, and so the curves' directions a slope towards it.
    dynamics[n, n + 1 : model.n_linear] = 0.1 * dynamics[n, n]
    grown = replace(
        model,
        dynamics=dynamics,
        readout=np.insert(model.readout, n, 0.3 * np.sqrt(sizes[-1]) * axes[:, -1], axis=1),
        directions=np.insert(model.directions, n, 0.0, axis=1),
        starts=np.insert(model.starts, n, 0.0, axis=1),
        partner=partner,
    )
    return replace(trial, model=grown, damping=1e-3)


def delayed(trial: Trial, taps: list[int]) -> Trial:
    """With the dead time of each of these taps moved for as long as that clearly pays, in steps that double."""
    for tap in taps:
        step, turned = 1, False
        while step:
            moved = trial.model.taps.copy()
            moved[tap, 1] = np.clip(moved[tap, 1] + step, 0, _LONGEST_DELAY * trial.record.longest)
            if moved[tap, 1] != trial.model.taps[tap, 1]:
                other = refined(replace(trial, model=replace(trial.model, taps=moved)), 1, steps=2)
                if gain(trial, other) > _WORTHWHILE:
                    trial, step, turned = other, 2 * step, False
                    continue
            step, turned = (int(np.sign(step)), False) if abs(step) > 1 else (0 if turned else -step, True)
    return trial


def gain(trial: Trial, other: Trial) -> float:
    """Twice the log likelihood that `other` has over `trial`, with correlated errors discounted."""
    noise, before = trial.noise, trial.noise.misfit(trial.errors)
    after = float((noise.squares(other.errors) * trial.readings / other.readings) @ noise.weights)
    return before * float(np.log((before + 1e-300) / (after + 1e-300)))
