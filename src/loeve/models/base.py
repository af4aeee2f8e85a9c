"""What every model offers once it is fitted: explanation, display and saving."""

import os
from collections.abc import Iterator
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted

from loeve.expansion.basis import BEYOND
from loeve.expansion.effects import effects, features_used
from loeve.expansion.expansion import Expansion
from loeve.inference.regression import GibbsRegression
from loeve.models import explanation, settings
from loeve.models.fitted import Fitted
from loeve.storage import model_file

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Model(BaseEstimator):
    _fit: Any
    _seed: int
    notes_: list[str]

    @property
    def _expansion(self) -> Expansion:
        raise NotImplementedError

    @property
    def _equation_names(self) -> list[str]:
        """The output or state that each equation belongs to."""
        raise NotImplementedError

    @property
    def _feature_names(self) -> list[str]:
        raise NotImplementedError

    def _equation_title(self, equation: int) -> str:
        return self._equation_names[equation]

    def _overview(self) -> Iterator[str]:
        """The lines that open the printed model."""
        raise NotImplementedError

    def _fitted(self) -> Fitted:
        names = self._equation_names
        titles = [self._equation_title(equation) for equation in range(len(names))]
        return Fitted(
            self._fit, self._seed, self._expansion, names, titles, self._feature_names, self._overview
        )

    def __sklearn_is_fitted__(self) -> bool:
        return "_fit" in vars(self)

    def _require_fit(self) -> None:
        if "_fit" not in vars(self):
            check_is_fitted(self)

    @property
    def n_terms_(self) -> dict[str, int]:
        """How many terms each equation kept."""
        self._require_fit()
        learnt = [all(order != BEYOND for _, order in term) for term in self._expansion.terms]
        counts = np.bincount(
            self._expansion.equations[np.array(learnt, bool)], minlength=len(self._equation_names)
        )
        return dict(zip(self._equation_names, counts.tolist(), strict=True))

    @property
    def history_(self) -> pd.DataFrame:
        """The published algorithm's substages, with the criterion's score after each. Empty for "auto"."""
        self._require_fit()
        rows = [
            (self._equation_names[regression.equation], step.stage, step.orders, step.terms, step.score)
            for regression in self._fit.regressions
            if isinstance(regression, GibbsRegression)
            for step in regression.history
        ]
        return pd.DataFrame(rows, columns=["output", "stage", "orders", "terms", "score"])

    def sobol(self, *, level: float = 0.95, total: bool = False) -> pd.DataFrame:
        """The share of each equation's variance that is due to each input and interaction.

        Inputs count as independent and uniform over their training ranges. The columns are `output`, `inputs`
        (a tuple of names), `share`, and the `lower` and `upper` ends of its credible interval. With `total`,
        each input has one row, which includes all its interactions.
        """
        self._require_fit()
        names = self._equation_names, self._feature_names
        return explanation.sobol_table(self._expansion, *names, settings.level(level), total, self._seed)

    def plot_effects(self, *, level: float = 0.95) -> "Figure":
        """Draw how each equation varies with each input that it uses, averaged over the others."""
        from loeve.plots.effects import plot_effects

        self._require_fit()
        titles = [self._equation_title(equation) for equation in range(len(self._equation_names))]
        return plot_effects(effects(self._expansion, titles, self._feature_names, settings.level(level)))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model to a file that `loeve.load` reads. A failure leaves an earlier file intact."""
        self._require_fit()
        model_file.write(path, self)

    def __str__(self) -> str:
        if not self.__sklearn_is_fitted__():
            return repr(self)
        lines, shares = list(self._overview()), self.sobol()
        for equation, (name, count) in enumerate(self.n_terms_.items()):
            lines += ["", f"{self._equation_title(equation)}: {count} term{'s' * (count != 1)}"]
            lines += explanation.describe(shares[shares["output"] == name], self._unused(equation))
        return "\n".join([*lines, *(["", *(f"Note: {note}" for note in self.notes_)] if self.notes_ else [])])

    def _unused(self, equation: int) -> list[str]:
        used = features_used(self._expansion, equation)
        return [name for feature, name in enumerate(self._feature_names) if feature not in used]

    def _repr_mimebundle_(self, **ignored: Any) -> dict[str, str]:
        return {"text/plain": str(self), "text/html": self._repr_html_()}

    def _repr_html_(self) -> str:
        if not self.__sklearn_is_fitted__():
            return f"<pre>{escape(repr(self))}</pre>"
        lines = "<br>".join(escape(line) for line in [*self._overview(), *self.notes_])
        titles = {name: self._equation_title(equation) for equation, name in enumerate(self._equation_names)}
        return f"<div><p>{lines}</p>{explanation.html_table(self.sobol(), titles)}</div>"
