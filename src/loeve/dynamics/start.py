"""The state from which a free run starts, filtered from its warm-up rows."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from loeve._runtime.arrays import Floats, Ints
from loeve.dynamics.pieces import Piece, Training
from loeve.dynamics.system import System
from loeve.dynamics.tangent import kalman
from loeve.expansion.summary import Summary

_FILTERED_ROWS = 500  # Earlier warm-up rows say nothing more about the last one.
_TUNING_ROWS = 300
_MOST_SEARCHED = 4  # With more hidden states, a single filter sets out.


class Filtered(NamedTuple):
    state: Floats
    covariance: Floats
    innovations: Floats  # (row, output, the error and its variance)
    hidden: Floats  # (row of the measurements, hidden state): the estimate from the rows up to that one.


@dataclass(frozen=True, eq=False)
class Starter:
    noise: Floats  # By output: the standard deviation of a measurement.
    disturbance: Floats  # By equation: the standard deviation that its state gains per square root of time.
    hidden: Floats  # (hidden state, 1 and then the outputs): its expected value, given the outputs alone.
    hidden_root: Floats  # A square root of the covariance about that.

    @classmethod
    def trusting(cls, system: System, noise: Floats, seen: Summary | None = None) -> "Starter":
        """One that has not been tuned. With hidden states, it needs a summary of the states `seen` in training."""
        n, outputs = system.n_equations, system.n_outputs
        if seen is None:
            return cls(noise, np.zeros(n), np.zeros((0, 1 + outputs)), np.zeros((0, 0)))
        # The outputs are trusted only so far, since a new run need not be like the old ones.
        variances = np.diag(seen.scatter)[:n] / seen.count + (1e-3 * seen.box.span[:n]) ** 2
        root = np.linalg.cholesky(seen.scatter[:n, :n] / seen.count + np.diag(0.03 * variances))
        slopes = root[outputs:, :outputs] @ np.linalg.inv(root[:outputs, :outputs])
        hidden = np.column_stack([seen.mean[outputs:n] - slopes @ seen.mean[:outputs], slopes])
        return cls(noise, np.zeros(n), hidden, root[outputs:, outputs:].copy())

    def guess(self, system: System, measured: Floats, rows: Ints) -> tuple[Floats, Floats]:
        """The state at each of `rows` from the measurements there, and a square root of its covariance."""
        states = np.hstack([system.states(measured, rows), self._expected_hidden(measured[rows])])
        root = np.diag(np.append(np.repeat(self.noise, max(system.depth, 1)), np.zeros(len(self.hidden))))
        root[len(root) - len(self.hidden) :, len(root) - len(self.hidden) :] = self.hidden_root
        return states, root

    def _expected_hidden(self, measured: Floats) -> Floats:
        return self.hidden[:, 0] + measured @ self.hidden[:, 1:].T

    def filter(
        self,
        system: System,
        time: Floats,
        drive: Floats,
        measured: Floats,
        rows: int = _FILTERED_ROWS,
        several: bool = True,
    ) -> Filtered:
        """The state at the last row of `measured`.

        A nonlinear filter can lock on to the wrong hidden state, so several set out and the likeliest is kept.
        """
        last = len(measured) - 1
        first = min(last, max(system.history - 1, last - rows))
        (state,), root = self.guess(system, measured, np.array([first]))
        expected = self._expected_hidden(measured)
        best, least = Filtered(state, root @ root.T, np.ones((0, system.n_outputs, 2)), expected), np.inf
        departures = (
            1.2 * root.T[system.n_states - len(self.hidden) :]
            if several and len(self.hidden) <= _MOST_SEARCHED
            else root[:0]
        )
        for departure in (0, *departures, *-departures) if first < last else ():
            x, covariance = state + departure, root @ root.T * (0.3 if np.any(departure) else 1.0)
            innovations, hidden = np.ones((len(measured), system.n_outputs, 2)), expected.copy()
            sound = kalman(
                system.machine, system.expansion.mean, time, drive, measured, first + 1,
                self.noise**2, self.disturbance**2, x, covariance, innovations, hidden,
            )  # fmt: skip
            if sound and np.isfinite(x).all() and np.isfinite(covariance).all():
                error, variance = innovations[first + 1 :].T
                surprise = (error**2 / variance + np.log(variance)).sum()
                if surprise < least - 1:
                    best, least = Filtered(x, covariance, innovations[first + 1 :], hidden), surprise
        if first < last and np.isinf(least):
            (state,), _ = self.guess(system, measured, np.array([last]))
            lost = np.full((last - first, system.n_outputs, 2), [np.inf, 1.0])
            best = best._replace(state=state, innovations=lost)
        best.state[system.heads] = np.clip(best.state[system.heads], system.lower, system.upper)
        np.clip(best.hidden, system.lower[system.n_outputs :], system.upper[system.n_outputs :], best.hidden)
        return best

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
        used = [index < 6 for index in range(len(training.lengths))]
        squares, logs, count = training.pieces.total(partial(_innovations, system, trials), used).T
        if not count[0]:
            return trials[-1]
        scales = np.sqrt(np.maximum(squares / count, 1e-12))
        best = int(np.argmin(np.fmin(np.log(scales) + logs / count / 2, 1e9).round(6)))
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
            innovations = starter.filter(
                system, piece.time, drive, piece.outputs[:stop], _TUNING_ROWS, False
            )[2]
            error, variance = innovations[
                max(len(innovations) // 8 * bool(len(starter.hidden)), system.depth - 1) :
            ].T
            row[:] = (error**2 / variance).sum(), np.log(variance).sum(), error.size
    return totals
