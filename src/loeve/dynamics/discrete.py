"""The search for a NARX model: the lags, the window, then refinement if held-out error agrees."""

from dataclasses import replace

import numpy as np

from loeve._runtime.arrays import Floats
from loeve._runtime.progress import announce
from loeve.dynamics.direct import Direct, Settings
from loeve.dynamics.holdout import Candidate
from loeve.dynamics.lags import Lags, LinearEvidence, lagged_space, lagged_system
from loeve.dynamics.pieces import Training
from loeve.dynamics.problems import Form
from loeve.dynamics.search import Contest, published_candidate
from loeve.inference.groups import T


class LagSearch:
    """The linear and the nonlinear search share their first steps, so `identify` runs both from one of these."""

    def __init__(
        self,
        training: Training,
        depth: int | None,
        delays: list[int | None],
        lower: Floats,
        upper: Floats,
        settings: Settings,
    ) -> None:
        self.training, self.lower, self.upper, self.settings = training, lower, upper, settings
        evidence = LinearEvidence(training, depth, delays)
        depths = [depth] if depth else sorted({min(d, evidence.depth) for d in (1, 2, 3, 4, 6, 10)})
        found = [evidence.best(d) for d in depths]
        self.favourite = min(found, key=lambda pair: pair[1])[0]
        self.options = [
            self._widened(lags, delays, depth)
            for lags, _ in found
            if lags.depth <= max(self.favourite.depth, 3)
        ]
        self.contest = Contest(training, settings)

    def _widened(self, lags: Lags, fixed: list[int | None], depth: int | None) -> Lags:
        """A linear model can miss a lag at either end, and selection drops any that is not needed."""
        delays = [
            max(0, delay - 1) if given is None else given
            for delay, given in zip(lags.delays, fixed, strict=True)
        ]
        ends = [
            found + max(min(width, lags.depth + 2), lags.depth)
            for found, width in zip(lags.delays, lags.widths, strict=True)
        ]
        widths = [
            depth if depth and given is not None else end - delay
            for delay, end, given in zip(delays, ends, fixed, strict=True)
        ]
        return Lags(lags.depth, tuple(delays), tuple(widths))

    def _direct(self, lags: Lags, linear: bool) -> Direct:
        system, _ = lagged_system(self.training, lags, self.lower, self.upper, self.settings.published)
        space = lagged_space(system, linear)
        return Direct(self.training, system, space, replace(self.settings, linear=linear))

    def published(self) -> Candidate:
        system, _ = lagged_system(self.training, self.favourite, self.lower, self.upper, True)
        from loeve.expansion.terms import highest_orders
        from loeve.inference.groups import Space

        space = Space.full(np.tile(highest_orders(system.expansion.scaling.levels), (system.n_equations, 1)))
        return published_candidate(Direct(self.training, system, space, self.settings), Form(1, 1.0))

    def linear(self) -> Candidate:
        """The best linear model: each order fitted, and refined since noise biases a direct fit."""
        self.linear_fits: dict[Lags, Candidate] = {}
        for lags in self.options:
            if self.linear_fits and not self.contest.has_time:
                break
            announce(f"Linear model with {lags.depth} lags")
            if T("V", 0):
                print(lags)
            direct = self._direct(lags, True)
            start = self.contest.try_windows(direct)
            refined = self.contest.try_refining(start, direct.space)
            self.linear_fits[lags] = min(filter(None, [start, refined]), key=lambda fit: fit.score)
        return self.contest.winner

    def nonlinear(self) -> Candidate:
        contest, fits = self.contest, self.linear_fits
        best = min(fit.score for fit in fits.values())
        simplest = next(lags for lags, fit in fits.items() if fit.score <= 1.1 * best)
        starts = []
        for lags in dict.fromkeys(
            [
                simplest,
                *(self.options[i] for i in (-1, min(1, len(self.options) - 1), len(self.options) // 2)),
            ]
        ):
            if contest.has_time:
                announce(f"Nonlinear model with {lags.depth} lags")
                if T("V", 0):
                    print("NL", lags)
                direct = self._direct(lags, False)
                starts.append((contest.try_windows(direct), direct.space))
        if starts:
            contest.try_refining(*min(starts, key=lambda start: start[0].score))
            contest.try_refining(fits[simplest], starts[0][1])
        return contest.winner
