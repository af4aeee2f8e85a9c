"""Opening a model file, and making sure that the compiled loops can trust what it holds."""

import os
from typing import Any

import numpy as np

from loeve.expansion.basis import BEYOND, MAX_ORDER
from loeve.expansion.expansion import Expansion
from loeve.expansion.terms import MAX_FACTORS, Term
from loeve.models.narx import NARX
from loeve.models.ode import ODE
from loeve.models.regressor import Regressor
from loeve.search.dynamic_fit import DynamicFit
from loeve.storage import model_file

_KINDS = {kind.__name__: kind for kind in (NARX, ODE, Regressor)}


def load(path: str | os.PathLike[str]) -> Any:
    """Read a model written by `save`. Nothing in the file is run as code."""
    kind, state = model_file.read(path)
    try:
        model = _KINDS[kind].__new__(_KINDS[kind])
        _demand(not any(hasattr(_KINDS[kind], name) for name in state), "attributes")
        model.__dict__.update(state)
        model.get_params()
        _check_expansion(model._expansion)
        for regression in model._fit.regressions:
            _check_terms(model._expansion, regression.terms, regression.equations)
            _demand(regression.statistics.products.shape == (len(regression.terms) + 1,) * 2, "statistics")
        if isinstance(model._fit, DynamicFit):
            _check_system(model._fit, len(model.outputs_), len(model.inputs_))
        _demand(len(model._feature_names) == len(model._expansion.scaling.low), "names")
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise model_file.damaged(path, error) from error
    return model


def _demand(condition: Any, what: str) -> None:
    if not condition:
        raise ValueError(f"its {what} do not fit together")


def _check_terms(expansion: Expansion, terms: Any, equations: Any) -> None:
    def sound(term: Term) -> bool:
        features = len(expansion.scaling.low)
        return len(term) <= MAX_FACTORS and all(
            0 <= f < features and BEYOND <= k <= MAX_ORDER and k for f, k in term
        )

    _demand(all(map(sound, terms)) and equations.shape == (len(terms),), "terms")
    _demand(np.isin(equations, np.arange(expansion.n_equations)).all(), "equations")


def _check_expansion(expansion: Expansion) -> None:
    scaling = expansion.scaling
    _check_terms(expansion, expansion.terms, expansion.equations)
    _demand(expansion.mean.shape == expansion.root.shape[:1] == (len(expansion.terms),), "coefficients")
    _demand(np.isfinite(expansion.mean).all() and np.isfinite(expansion.plan.scales).all(), "numbers")
    _demand(scaling.anchors.shape[1:] == scaling.steered.shape == scaling.low.shape, "ranges")


def _check_system(fit: DynamicFit, outputs: int, inputs: int) -> None:
    system, estimator, equations = fit.system, fit.estimator, fit.system.n_equations
    shape = (len(system.expansion.scaling.low), system.n_states + len(system.taps))
    _demand(system.mixing.shape == shape and system.depth >= 0 and system.max_step > 0, "features")
    _demand(
        system.n_outputs == outputs == len(estimator.noise) == equations - len(estimator.hidden), "states"
    )
    _demand(
        len(estimator.disturbance) == len(fit.bands.kicks) == len(system.known_trees) == equations,
        "equations",
    )
    _demand(
        estimator.hidden.shape[1] == 1 + outputs
        and estimator.hidden_root.shape == (len(estimator.hidden),) * 2
        and system.arrays.limits.shape == (equations, 4),
        "bounds",
    )
    if system.depth:
        _demand(equations == outputs and not any(system.known) and (system.taps >= 0).all(), "lags")
        _demand((system.taps[:, 0] < inputs).all(), "inputs")
    else:
        _demand(len(system.taps) == inputs and len(system.names) == shape[1], "inputs")
