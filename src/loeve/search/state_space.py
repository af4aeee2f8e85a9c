"""The search for a state-space model: a ladder of linear orders, curves by forward selection, then an average."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from loeve._runtime.arrays import Floats, Ints
from loeve._runtime.errors import DataError
from loeve._runtime.progress import announce, best_so_far
from loeve._runtime.threads import parallel_map
from loeve.fitting.candidate import Candidate
from loeve.fitting.lags import LinearEvidence
from loeve.fitting.refinement import FAILURES
from loeve.fitting.settings import Settings
from loeve.fitting.state_space.curves import proposals
from loeve.fitting.state_space.growth import delayed, extended, gain
from loeve.fitting.state_space.model import ORDERS, linear_model
from loeve.fitting.state_space.offsets import Offsets
from loeve.fitting.state_space.pem import Trial, driven, refined, started
from loeve.fitting.state_space.priors import Stability
from loeve.fitting.state_space.realisation import Statement, realised
from loeve.fitting.state_space.record import Record
from loeve.fitting.state_space.sampling import Units, Window, fetched, sampled
from loeve.fitting.state_space.subspace import Modes, Subspace, subspaces
from loeve.search import tuning
from loeve.search.choice import Score, tied, winner
from loeve.search.holdout import Holdout, Rehearsal


@dataclass(frozen=True, eq=False)
class Request:
    """What the user states about a state-space model."""

    order: int | None
    delays: list[int | None]
    even: bool
    statement: Statement


class Contender(NamedTuple):
    """One model, or the members of an average, fitted to the early rows and judged on the later ones."""

    members: tuple[Trial, ...]
    rehearsal: Rehearsal

    @property
    def score(self) -> Score:
        return self.rehearsal.score

    @property
    def size(self) -> tuple[int, int]:
        """Curves, then states: the order of plainness."""
        models = [member.model for member in self.members]
        return sum(len(model.shapes) for model in models), sum(model.order for model in models)

    @property
    def name(self) -> str:
        curves, order = self.size
        if len(self.members) > 1:
            return f"average of {len(self.members)} state-space models"
        return f"state-space, order {order}, {f'{curves} curve' + 's' * (curves > 1) if curves else 'linear'}"


class StateSpaceSearch:
    def __init__(self, holdout: Holdout, request: Request, settings: Settings) -> None:
        self.holdout, self.training, self.request, self.settings = (
            holdout,
            holdout.training,
            request,
            settings,
        )
        self.units = Units.of(self.training, request.even)
        self.windows, self.record = self._sample(holdout.kept, tuning.SEARCHED_ROWS, settings)
        self.stability = Stability(1 - 1 / max(self.record.longest, 10), request.even)
        self.pool: list[Contender] = []

    def run(self) -> Contender:
        """The contender that the held-out rows favour."""
        ladder = self._ladder()
        if not ladder:
            raise DataError("No state-space model could be fitted to this data. Try an ODE model.")
        self.pool += ladder
        if not self.settings.linear:
            self.pool += self._forward_selection(ladder)
        self.pool.sort(key=lambda contender: contender.size)
        return self._averaged()

    def finished(self, chosen: Contender, settings: Settings) -> Candidate:
        """The same structure, fitted to all the rows."""
        announce(f"Fitting to all the rows: {chosen.name}")
        windows, record = self._sample(self.holdout.lengths, tuning.FITTED_ROWS, settings)

        def refitted(member: Trial) -> Trial:
            starts = {
                window[:2]: start for window, start in zip(self.windows, member.model.starts, strict=True)
            }
            known = {
                index: starts[window[:2]] for index, window in enumerate(windows) if window[:2] in starts
            }
            return refined(started(replace(member, record=record), known), tuning.ROUNDS)

        members = parallel_map(refitted, chosen.members)
        offsets = Offsets.fitted([*_mean_errors(members), *chosen.rehearsal.errors])
        final = realised(
            members, offsets, self.units, self.request.statement, self.training.survey.signals, True
        )
        return self.holdout.vouched(final, self._candidate(chosen.members, True), chosen.rehearsal)

    def _sample(self, lengths: Sequence[int], rows: int, settings: Settings) -> tuple[list[Window], Record]:
        windows = sampled(lengths, rows // min(self.training.survey.n_outputs + 1, 6) * 2)
        return windows, replace(
            fetched(self.training, windows, self.units), has_time=lambda: settings.has_time
        )

    def _candidate(self, members: Sequence[Trial], posterior: bool) -> Candidate:
        offsets, signals = Offsets.fitted(_mean_errors(members)), self.training.survey.signals
        return realised(members, offsets, self.units, self.request.statement, signals, posterior)

    def _judged(self, *members: Trial) -> Contender:
        contender = Contender(members, self.holdout.rehearsed(self._candidate(members, False)))
        best_so_far(contender.name, contender.rehearsal.error)
        return contender

    # Linear models

    def _ladder(self) -> list[Contender]:
        """Each order in turn, until higher ones stop paying."""
        stated, trial = self.request.order, self._blank()
        rungs: list[Contender] = []
        for order in [*(n for n in tuning.ORDERS if n < min(stated, 4)), stated] if stated else tuning.ORDERS:
            announce(f"Linear state-space model of order {order}")
            best = _best_of([*self._subspace_start(order), *self._extensions(trial, order)])
            if best is None:
                break
            trial = delayed(best, self._open_taps) if order <= tuning.LOW_ORDER else best
            rung = (
                self._integrating(self._judged(trial))
                if order <= tuning.LOW_ORDER + 1
                else self._judged(trial)
            )
            (trial,) = rung.members
            if stated in (None, order):
                rungs.append(rung)
            if not stated and (
                not self.settings.has_time or (order > tuning.LOW_ORDER and _topped_out(rungs))
            ):
                break
        return rungs

    def _integrating(self, rung: Contender) -> Contender:
        """No mode may be slower than the log is long, unless one presses on that limit and the later rows agree."""
        (trial,), limit = rung.members, 1 - self.stability.radius
        if limit < 0.5 / max(self.record.longest, 10) or np.abs(1 - trial.model.poles).min() > 2 * limit:
            return rung
        released = self.stability._replace(radius=1 - tuning.INTEGRATING * limit)
        freed = _guarded(partial(refined, rounds=tuning.ROUNDS))(replace(trial, stability=released))
        if not freed or gain(trial, freed) < tuning.CHANCE_GAIN:
            return rung
        rival = self._judged(freed)
        if not winner([rung.score, rival.score]):
            return rung
        self.stability = released
        return rival

    def _blank(self, modes: Modes | None = None, taps: Ints | None = None) -> Trial:
        modes = modes or Modes(np.zeros((0, 0)), np.zeros(0, np.int64), np.zeros((self.record.n_outputs, 0)))
        model = linear_model(*modes, self._taps[0] if taps is None else taps, len(self.record.stretches))
        # Under feedback the inputs carry the noise, and only a noise model keeps it out of the plant's.
        return Trial(model, self.record, self.stability, coloured=bool(self.training.feedback))

    @property
    def _open_taps(self) -> list[int]:
        return [j for j, delay in enumerate(self.request.delays) if delay is None and self.request.even]

    @cached_property
    def _taps(self) -> list[Ints]:
        """No dead times but those stated; and, where they differ, those that an ARX model suggests."""
        stated = self.request.delays
        plain = np.array([(j, delay or 0) for j, delay in enumerate(stated)], np.int64).reshape(-1, 2)
        if not self._open_taps or self.record.n_outputs > tuning.MOST_LAGGED_OUTPUTS:
            return [plain]
        evidence, found = LinearEvidence(self.holdout.sample, None, stated), plain.copy()
        found[self._open_taps, 1] = (
            np.array(evidence.best(min(evidence.depth, 4))[0].delays)[self._open_taps] - 1
        )
        return [plain, np.maximum(found, 0)] if (found - plain).max() > 1 else [plain]

    @cached_property
    def _subspaces(self) -> list[tuple[Ints, Subspace]]:
        ways = [(taps, *way) for taps in self._taps for way in tuning.HORIZONS]
        found = parallel_map(lambda way: list(subspaces(self.record, *way)), ways)
        return [(way[0], subspace) for way, own in zip(ways, found, strict=True) for subspace in own]

    def _subspace_start(self, order: int) -> list[Trial]:
        """The horizon and the dead times that fit best. From then on, only those that came near it are tried."""
        radius, even = 1 - 2 / max(self.record.longest, 10), self.record.even
        ways = [(way, modes) for way in self._subspaces if (modes := way[1].modes(order, radius, even))]
        trials = parallel_map(_guarded(lambda pair: driven(self._blank(pair[1], pair[0][0]))), ways)
        ranked = sorted((k for k, trial in enumerate(trials) if trial), key=lambda k: trials[k].log_misfit)
        if order > tuning.LOW_ORDER:
            beaten = [ways[k][0] for k in ranked[tuning.KEPT_STARTS :]]
            self._subspaces[:] = [way for way in self._subspaces if not any(way is other for other in beaten)]
        self._has_start = bool(ranked)
        return [trials[k] for k in ranked[:1]]

    def _extensions(self, trial: Trial, order: int) -> Iterator[Trial]:
        """The lower order's model, with fast states added, and with slow ones."""
        if order <= tuning.LOW_ORDER + 1 or trial.model.shapes.size or not self._has_start:
            for memory in (1.5, max(self.record.longest / 20, 3)):
                grown = trial
                for k in range(order - trial.model.order):
                    grown = extended(grown, memory * (1 + k / order))
                yield grown

    # Curves

    def _forward_selection(self, ladder: list[Contender]) -> list[Contender]:
        """Add the curve, or the state, that gains most, for as long as the held-out error falls.

        A nonlinearity can hide modes from a linear fit, or pass for some, so the first is tried at two orders.
        """
        plain = ladder[winner([rung.score for rung in ladder])]
        order, most = plain.size[1], min(tuning.MOST_CURVES, (self.settings.max_terms or 10**6) // ORDERS)
        other = min(
            ladder,
            key=lambda rung: abs(rung.size[1] - (2 * order if order <= tuning.LOW_ORDER + 1 else order / 2)),
        )
        seeds = [plain] if other is plain or order > tuning.HIGH_ORDER else [plain, other]
        found = (
            list(filter(None, parallel_map(self._grown, sorted(seeds, key=lambda seed: seed.size))))
            if most
            else []
        )
        if not found:
            return []
        small, large = found[0], found[-1]
        path = [plain, large if _worth_its_size(small.members[0], large.members[0]) else small]
        while path[-1].size[0] < most and not _stalled(path) and (grown := self._grown(path[-1])):
            path.append(grown)
        return found + path[2:]

    def _grown(self, contender: Contender) -> Contender | None:
        if not self.settings.has_time:
            return None
        (trial,), (curves, order) = contender.members, contender.size
        announce(f"State-space model of order {order}, curve {curves + 1}")
        rng, rivals = np.random.default_rng([self.settings.seed, curves, order]), tuning.RIVAL_CURVES
        starts = (
            _guarded(partial(proposals, count=rivals if order <= tuning.HIGH_ORDER else 1, rng=rng))(trial)
            or []
        )
        if curves and self.request.order is None and order <= tuning.HIGH_ORDER:
            starts += self._extensions(trial, order + 1)
        grown = _best_of(starts, trial)
        return grown and self._judged(grown)

    # The choice

    def _averaged(self) -> Contender:
        """The plainest of those that tie with the best. Where the best of them disagree with it, their average.

        The held-out rows cannot tell such models apart, and a later log may favour any of them.
        """
        scores = [contender.score for contender in self.pool]
        chosen = [self.pool[winner(scores)]]
        errors = [np.concatenate(chosen[0].rehearsal.errors)]
        for index in tied(scores) if self.request.order is None else ():
            rival = self.pool[index]
            own = np.concatenate(rival.rehearsal.errors)
            distinct = (
                min(Score.of(own - other).value for other in errors)
                > tuning.DISTINCT * chosen[0].rehearsal.error
            )
            states = sum(each.size[1] for each in [*chosen, rival])
            if distinct and len(chosen) < tuning.MOST_AVERAGED and states <= tuning.ORDERS[-1]:
                chosen.append(rival)
                errors.append(own)
        if len(chosen) > 1:
            self.pool.append(self._judged(*(each.members[0] for each in chosen)))
            return self.pool[-1]
        return chosen[0]


def _guarded(function: Callable[..., object]) -> Callable:
    """A start that overflows is dropped, and others are left."""

    def call(argument: object) -> object:
        try:
            with np.errstate(all="ignore"):
                return function(argument)
        except FAILURES:
            return None

    return call


def _best_of(starts: Sequence[Trial], incumbent: Trial | None = None) -> Trial | None:
    """Race the starts for one round, and finish the leader. None if it gains no more than chance would."""
    trials = [
        trial
        for trial in parallel_map(_guarded(partial(refined, rounds=1, steps=tuning.RACE_STEPS)), starts)
        if trial
    ]
    if not trials:
        return None
    leader = min(trials, key=lambda trial: round(trial.log_misfit, 6))
    if incumbent is not None and not gain(incumbent, leader) > tuning.CHANCE_GAIN:
        return None
    rounds = tuning.ROUNDS * (1 if incumbent is None else 2)
    return _guarded(partial(refined, rounds=rounds))(leader) or leader


def _worth_its_size(small: Trial, large: Trial) -> bool:
    """By Akaike's criterion, on the rows that were fitted."""
    added = np.count_nonzero(large.model.vector) - np.count_nonzero(small.model.vector)
    return gain(small, large) > 2 * added


def _stalled(path: Sequence[Contender]) -> bool:
    """Whether the last few steps all failed to improve on what came before them. Dear steps get one chance."""
    values = [contender.score.value for contender in path]
    patience = tuning.PATIENCE if path[-1].size[1] <= tuning.HIGH_ORDER else 1
    recent, earlier = values[-patience:], values[:-patience]
    return min(values) < tuning.EXACT or (bool(earlier) and min(recent) > tuning.PROGRESS * min(earlier))


def _topped_out(rungs: Sequence[Contender]) -> bool:
    """Held-out errors are noisy, so a ladder also goes on while its fits improve and show no harm."""
    best = min(rung.score.value for rung in rungs)
    harmless = min(rung.score.value for rung in rungs[-tuning.PATIENCE :]) < tuning.WITHIN_REACH * best
    improving = any(_worth_its_size(low.members[0], high.members[0]) for low, high in pairwise(rungs[-3:]))
    return _stalled(rungs) and not (
        harmless and improving and best > tuning.EXACT and rungs[-1].size[1] <= tuning.HIGH_ORDER
    )


def _mean_errors(members: Sequence[Trial]) -> list[Floats]:
    return [np.mean(own, axis=0) for own in zip(*(member.errors for member in members), strict=True)]
