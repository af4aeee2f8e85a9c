"""What the scripts share: their options, the thread count, and results stored by method."""

import argparse
import json
import os
import sys
import traceback
from collections.abc import Callable, Collection
from importlib import import_module
from pathlib import Path
from types import ModuleType

from threadpoolctl import threadpool_limits

from benchmarks.timing import timed

Results = dict[str, dict]


def options(doc: str | None, methods: Collection[str], *, data: bool = True) -> argparse.ArgumentParser:
    """The common options. `data` says whether the script reads the public data."""

    def names(text: str) -> list[str]:
        chosen = [] if text == "none" else text.split(",")
        if unknown := set(chosen) - set(methods):
            raise argparse.ArgumentTypeError(
                f"unknown: {', '.join(unknown)}; choose from {', '.join(methods)}"
            )
        return chosen

    parser = argparse.ArgumentParser(description=doc, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument(
        "--data", type=Path, required=data, help="folder of the public data" if data else "not needed here"
    )
    parser.add_argument("--out", type=Path, default=Path("build/benchmarks"), help="folder for the results")
    parser.add_argument(
        "--only",
        type=names,
        default=list(methods),
        metavar="NAME,...",
        help=f"rerun some of {', '.join(methods)} (or none); the tables take the rest from --out",
    )
    return parser


def use_threads(count: int) -> None:
    """Limit the libraries that are loaded, those that load later, and child processes."""
    for library in ("OMP", "OPENBLAS", "MKL", "NUMBA"):
        os.environ[f"{library}_NUM_THREADS"] = str(count)
    threadpool_limits(count)


def peer(name: str) -> ModuleType:
    """Import a peer only when it is to run, so that loeve's rows need none of their packages."""
    return import_module(f"benchmarks.peers.{name}")


def note(message: str) -> None:
    print(message, file=sys.stderr, flush=True)


def run(
    folder: Path,
    methods: Collection[str],
    only: Collection[str],
    measure: Callable[[str], dict],
    report: Callable[[Results], None],
) -> None:
    """Measure the methods in `only`, store each at once, and report everything that is stored."""
    folder.mkdir(parents=True, exist_ok=True)
    paths = {name: folder / f"{name}.json" for name in methods}
    failed = []
    for name in only:
        try:
            result, seconds = timed(measure, name)
        except Exception:
            # One broken method must not cost the minutes that the others took.
            traceback.print_exc()
            failed.append(name)
        else:
            paths[name].write_text(json.dumps(result, default=lambda array: array.tolist()))
            note(f"{name}: {seconds:.0f} s")
    stored = [name for name in methods if name not in failed and paths[name].exists()]
    report({name: json.loads(paths[name].read_text()) for name in stored})
    if failed:
        sys.exit(f"Failed, and left out of the tables: {', '.join(failed)}")
