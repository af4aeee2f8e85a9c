"""`loeve inspect`."""

from pathlib import Path
from typing import Annotated

import loeve
from loeve.cli import options, results, terminal
from loeve.cli.destinations import staged
from loeve.cli.reader import Reader, reads_files


@reads_files
def inspect(
    file: options.File,
    reader: Reader,
    plot: Annotated[
        Path | None, options.output("--plot", metavar="PNG", help="Also draw it, as .png, .svg or .pdf.")
    ] = None,
) -> None:
    """Show how a file was understood.

    Lists its columns with their units, types and ranges, the time step and gaps, and what was left out. Ends with
    a fit command to start from.
    """
    with staged([file], {"--plot": plot}) as scratch:
        found = loeve.inspect(file, **reader.format)
        if plot is not None:
            results.write_picture(found.plot(), scratch["--plot"])
    terminal.say(found)
