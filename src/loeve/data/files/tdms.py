"""National Instruments' TDMS files, parsed by npTDMS."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from loeve._runtime.errors import require
from loeve._runtime.limits import MAX_FILE_COLUMNS, check_limit
from loeve.data.files.channels import Channel, channel_table
from loeve.data.files.options import Options, parsing
from loeve.data.files.timing import names_time

_UNSET = np.datetime64("1905")  # A waveform without a start has LabVIEW's day zero, in 1904.


def read_tdms(path: Path, options: Options) -> pd.DataFrame:
    nptdms = require("nptdms", "tdms")
    with parsing(path, "TDMS", "nptdms"):
        groups = nptdms.TdmsFile.read(path).groups()
        check_limit("The number of groups", len(groups), MAX_FILE_COLUMNS, "Save only those that you need.")
        starts = [start for group in groups for c in group.channels() if (start := _start(c)) is not None]
        clocks = [_time_channel(group) for group in groups]
        channels = [
            channel
            for group, clock in zip(groups, clocks, strict=True)
            for channel in _channels(group, clock, min(starts, default=None))
        ]
    clock = next((clock for clock in clocks if clock is not None), None)
    time = ("time", "s") if clock is None else (clock.name, _unit(clock))
    return channel_table(path, channels, options.sheet, *time)


def _time_channel(group: Any) -> Any:
    channels = [channel for channel in group.channels() if len(channel) > 1]
    timed = (c for c in channels if c.dtype.kind == "M" or (c.dtype.kind in "fi" and names_time(c.name)))
    return next(timed, None) if len(channels) > 1 else None


def _channels(group: Any, clock: Any, earliest: Any) -> Iterator[Channel]:
    """A group's own time channel counts before the start and step that its waveforms state."""
    stamps = None if clock is None else clock[:]
    for channel in group.channels():
        if channel is clock or not len(channel):
            continue
        time, stated = None, channel.properties
        if stamps is not None and len(stamps) == len(channel):
            time = stamps
        elif stated.get("wf_increment", 0) > 0:
            start = _start(channel)
            offset = 0.0 if start is None else (start - earliest) / np.timedelta64(1, "s")
            time = (
                offset + stated.get("wf_start_offset", 0.0) + stated["wf_increment"] * np.arange(len(channel))
            )
        yield Channel(channel.name, channel[:], time, _unit(channel), group.name)


def _start(channel: Any) -> Any:
    start = channel.properties.get("wf_start_time")
    return start if isinstance(start, np.datetime64) and start > _UNSET else None


def _unit(channel: Any) -> str:
    return str(channel.properties.get("unit_string") or channel.properties.get("NI_UnitDescription", ""))
