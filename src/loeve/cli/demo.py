"""`loeve demo`."""

import shlex
import shutil
import sys
from pathlib import Path

import loeve
from loeve._runtime.progress import announce
from loeve.cli import results, terminal
from loeve.cli.destinations import staged

_FOLDER = Path("loeve-demo")
_FILES = ("train.csv", "test.csv", "tanks.loeve", "simulation.png", "report.html")


def demo() -> None:
    """Fit and validate a model of generated data.

    The data, the model, a picture and a report go into ./loeve-demo/.
    """
    _FOLDER.mkdir(exist_ok=True)
    with staged([], {name: _FOLDER / name for name in _FILES}) as scratch:
        announce("Generating two experiments: a pump u fills a tank h1, which drains into a tank h2")
        train = loeve.datasets.tanks(2000, noise=0.08, random_state=0)
        test = loeve.datasets.tanks(400, noise=0.08, random_state=1)
        results.write_csv([train], scratch["train.csv"])
        results.write_csv([test], scratch["test.csv"])
        announce("Fitting an ODE model to the first")
        model = loeve.ODE(outputs=["h1", "h2"], inputs=["u"], time="t").fit(train)
        model.save(scratch["tanks.loeve"])
        announce("Simulating the second from its first row and the pump signal alone")
        scores = loeve.validate(model, test)
        results.write_picture(model.simulate(test).plot(), scratch["simulation.png"])
        loeve.report.write(model, test, scratch["report.html"], held_out=True)
    results.print_model(model)
    terminal.say("\nValidation, by a free run of an experiment that the model has not seen:")
    results.print_scores(scores, 0.95)
    terminal.say(
        f"\nOpen {_FOLDER / 'report.html'} in a browser. To do the same by hand, or with your own files:\n"
        f"{_activation()}  cd {_FOLDER}\n"
        "  loeve fit train.csv --outputs h1,h2 --inputs u --time t --model ode -o tanks.loeve\n"
        "  loeve simulate tanks.loeve test.csv -o simulation.csv --plot simulation.png\n"
        "  loeve validate tanks.loeve test.csv --report report.html"
    )


def _activation() -> str:
    """`make demo` runs in an environment that the user's shell has not entered."""
    script = Path(sys.executable).with_name("activate")
    return f"  . {shlex.quote(str(script))}\n" if script.exists() and not shutil.which("loeve") else ""
