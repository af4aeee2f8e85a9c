"""Fitting a system by regression on its measured states, without simulating it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from loeve._runtime.arrays import Floats
from loeve._runtime.parts import Parts
from loeve.dynamics.holdout import Candidate, autocovariance, correlation_time_of, held_out_errors
from loeve.dynamics.pieces import Piece, Training
from loeve.dynamics.problems import Form, Samples
from loeve.dynamics.start import Starter
from loeve.dynamics.system import System
from loeve.dynamics.tangent import linearise
from loeve.expansion.expansion import Expansion
from loeve.expansion.kernels import PlanRecipe
from loeve.expansion.scaling import Scaling
from loeve.expansion.terms import Term
from loeve.inference.gibbs import ForwardGibbs
from loeve.inference.groups import Space, T
from loeve.inference.regression import EvidenceRegression, GibbsRegression, Regression, assemble
from loeve.inference.selection import DEFAULT_MAX_TERMS, Frontier, Pool, search
from loeve.inference.statistics import Statistics

_RESERVE = 60


@dataclass(frozen=True, eq=False)
class Settings:
    methods: tuple[ForwardGibbs | None, ...]  # By output; None asks for selection by the evidence.
    max_terms: int | None
    seed: int
    refine: bool | None  # None lets held-out error decide.
    linear: bool
    deadline: float = np.inf  # On the monotonic clock: optional work is skipped after it.

    @property
    def published(self) -> bool:
        return any(method is not None for method in self.methods)


def blank(scaling: Scaling, spread: Floats) -> Expansion:
    return Expansion(scaling, (), np.zeros(0, np.int64), np.zeros(0), np.zeros((0, 0)), spread)


class Direct:
    """Regressions for one arrangement of features. `system` has that arrangement, and no terms yet."""

    def __init__(
        self,
        training: Training,
        system: System,
        space: Space,
        settings: Settings,
        central: bool = False,
        pieces: Parts | None = None,
    ) -> None:
        self.training, self.system, self.space, self.settings = training, system, space, settings
        self.step = 1.0 if system.depth else training.survey.step
        recipes = [
            (index, Form(0 if central else 1, self.step), system) for index in range(len(training.lengths))
        ]
        self.samples = (pieces or training.pieces).derive(_samples, recipes)

    def measure(self, form: Form, equation: int, terms: Sequence[Term]) -> Statistics:
        return self.samples.total(self._statistics(form, equation, terms))

    def _statistics(self, form: Form, equation: int, terms: Sequence[Term]) -> partial[Statistics]:
        return partial(form.statistics, PlanRecipe(self.system.expansion.scaling, terms), equation)

    def weight(self, form: Form, equation: int, pool: Pool, statistics: Statistics) -> float:
        """What a row is worth, given how its residual is correlated with its neighbours'."""
        posterior = pool.posterior(statistics)
        recipe = PlanRecipe(
            self.system.expansion.scaling, [pool.terms[column] for column in posterior.columns]
        )
        covariance = self.samples.total(partial(_residual_covariance, form, recipe, equation, posterior.mean))
        return 1 / correlation_time_of(covariance)

    def search(self, form: Form, equation: int, caution: float = 1.0, rounds: int = 6) -> EvidenceRegression:
        frontier = Frontier(self.space, [equation], self.settings.max_terms or DEFAULT_MAX_TERMS)
        room = int(np.clip(12 * len(self.system.mixing), T("ROOM", 90), 300))
        weight = 1.0

        def measure(pool: Pool) -> Statistics:
            return self.measure(form, equation, pool.terms).weighted(weight)

        pool, statistics = search(frontier, measure, room, rounds=1)
        for stage in (min(2, rounds), rounds - 2):
            if stage > 0 and not self.settings.linear:
                weight = self._cautious(
                    self.weight(form, equation, pool, statistics) / caution, statistics.count / weight
                )
                pool, statistics = search(frontier, measure, room, replace(pool, value=-np.inf), stage)
        pool = frontier.with_reserve(pool, statistics, _RESERVE)
        return EvidenceRegression(pool, self.measure(form, equation, pool.terms), weight)

    @staticmethod
    def _cautious(weight: float, rows: float) -> float:
        """A discount never leaves fewer than about 30 rows' worth."""
        return float(min(1.0, max(weight, 30 / max(rows, 1))))

    def published(self, form: Form, equation: int, method: ForwardGibbs) -> GibbsRegression:
        measure, highest = partial(self.measure, form, equation), self.space.highest[equation]
        return GibbsRegression.fit(
            method, self.settings.seed, equation, highest, self.settings.max_terms, measure
        )

    def build(self, regressions: Sequence[Regression]) -> System:
        expansion = self.system.expansion
        return self.system.with_expansion(assemble(expansion.scaling, regressions, expansion.spread))

    def candidate(
        self,
        form: Form,
        regressions: Sequence[Regression],
        starter: Starter | None,
        horizon: int | None,
        adapt: bool = True,
    ) -> Candidate:
        """Refit without each fold in turn, choosing among the same candidate terms afresh, and score."""
        whole, by_fold = [], []
        for equation, regression in enumerate(regressions):
            parts = self.samples.map(self._statistics(form, equation, regression.terms))
            whole.append(regression.on(sum(parts[1:], parts[0]), adapt))
            by_fold.append([whole[-1].on(rest, adapt) for rest in self.training.without_each_fold(parts)])
        system = self.paced(self.build(whole))
        siblings = tuple(
            replace(self.build(fold), max_step=system.max_step) for fold in zip(*by_fold, strict=True)
        )
        starter = starter or Starter.trusting(system, self.training.survey.noise).tuned(system, self.training)
        errors = held_out_errors(self.training, siblings, starter, horizon)
        return Candidate(system, starter, tuple(whole), form, siblings, errors)

    def paced(self, system: System) -> System:
        if system.depth:
            return system
        speed = max(self.samples.map(partial(_fastest_mode, system)))
        return replace(system, max_step=step_for(speed, self.step))


def step_for(speed: float, step: float) -> float:
    """The longest RK4 step for a system whose fastest mode has this rate: 0.03% error a step on that mode."""
    return float(np.clip(0.5 / max(speed, 1e-300), step / 50, 1e6 * step))


def fastest_mode(system: System, sources: Floats) -> float:
    sources = np.array(sources[:: max(1, len(sources) // 24)], order="C")
    rates, jacobians = (
        np.empty((len(sources), system.n_states)),
        np.empty((len(sources), *system.mixing[: system.n_states].shape)),
    )
    linearise(system.machine, system.expansion.mean, sources, rates, jacobians)
    return float(np.abs(np.linalg.eigvals(np.nan_to_num(jacobians[:, :, : system.n_states]))).max(initial=0))


def _fastest_mode(system: System, samples: Samples) -> float:
    return fastest_mode(system, samples.points)


def _samples(piece: Piece, form: Form, system: System) -> Samples:
    return form.samples(system, piece)


def _residual_covariance(
    form: Form, recipe: PlanRecipe, equation: int, mean: Floats, samples: Samples
) -> Floats:
    rows = form.rows(recipe, equation, samples)
    residuals = rows[-1] - mean @ rows[:-1]
    # White measurement noise, differenced, alternates in sign and would hide the slow part: sum pairs.
    return autocovariance(residuals, 128)
