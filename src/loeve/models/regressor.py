"""Static regression, as a scikit-learn estimator."""

import warnings
from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from scipy.special import ndtri
from sklearn.base import RegressorMixin

from loeve._runtime.arrays import Floats
from loeve._runtime.errors import DataWarning
from loeve._runtime.limits import MAX_SAMPLE_VALUES, check_limit
from loeve._runtime.threads import serial_blas
from loeve.expansion.expansion import Expansion
from loeve.inference.static import StaticFit, fit_static
from loeve.models import settings, tables
from loeve.models.base import Model
from loeve.models.extrapolation import constant_notes, outside_range


class Regressor(RegressorMixin, Model):
    """Gaussian process regression with the BSS-ANOVA kernel, for one target or several.

    `method` is "auto", "gibbs", a `ForwardGibbs`, or a dict of those by target. `max_terms` is the most
    candidate terms examined for each target. Results have a last axis of targets only if `y` had one.
    """

    _fit: StaticFit

    def __init__(
        self, *, method: settings.Method = "auto", max_terms: int | None = None, random_state: Any = 0
    ) -> None:
        self.method = method
        self.max_terms = max_terms
        self.random_state = random_state

    def fit(self, X: Any, y: Any) -> Self:
        vars(self).pop("_fit", None)
        with serial_blas():
            table = tables.training_table(self, X, y, reset=True)
            self.target_names_, self._flat = table.target_names, table.flat
            self._seed = settings.seed(self.random_state)
            methods = settings.methods(self.method, self.target_names_)
            self._fit = fit_static(
                table.parts, table.seen, methods, settings.max_terms(self.max_terms), self._seed
            )
        self.notes_ = constant_notes(table.seen.points, self._feature_names)
        self.notes_ += constant_notes(table.seen.targets, self._equation_names)
        return self

    def partial_fit(self, X: Any, y: Any, *, forgetting: float = 1.0, adapt: bool = True) -> Self:
        """Learn from new rows alone. The first call is `fit`, and fixes the ranges and the candidate terms.

        Each new row multiplies the weight of all earlier ones by `forgetting`. With `adapt`, terms and priors
        are chosen afresh among the candidates; without, the result is their posterior given all rows so far.
        """
        forgetting = settings.forgetting(forgetting)
        if not self.__sklearn_is_fitted__():
            return self.fit(X, y)
        with serial_blas():
            table = tables.training_table(self, X, y, reset=False)
            extremes = np.array([table.seen.points.low, table.seen.points.high])
            self._warn_outside(
                extremes,
                "The new rows are used, but out there the model can only be a straight line: fit again on all the data.",
            )
            self._fit = self._fit.updated(table.parts, table.seen, forgetting, adapt)
        return self

    def predict(self, X: Any, return_std: bool = False) -> Any:
        """The posterior mean; with `return_std`, also the standard deviation of a new observation."""
        points = self._points(X)
        mean = self._shaped(self._expansion.evaluate(points))
        return (mean, self._shaped(self._deviation(points, "observation"))) if return_std else mean

    def predict_interval(
        self, X: Any, level: float = 0.95, kind: str = "observation"
    ) -> tuple[Floats, Floats]:
        """Lower and upper ends for a new observation, or with `kind="mean"` for the noise-free function."""
        z, points = ndtri((1 + settings.level(level)) / 2), self._points(X)
        mean, half = self._expansion.evaluate(points), z * self._deviation(points, settings.kind(kind))
        return self._shaped(mean - half), self._shaped(mean + half)

    def sample(self, X: Any, draws: int = 40, *, random_state: Any = None) -> Floats:
        """Noise-free functions drawn from the posterior: (draw, row). They repeat unless `random_state` changes."""
        points, draws, expansion = self._points(X), settings.draws(draws, 1), self._expansion
        size = draws * len(points) * expansion.n_equations
        check_limit(
            "draws × rows × targets",
            size,
            MAX_SAMPLE_VALUES,
            "Ask for fewer draws, or for fewer rows at a time.",
        )
        rng = np.random.default_rng(self._seed if random_state is None else settings.seed(random_state))
        functions = expansion.functions(points, expansion.draw(draws, rng))
        functions += rng.standard_normal((draws, 1, expansion.n_equations)) * expansion.outside_deviation(
            points
        )
        return self._shaped(functions, 2)

    def gradient(self, X: Any) -> Floats:
        """The mean's exact gradient: (row, feature), or (row, target, feature)."""
        points = self._points(X)
        return self._shaped(self._expansion.derivatives(points, 1))

    def hessian(self, X: Any) -> Floats:
        """The mean's exact second derivatives: (row, feature, feature), or (row, target, feature, feature)."""
        points = self._points(X)
        return self._shaped(self._expansion.derivatives(points, 2))

    def _points(self, X: Any) -> Floats:
        self._require_fit()
        return tables.prediction_points(self, X)

    def _warn_outside(self, points: Floats, consequence: str) -> None:
        found = outside_range(self._expansion.scaling, points, self._feature_names)
        if found:
            warnings.warn(f"{found.description}. {consequence}", DataWarning, stacklevel=3)

    def _deviation(self, points: Floats, kind: str) -> Floats:
        with serial_blas():
            variance = self._expansion.variance(points)
        if kind == "mean":
            return np.sqrt(variance)
        return np.sqrt(np.maximum(variance, (variance + self._fit.noise_variance) * self._fit.inflation**2))

    def _shaped(self, values: Floats, target_axis: int = 1) -> Floats:
        return values.squeeze(target_axis) if self._flat else values

    @property
    def _expansion(self) -> Expansion:
        return self._fit.expansion

    @property
    def _equation_names(self) -> list[str]:
        return [str(name) for name in self.target_names_]

    @property
    def _feature_names(self) -> list[str]:
        return tables.feature_names(self)

    def _overview(self) -> Iterator[str]:
        yield f"Static model of {', '.join(self._equation_names)}, fitted on {self._fit.rows:,} rows"
        noise = np.sqrt(self._fit.noise_variance) * self._fit.inflation
        yield "Scatter about the model: " + ", ".join(
            f"{n} ± {s:.3g}" for n, s in zip(self._equation_names, noise, strict=True)
        )

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.multi_output = True
        return tags
