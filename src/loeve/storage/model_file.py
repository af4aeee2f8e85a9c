"""The model file: a zip archive of one JSON document and NumPy arrays. It holds data only."""

import io
import json
import os
import zipfile
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from loeve._runtime.atomic import replacing
from loeve._runtime.errors import DataError
from loeve._runtime.limits import MAX_MODEL_BYTES, check_limit
from loeve.expansion.expansion import Expansion
from loeve.expansion.scaling import Scaling
from loeve.expansion.summary import Summary
from loeve.fitting.candidate import Objective
from loeve.fitting.weak_form import Form
from loeve.inference.gibbs import ForwardGibbs, Substage
from loeve.inference.groups import Space
from loeve.inference.regression import EvidenceRegression, GibbsRegression
from loeve.inference.selection import Pool
from loeve.inference.static import StaticFit
from loeve.inference.statistics import Statistics
from loeve.search.calibration import Bands
from loeve.search.dynamic_fit import DynamicFit
from loeve.systems.initial_state import StateEstimator
from loeve.systems.system import System

FORMAT = "loeve model"
VERSION = 1

# The only things that a file can make. Their names and fields are the format: a change needs a migration.
_RECORDS = {
    record.__name__: record
    for record in (
        *(Bands, DynamicFit, EvidenceRegression, Expansion, Form, ForwardGibbs, GibbsRegression, Objective),
        *(Pool, Scaling, Space, StateEstimator, StaticFit, Statistics, Substage, Summary, System),
    )
}
_RECORDS["Starter"] = _RECORDS.pop("StateEstimator")
_TAGS: dict[Any, str] = {record: tag for tag, record in _RECORDS.items()}
_WRITTEN = {"estimator": "starter"}
_READ = {"starter": "estimator"}


def write(path: str | os.PathLike[str], kind: str, state: dict[str, Any]) -> None:
    arrays: list[np.ndarray] = []
    document = {"format": FORMAT, "version": VERSION, "kind": kind, "state": _encode(state, arrays)}
    check_limit(
        "The model's size in bytes",
        sum(array.nbytes for array in arrays),
        MAX_MODEL_BYTES,
        "Lower max_terms.",
    )
    with replacing(path) as scratch, zipfile.ZipFile(scratch, "w") as archive:
        archive.writestr(
            zipfile.ZipInfo("model.json"), json.dumps(document, allow_nan=False), zipfile.ZIP_DEFLATED
        )
        for index, array in enumerate(arrays):
            buffer = io.BytesIO()
            np.save(buffer, array, allow_pickle=False)
            archive.writestr(zipfile.ZipInfo(f"{index}.npy"), buffer.getvalue(), zipfile.ZIP_DEFLATED)


def read(path: str | os.PathLike[str]) -> tuple[str, dict[str, Any]]:
    """The kind of model, and its attributes."""
    with Path(path).open("rb") as file:
        if file.read(4) != b"PK\x03\x04":
            raise DataError(f"{path} is not a loeve model file. `loeve fit` or `model.save` makes one.")
        try:
            with zipfile.ZipFile(file) as archive:
                size = sum(entry.file_size for entry in archive.infolist())
                check_limit(
                    f"The unpacked size of {path} in bytes",
                    size,
                    MAX_MODEL_BYTES,
                    "It is not a usable model.",
                )
                document = (
                    json.loads(archive.read("model.json")) if "model.json" in archive.namelist() else None
                )
                if not isinstance(document, dict) or document.get("format") != FORMAT:
                    raise DataError(f"{path} is a zip archive, but not a loeve model file.")
                if document["version"] > VERSION:
                    raise DataError(
                        f"{path} has format version {document['version']}, which is newer than this loeve reads "
                        f"({VERSION}). Upgrade loeve."
                    )
                return document["kind"], _decode(document["state"], archive)
        except DataError:
            raise
        except (
            Exception
        ) as error:  # Damage surfaces as almost any kind of error from zip, zlib, JSON or NumPy.
            raise damaged(path, error) from error


def damaged(path: str | os.PathLike[str], cause: Exception) -> DataError:
    return DataError(f"The model file {path} is truncated or damaged ({cause}). Copy or save it again.")


def _encode(value: Any, arrays: list[np.ndarray]) -> Any:
    """Lists and plain values stand as they are; anything else is a one-key object that names its type."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not np.isfinite(value):
        return {"float": repr(value)}
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, np.random.Generator | np.random.RandomState):
        return None  # The seed that was drawn from it is saved instead.
    if isinstance(value, np.ndarray) and value.dtype.kind in "biuf":
        arrays.append(value)
        return {"array": len(arrays) - 1}
    if isinstance(value, np.ndarray):
        return {"labels": _encode(value.tolist(), arrays)}
    if isinstance(value, pd.DataFrame):
        return {"table": _encode(value.to_dict("list"), arrays)}
    if is_dataclass(value):
        return {
            _TAGS[type(value)]: {
                _WRITTEN.get(field.name, field.name): _encode(getattr(value, field.name), arrays)
                for field in fields(value)
            }
        }
    if isinstance(value, dict):
        return {"dict": [[_encode(key, arrays), _encode(item, arrays)] for key, item in value.items()]}
    items = [_encode(item, arrays) for item in value]
    return {"tuple": items} if isinstance(value, tuple) else items


def _decode(value: Any, archive: zipfile.ZipFile) -> Any:
    if isinstance(value, list):
        return [_decode(item, archive) for item in value]
    if not isinstance(value, dict):
        return value
    ((tag, content),) = value.items()
    match tag:
        case "float":
            return float(content)
        case "array":
            return np.load(io.BytesIO(archive.read(f"{content}.npy")), allow_pickle=False)
        case "labels":
            return np.array(_decode(content, archive), dtype=object)
        case "table":
            return pd.DataFrame(_decode(content, archive))
        case "tuple":
            return tuple(_decode(content, archive))
        case "dict":
            return dict(_decode(content, archive))
    return _RECORDS[tag](**{_READ.get(name, name): _decode(item, archive) for name, item in content.items()})
