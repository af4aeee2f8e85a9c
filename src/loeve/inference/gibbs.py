"""The published algorithm: forward selection by substages, each scored after a Gibbs run."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import islice
from numbers import Integral, Real
from typing import NamedTuple

import numpy as np

from loeve._runtime.arrays import Floats, Ints
from loeve._runtime.compiled import kernel
from loeve._runtime.limits import MAX_DRAWS, check_limit
from loeve.expansion.terms import Term, substages
from loeve.inference.statistics import Statistics

_BATCH = 16  # Terms whose normal variates are drawn at once.


@dataclass(frozen=True, kw_only=True)
class ForwardGibbs:
    """The method of Hayes et al. (2024), with its settings.

    The priors are σ² ~ IG(a, b), τ² ~ IG(a_tau, b_tau) and β ~ N(0, σ²τ²). With `b=None` the target is centred
    and b follows its variance, so that the result is the same in any units. The search stops after `tolerance`
    substages without a new minimum of the `criterion`, "bic" or "aic". A term has at most `interactions`
    factors. Of the sampler's `draws`, the first `burn_in` are discarded.
    """

    a: float = 1.0
    b: float | None = None
    a_tau: float = 1.0
    b_tau: float = 1.0
    tolerance: int = 3
    criterion: str = "bic"
    interactions: int = 3
    draws: int = 2000
    burn_in: int = 1000

    def check(self) -> None:
        for name in ("a", "b", "a_tau", "b_tau"):
            value = getattr(self, name)
            if not (name == "b" and value is None) and not (
                isinstance(value, Real) and 0 < float(value) < np.inf
            ):
                raise ValueError(f"ForwardGibbs: {name} must be a positive number, not {value!r}.")
        for name, least in (("tolerance", 1), ("burn_in", 0), ("draws", 2)):
            value = getattr(self, name)
            if not isinstance(value, Integral) or value < least:
                raise ValueError(
                    f"ForwardGibbs: {name} must be a whole number from {least} up, not {value!r}."
                )
        if self.criterion not in ("aic", "bic"):
            raise ValueError(f"ForwardGibbs: criterion must be 'aic' or 'bic', not {self.criterion!r}.")
        if self.interactions not in (1, 2, 3):
            raise ValueError(f"ForwardGibbs: interactions must be 1, 2 or 3, not {self.interactions!r}.")
        if self.draws < self.burn_in + 2:
            raise ValueError(
                "ForwardGibbs: draws counts the burn-in too, so it must exceed burn_in by 2 or more."
            )
        check_limit("The sampler's number of draws", self.draws, MAX_DRAWS, "Ask for fewer.")


@dataclass(frozen=True)
class Substage:
    """One line of the selection history."""

    stage: int
    orders: tuple[int, ...]
    terms: int
    score: float


class Chain(NamedTuple):
    """A run of the sampler after burn-in, with β held in the eigenbasis of XᵀX."""

    eigenvalues: Floats
    eigenvectors: Floats
    projection: Floats
    sigma2: Floats
    tau2: Floats
    mean: Floats

    def root(self) -> Floats:
        """A square root of β's covariance, averaging its exact conditional moments over the chain."""
        precision = self.eigenvalues + 1 / self.tau2[:, None]
        means = self.projection / precision
        means -= means.mean(axis=0)
        covariance = means.T @ means / len(means) + np.diag((self.sigma2[:, None] / precision).mean(axis=0))
        return self.eigenvectors @ np.linalg.cholesky(covariance)


@kernel
def _sweep(
    d: Floats, c: Floats, totals: Floats, normals: Floats, gammas: Floats, burn_in: int, chain: Floats
) -> Floats:
    """The paper's three conditionals, at O(P) a sweep. Returns the mean of E[β | τ²] after burn-in."""
    zz, resolution, b, b_tau, sigma2, tau2 = totals[0], totals[1], totals[2], totals[3], totals[4], totals[5]
    mean = np.zeros(len(d))
    for draw in range(gammas.shape[1]):
        explained, stray, size = 0.0, 0.0, 0.0
        sigma, ridge = np.sqrt(sigma2), 1.0 / tau2
        weight = 1.0 / (gammas.shape[1] - burn_in) if draw >= burn_in else 0.0
        for i in range(len(d)):
            variance, normal = 1.0 / (d[i] + ridge), normals[draw, i]
            mu = c[i] * variance
            # The root takes half the loop's time, and single precision is ample for the size of a random step.
            beta = mu + sigma * np.sqrt(np.float32(variance)) * normal
            explained += mu * c[i]
            stray += normal * normal
            size += beta * beta
            mean[i] += weight * mu
        sigma2 = (b + 0.5 * (sigma2 * stray + max(zz - explained, resolution))) / gammas[0, draw]
        tau2 = (b_tau + 0.5 * size / sigma2) / gammas[1, draw]
        chain[0, draw], chain[1, draw] = sigma2, tau2
    return mean


def _generator(*seed: int) -> np.random.Generator:
    return np.random.Generator(np.random.SFC64(seed))  # NumPy's fastest.


class Sampler:
    """Reuses its normal variates from model to model, which saves time and steadies their comparison.

    A chain depends on the seed and the statistics alone, not on the chains that were run before it.
    """

    def __init__(self, settings: ForwardGibbs, *seed: int) -> None:
        self.settings, self.seed, self._rng = settings, seed, _generator(*seed)
        self._normals, self._drawn = np.empty((settings.draws, 6 * _BATCH)), 0

    def _normals_for(self, size: int) -> Floats:
        while self._drawn < size:
            if self._drawn == self._normals.shape[1]:
                self._normals = np.hstack([self._normals, np.empty_like(self._normals)])
            batch = self._rng.standard_normal((self.settings.draws, _BATCH))
            self._normals[:, self._drawn : self._drawn + _BATCH] = batch
            self._drawn += _BATCH
        return self._normals

    def run(self, statistics: Statistics) -> Chain:
        settings, size = self.settings, len(statistics.xz)
        rng, normals = _generator(*self.seed, size), self._normals_for(size)
        eigenvalues, eigenvectors = np.linalg.eigh(statistics.xx)
        eigenvalues = np.maximum(eigenvalues, 1e-15 * eigenvalues[-1])
        projection = statistics.xz @ eigenvectors
        b = settings.b or 1e-10 * statistics.zz / statistics.count + 1e-200
        shapes = (settings.a + (statistics.count + size) / 2, settings.a_tau + size / 2)
        gammas = np.array([rng.standard_gamma(shape, settings.draws) for shape in shapes])
        start = (b / (1 + settings.a), settings.b_tau / (1 + settings.a_tau))  # The priors' modes.
        totals = np.array([statistics.zz, statistics.resolution, b, settings.b_tau, *start], dtype=float)
        chain = np.empty((2, settings.draws))
        mean = _sweep(eigenvalues, projection, totals, normals, gammas, int(settings.burn_in), chain)
        sigma2, tau2 = chain[:, settings.burn_in :]
        return Chain(eigenvalues, eigenvectors, projection, sigma2, tau2, eigenvectors @ mean)


def candidates(settings: ForwardGibbs, highest: Ints, max_terms: int) -> tuple[list[Term], list[Substage]]:
    """The terms of all whole substages that fit in `max_terms`, and those substages, as yet unscored."""
    terms: list[Term] = [()]
    steps = []
    for stage, orders, placed in substages(highest, settings.interactions):
        new = list(islice(placed, max_terms - len(terms) + 1))
        if len(terms) + len(new) > max_terms:
            break
        if new:
            terms += new
            steps.append(Substage(stage, orders, len(terms), np.nan))
    return terms, steps or [Substage(0, (), 1, np.nan)]


def select(
    sampler: Sampler, steps: Sequence[Substage], measure: Callable[[int], Statistics]
) -> tuple[tuple[Substage, ...], Statistics, Chain]:
    """Score substages until the tolerance runs out. `measure(n)` gives the statistics of the first n terms.

    Returns the history, the widest statistics that were measured, and the best substage's chain.
    """
    history: list[Substage] = []
    statistics, best, best_chain = None, 0, None
    for step in steps:
        if statistics is None or len(statistics.xz) < step.terms:
            statistics = measure(min(max(2 * step.terms, 72), steps[-1].terms))
        own = statistics.take(range(step.terms))
        chain = sampler.run(own)
        # The likelihood is taken at the posterior mean; at the least-squares fit, AIC overfits badly.
        deviance = own.count * (np.log(2 * np.pi * own.residual(chain.mean) / own.count) + 1)
        penalty = 2.0 if sampler.settings.criterion == "aic" else np.log(own.count)
        history.append(Substage(step.stage, step.orders, step.terms, float(deviance + penalty * step.terms)))
        if best_chain is None or history[-1].score < history[best].score:
            best, best_chain = len(history) - 1, chain
        if len(history) - 1 - best >= sampler.settings.tolerance:
            break
    assert statistics is not None
    assert best_chain is not None
    return tuple(history), statistics, best_chain
