"""Rewriting a document of version 1 as one of version 2. Version 1 is fixed, and so is every name here.

It was a model's attributes, with each tuple and record inside an object whose one key named its type.
"""

from typing import Any

_SHARED = ["method", "max_terms", "random_state"]
_DYNAMIC = ["outputs", "inputs", "time", "dt", "bounds", "refine", "linear", *_SHARED]
_SETTINGS = {
    "Regressor": _SHARED,
    "ODE": ["hold", "hidden", "depends", "known", *_DYNAMIC],
    "NARX": ["lags", "delays", *_DYNAMIC],
}
_FITTED = {"_fit": "fit", "_seed": "seed", "notes_": "notes"}
_FITTED_STATIC = {
    "_flat": "flat",
    "target_names_": "targets",
    "n_features_in_": "n_features",
    "feature_names_in_": "features",
}
_FITTED_DYNAMIC = {
    "outputs_": "outputs",
    "inputs_": "inputs",
    "time_": "time",
    "dt_": "dt",
    "ranking_": "ranking",
}
_RECORDS = {
    *("Bands", "DynamicFit", "Expansion", "Pool", "Scaling", "Space", "Starter"),
    *("StaticFit", "Statistics", "Substage", "Summary", "System"),
}
_CHOICES = {
    "EvidenceRegression": "evidence",
    "GibbsRegression": "gibbs",
    "Form": "weak",
    "Objective": "simulation",
}


def migrate(document: dict[str, Any]) -> dict[str, Any]:
    state, kind = dict(document["state"]["dict"]), document["kind"]
    if kind not in _SETTINGS:  # A user's subclass was saved under its own name.
        kind = "Regressor" if "_flat" in state else "NARX" if "lags" in state else "ODE"
    settings = {name: state.pop(name) for name in _SETTINGS[kind]}
    names = _FITTED | (_FITTED_STATIC if kind == "Regressor" else _FITTED_DYNAMIC)
    fitted = {key: state.pop(name) for name, key in names.items() if name in state}
    fitted["fit"] = _plain(fitted["fit"])
    if "features" in fitted:
        fitted["features"] = fitted["features"]["labels"]
    return {"kind": kind, "settings": settings, "fitted": fitted, "attributes": state}


def _plain(stored: Any) -> Any:
    if isinstance(stored, list):
        return [_plain(item) for item in stored]
    if not isinstance(stored, dict):
        return stored
    ((tag, content),) = stored.items()
    if tag == "tuple":
        return _plain(content)
    if tag not in _RECORDS and tag not in _CHOICES:
        return stored
    record = {"estimator" if key == "starter" else key: _plain(item) for key, item in content.items()}
    return {_CHOICES[tag]: record} if tag in _CHOICES else record
