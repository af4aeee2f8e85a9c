"""The one internal interface to a fitted model. Other packages read this, and no model's private attributes."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any

from loeve._runtime.arrays import Floats
from loeve.expansion.expansion import Expansion
from loeve.sources.runs import Columns


@dataclass(frozen=True, eq=False)
class Fitted:
    fit: Any  # A StaticFit or a DynamicFit.
    seed: int
    expansion: Expansion
    equation_names: list[str]
    equation_titles: list[str]
    feature_names: list[str]
    overview: Callable[[], Iterator[str]]  # The lines that open the printed model.
    units: Mapping[str, str]  # By column, where the training data stated one.


@dataclass(frozen=True, eq=False)
class FittedStatic(Fitted):
    flat: bool  # Whether a prediction has no axis of targets.
    points: Callable[[Any], Floats]  # From the user's X to (row, feature).


@dataclass(frozen=True, eq=False)
class FittedDynamic(Fitted):
    columns: Columns
    signal_names: list[str]  # The outputs, then the inputs.
    source_names: list[str]  # The state's entries, then the drive's.


def text(model: Any, everything: bool) -> str:
    """The printed model. With `everything`, nothing is left out to fit a screen."""
    return str(model._text(everything))


def fitted(model: Any) -> Any:
    """A `FittedStatic` or a `FittedDynamic`. Raises scikit-learn's NotFittedError before `fit`."""
    model._require_fit()
    return model._fitted()
