"""`loeve show`."""

from pathlib import Path
from typing import Annotated

from typer import Option

import loeve
from loeve.cli import options, results
from loeve.cli.destinations import staged


def show(
    model_file: options.ModelFile,
    plot: Annotated[
        Path | None,
        options.output(
            "--plot", metavar="PNG", help="Also draw each column's effect, as .png, .svg or .pdf."
        ),
    ] = None,
    equations: Annotated[
        bool, Option("--equations", help="Add each equation's shares, and all that one screen leaves out.")
    ] = False,
) -> None:
    """Say what a model found, by column name."""
    with staged([model_file], {"--plot": plot}) as scratch:
        model = loeve.load(model_file)
        if plot is not None:
            results.write_picture(model.plot_effects(), scratch["--plot"])
    results.print_model(model, equations)
