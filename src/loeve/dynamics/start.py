"""The state from which a free run starts, filtered from its warm-up rows."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from loeve._runtime.arrays import Floats, Ints
from loeve.dynamics.pieces import Piece, Training
from loeve.dynamics.system import System
from loeve.dynamics.tangent import kalman

_FILTERED_ROWS = 500  # Earlier warm-up rows say nothing more about the last one.
_TUNING_ROWS = 400


@dataclass(frozen=True, eq=False)
class Starter:
    noise: Floats  # By output: the standard deviation of a measurement.
    disturbance: Floats  # By equation: the standard deviation that its state gains per square root of time.
    hidden_mean: Floats
    hidden_deviation: Floats

    @classmethod
    def trusting(cls, system: System, noise: Floats) -> "Starter":
        """One that has not been tuned: hidden states start in the middle of their range."""
        scaling, hidden = system.expansion.scaling, system.heads[system.n_outputs :]
        return cls(
            noise,
            np.zeros(system.n_equations),
            (scaling.low + scaling.span / 2)[hidden],
            scaling.span[hidden] / 3,
        )

    def guess(self, system: System, measured: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """The state at each of `rows` from the measurements that make it up, and its standard deviations."""
        states = np.hstack([system.states(measured, rows), np.tile(self.hidden_mean, (len(rows), 1))])
        return states, np.append(np.repeat(self.noise, max(system.depth, 1)), self.hidden_deviation)

    def filter(
        self, system: System, time: Floats, drive: Floats, measured: Floats, rows: int = _FILTERED_ROWS
    ) -> tuple[Floats, Floats, Floats]:
        """The state at the last row of `measured`, its covariance, and the innovations that led there."""
        last = len(measured) - 1
        first = min(last, max(system.history - 1, last - rows))
        (state,), deviation = self.guess(system, measured, np.array([first]))
        covariance, innovations = np.diag(deviation**2), np.ones((len(measured), system.n_outputs, 2))
        if first < last:
            sound = kalman(
                system.machine, system.expansion.mean, time, drive, measured, first + 1,
                self.noise**2, self.disturbance**2, state, covariance, innovations,
            )  # fmt: skip
            if not (sound and np.isfinite(state).all() and np.isfinite(covariance).all()):
                (state,), deviation = self.guess(system, measured, np.array([last]))
                covariance, innovations[..., 0] = np.diag(deviation**2), np.inf
        state[system.heads] = np.clip(state[system.heads], system.lower, system.upper)
        return state, covariance, innovations[first + 1 :]

    def tuned(self, system: System, training: Training) -> "Starter":
        """Balance noise against disturbance by the likelihood of the filter's innovations."""
        survey, direction = training.survey, disturbance_direction(system)
        noise, step = survey.noise, 1.0 if system.depth else survey.step
        span = system.expansion.scaling.span[system.heads]
        size = np.max(direction / span) * np.sqrt(step) / np.exp(np.mean(np.log(noise / span[: len(noise)])))
        trials = [
            replace(self, noise=noise, disturbance=direction * ratio / size)
            for ratio in (1e-5, 1e-3, 0.02, 0.1, 0.5, 3, 30)
        ]
        used = [index < 10 for index in range(len(training.lengths))]
        squares, logs, count = training.pieces.total(partial(_innovations, system, trials), used).T
        if not count[0]:
            return trials[-1]
        scales = np.sqrt(np.maximum(squares / count, 1e-12))
        best = int(np.argmin(np.nan_to_num(np.log(scales) + logs / count / 2, nan=np.inf).round(6)))
        scale = scales[best] if np.isfinite(scales[best]) else 1.0
        return replace(self, noise=noise * scale, disturbance=trials[best].disturbance * scale)


def disturbance_direction(system: System) -> Floats:
    """By equation, in proportion to how poorly the data fixed it: its constant's posterior deviation."""
    expansion = system.expansion
    middle = (expansion.scaling.low + expansion.scaling.span / 2)[None]
    floor = 1e-9 * np.where(expansion.spread > 0, expansion.spread, expansion.scaling.span[system.heads])
    return np.maximum(np.sqrt(expansion.variance(middle)[0]), floor)


def _innovations(system: System, trials: list[Starter], piece: Piece, used: bool) -> Floats:
    totals = np.zeros((len(trials), 3))
    if used:
        stop = min(len(piece.time), piece.lead + _TUNING_ROWS)
        drive = system.drive(piece.inputs[:stop])
        for row, starter in zip(totals, trials, strict=True):
            innovations = starter.filter(system, piece.time, drive, piece.outputs[:stop], _TUNING_ROWS)[2]
            error, variance = innovations[system.n_states - system.n_outputs :].T
            row[:] = (error**2 / variance).sum(), np.log(variance).sum(), error.size
    return totals
