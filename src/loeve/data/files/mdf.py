"""ASAM MDF files, parsed by asammdf."""

import gc
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from loeve._runtime.errors import require
from loeve.data.columns import listing
from loeve.data.files.channels import Channel, channel_table
from loeve.data.files.options import Options, note, parsing


def read_mdf(path: Path, options: Options) -> pd.DataFrame:
    asammdf = require("asammdf", "mdf")
    with parsing(path, "MDF", "asammdf"), _opened(asammdf, path) as file:
        channels = [channel for index in range(len(file.groups)) for channel in _channels(file, index)]
    plain = [c for c in channels if c.values.ndim == 1 and c.values.dtype.names is None]
    if len(plain) < len(channels):
        others = [c.name for c in channels if c.values.ndim > 1 or c.values.dtype.names]
        note(path, f"Left out {listing(others)}: each sample is an array or a bus frame, not one value.")
    return channel_table(path, plain, options.sheet, "time", "s")


def _opened(asammdf: Any, path: Path) -> Any:
    """What asammdf half builds from a damaged file fails again when it is freed, and would print a traceback."""
    try:
        return asammdf.MDF(path)
    except Exception as error:
        cause = str(error)
        hook, sys.unraisablehook = sys.unraisablehook, lambda _: None
    try:
        gc.collect()
    finally:
        sys.unraisablehook = hook
    raise ValueError(cause)


def _channels(file: Any, index: int) -> Iterator[Channel]:
    """Physical values, without the samples that the recorder marked as invalid."""
    group = file.groups[index]
    name = getattr(group.channel_group, "acq_name", "") or f"group{index + 1}"
    wanted = [(None, index, j) for j in range(len(group.channels)) if j != file.masters_db.get(index)]
    for signal in file.select(wanted, copy_master=False, validate=True) if wanted else ():
        yield Channel(signal.name, signal.samples, signal.timestamps, signal.unit, name)
