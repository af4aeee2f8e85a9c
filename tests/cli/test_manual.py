import json
import re
from pathlib import Path

import typer

from loeve.cli import application

MANUAL = (Path(__file__).parents[2] / "docs" / "command.md").read_text(encoding="utf-8")


def test_the_demo_and_the_manuals_examples_run(run, monkeypatch):
    blocks = re.findall(r"```(sh|python)\n(.*?)```", MANUAL, re.DOTALL)
    assert blocks
    for language, block in blocks:
        if language == "python":
            exec(block, {})
            continue
        for line in block.replace("\\\n", "").splitlines():
            program, arguments = line.split(" ", 1)
            assert program in ("cd", "loeve")
            (monkeypatch.chdir if program == "cd" else run)(arguments)
    assert all(Path(name).stat().st_size for name in ("simulation.png", "report.html", "check.html"))
    document = json.loads(run("validate tanks.loeve test.csv --json").out)
    assert all(row["rmse"] < 0.15 * row["baseline_rmse"] for row in document["outputs"])


def test_the_manual_names_every_flag():
    commands = typer.main.get_command(application()).commands.values()
    flags = {flag for command in commands for p in command.params for flag in p.opts + p.secondary_opts}
    assert {flag for flag in flags if flag.startswith("-")} <= set(re.findall(r"-[-a-z]+", MANUAL))
