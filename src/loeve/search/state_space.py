"""The search for a state-space model: a ladder of linear orders, curves by forward selection, then an average."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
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
from loeve.search.cross_checking import left_out_errors, recovers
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
    whole: tuple[Trial, ...] = ()  # The members fitted to all the rows, once they have been.
    crossed: Floats | None = None  # On a short log, their errors on the early rows; see `cross_checking`.

    @property
    def errors(self) -> Floats:
        return np.concatenate([*(() if self.crossed is None else [self.crossed]), *self.rehearsal.errors])

    @property
    def score(self) -> Score:
        return self.rehearsal.score if self.crossed is None else Score.of(self.errors)

    @property
    def size(self) -> tuple[int, int]:
        """Curves, then states: the order of plainness."""
        models = [member.model for member in self.whole or self.members]
        return sum(len(model.shapes) for model in models), sum(model.order for model in models)

    @property
    def is_dear(self) -> bool:
        return self.members[0].work > tuning.DEAR

    @property
    def name(self) -> str:
        curves, order = self.size
        if (count := len(self.whole or self.members)) > 1:
            return f"average of {count} state-space models"
        return f"state-space, order {order}, {f'{curves} curve' + 's' * (curves > 1) if curves else 'linear'}"


class StateSpaceSearch:
    def __init__(self, holdout: Holdout, request: Request, settings: Settings, finishing: Settings) -> None:
        self.finishing = finishing  # With a later deadline.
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
        return self._grown_on_all(self._averaged(_safest(self._finalists())))

    def finished(self, chosen: Contender) -> Candidate:
        """The same structure, fitted to all the rows."""
        announce(f"Fitting to all the rows: {chosen.name}")
        members, signals = (
            chosen.whole or parallel_map(self._refitted, chosen.members),
            self.training.survey.signals,
        )
        offsets = Offsets.fitted([*_mean_errors(members), *chosen.rehearsal.errors])
        final = realised(members, offsets, self.units, self.request.statement, signals, True)
        return self.holdout.vouched(
            final, self._candidate(chosen.members, True), chosen.rehearsal, chosen.crossed
        )

    @cached_property
    def _whole(self) -> tuple[list[Window], Record]:
        return self._sample(self.holdout.lengths, tuning.FITTED_ROWS, self.finishing)

    def _refitted(self, member: Trial) -> Trial:
        windows, record = self._whole
        starts = {window[:2]: start for window, start in zip(self.windows, member.model.starts, strict=True)}
        known = {index: starts[window[:2]] for index, window in enumerate(windows) if window[:2] in starts}
        return refined(
            started(replace(member, record=record), known),
            tuning.ROUNDS * (1 if member.work > tuning.DEAR else 2),
        )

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
        decisive = (
            freed.log_misfit - trial.log_misfit < np.log(tuning.STRIDE)
            and rival.score.value < rung.score.value
        )
        if not (decisive or winner([rung.score, rival.score])):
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
        order = plain.size[1]
        other = min(
            ladder,
            key=lambda rung: abs(rung.size[1] - (2 * order if order <= tuning.LOW_ORDER + 1 else order / 2)),
        )
        seeds = [plain] if other is plain or other.is_dear else [plain, other]
        found = list(filter(None, parallel_map(self._grown, sorted(seeds, key=lambda seed: seed.size))))
        if not found:
            return []
        small, large = found[0], found[-1]
        path = [plain, large if _misfit_ratio(small, large) < tuning.HIDDEN_MODES else small]
        while not (_stalled(path) and _slowed(path)) and (grown := self._grown(path[-1])):
            path.append(grown)
        return found + path[2:]

    def _grown(self, contender: Contender) -> Contender | None:
        grown = self._step(contender.members[0])
        return grown and self._judged(grown)

    def _step(self, trial: Trial) -> Trial | None:
        """With one more curve, or one more state."""
        curves, order, dear = len(trial.model.shapes), trial.model.order, trial.work > tuning.DEAR
        if (
            curves >= min(tuning.MOST_CURVES, (self.settings.max_terms or 10**6) // ORDERS)
            or not self.settings.has_time
        ):
            return None
        announce(f"State-space model of order {order}, curve {curves + 1}")
        rng = np.random.default_rng([self.settings.seed, curves, order])
        starts = _guarded(partial(proposals, count=tuning.RIVAL_CURVES - dear, rng=rng))(trial) or []
        if curves and self.request.order is None and not dear:
            starts += self._extensions(trial, order + 1)
        return _best_of(starts, trial)

    # The choice

    def _finalists(self) -> list[Contender]:
        """Plainest first. On a short log, the best few and the plainest good one are checked on the early rows too."""
        pool, scores = self.pool, [contender.score for contender in self.pool]
        best, plain = np.argsort([score.value for score in scores], kind="stable").tolist(), winner(scores)
        near = [k for k in best if scores[k].value < tuning.CROSS_REACH * scores[best[0]].value]
        shortlist = sorted({plain, *near[: tuning.FINALISTS - 1], max(near)})
        dear = (
            self.training.rows > tuning.SHORT_LOG
            or sum(pool[k].members[0].work for k in shortlist) > 4 * tuning.DEAR
        )
        # Where even the best fails on the later rows, the log drifts or is too poor, and a kind check would mislead.
        dear |= scores[best[0]].value > tuning.UNSKILLED
        if dear or len(shortlist) == 1 or self.training.feedback or not self.settings.has_time:
            return pool
        announce("Checking the best few on the rest of the log")
        early = [min(window.stop, self.holdout.kept[window.run]) - window.start for window in self._whole[0]]

        def checked(contender: Contender) -> Contender:
            whole = self._refitted(contender.members[0])
            return contender._replace(
                whole=(whole,), crossed=left_out_errors(whole, np.maximum(early, 0).tolist())
            )

        return list(filter(None, parallel_map(_guarded(checked), [pool[k] for k in shortlist]))) or pool

    def _grown_on_all(self, chosen: Contender) -> Contender:
        """The later rows of a short log may hold what the early ones lack, such as an overflow or an end stop.

        So curves go on being added on all the rows, but only for a gain too large to be a kindness of the check.
        """
        if chosen.crossed is None or self.settings.linear:
            return chosen
        rows = [len(stretch.steps) for stretch in chosen.whole[0].record.stretches]

        def error(*members: Trial) -> float:
            return Score.of(
                np.mean([left_out_errors(each, rows, tuning.CROSS_FOLDS + 1) for each in members], axis=0)
            ).value

        trial, best = min(chosen.whole, key=lambda each: each.log_misfit), None
        while (grown := self._step(trial)) and grown.log_misfit - trial.log_misfit < np.log(tuning.STRIDE):
            trial, best = grown, best or error(*chosen.whole)
            if (value := error(grown)) < tuning.STRIDE * best and recovers(grown):
                chosen, best = chosen._replace(whole=(grown,)), value
        return chosen

    def _averaged(self, finalists: list[Contender]) -> Contender:
        """The plainest of those that tie with the best. Where the best of them disagree with it, their average.

        The held-out rows cannot tell such models apart, and a later log may favour any of them.
        """
        scores = [contender.score for contender in finalists]
        chosen = [finalists[winner(scores)]]
        least = tuning.DISTINCT * Score.of(chosen[0].errors).value
        for index in tied(scores)[: tuning.MOST_AVERAGED - 1] if self.request.order is None else ():
            rival = finalists[index]
            distinct = all(Score.of(rival.errors - each.errors).value > least for each in chosen)
            if distinct and sum(each.size[1] for each in [*chosen, rival]) <= tuning.ORDERS[-1]:
                chosen.append(rival)
        if len(chosen) == 1:
            return chosen[0]
        crossed = (
            None
            if chosen[0].crossed is None
            else np.mean([np.asarray(each.crossed) for each in chosen], axis=0)
        )
        average = self._judged(*(each.members[0] for each in chosen))
        return average._replace(whole=sum((each.whole for each in chosen), ()), crossed=crossed)


def _safest(finalists: list[Contender]) -> list[Contender]:
    """Those that recover from a strain, unless the plant itself does not seem to, as an integrator does not."""
    safe, best = (
        [each for each in finalists if not each.size[0] or recovers((each.whole or each.members)[0])],
        min(each.score.value for each in finalists),
    )
    return safe if any(each.score.value < tuning.SAFER * best for each in safe) else finalists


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
    if incumbent is not None and not gain(incumbent, leader) > 1:
        return None
    rounds = tuning.ROUNDS * (1 if incumbent is None or leader.work > tuning.DEAR else 2)
    leader = _guarded(partial(refined, rounds=rounds))(leader) or leader
    return leader if incumbent is None or gain(incumbent, leader) > tuning.CHANCE_GAIN else None


def _misfit_ratio(before: Contender, after: Contender) -> float:
    """Of their errors on the rows that were fitted."""
    return float(np.exp(after.members[0].log_misfit - before.members[0].log_misfit))


def _stalled(path: Sequence[Contender], patience: int = tuning.PATIENCE) -> bool:
    """Whether the last few steps all failed to improve on what came before them. Dear steps get one chance."""
    values, patience = (
        [each.score.value for each in path],
        1 if path[-1].is_dear else patience,
    )
    recent, earlier = values[-patience:], values[:-patience]
    return min(values) < tuning.EXACT or (bool(earlier) and min(recent) > tuning.PROGRESS * min(earlier))


def _slowed(path: Sequence[Contender]) -> bool:
    return _misfit_ratio(*path[-2:]) > tuning.STRIDE or path[-1].score.value < tuning.EXACT


def _topped_out(rungs: Sequence[Contender]) -> bool:
    """Held-out errors are noisy, so a ladder gets a further chance while its fits improve and do no harm."""
    values = [rung.score.value for rung in rungs]
    harmless = min(values[-tuning.PATIENCE :]) < tuning.WITHIN_REACH * min(values)
    improving = _misfit_ratio(rungs[-3], rungs[-1]) < tuning.PROGRESS
    return _stalled(rungs, tuning.PATIENCE + (harmless and improving))


def _mean_errors(members: Sequence[Trial]) -> list[Floats]:
    return [np.mean(own, axis=0) for own in zip(*(member.errors for member in members), strict=True)]
