"""Output files take their places together or not at all, and redirected output keeps every character."""

import errno
import io
import os
import sys
from pathlib import Path

import pytest

from loeve._runtime.atomic import replacing
from loeve.cli import terminal
from loeve.cli.destinations import staged

NAMES = ["a.csv", "b.png", "new.html", "d.csv"]


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in set(NAMES) - {"new.html"}:
        Path(name).write_text("old")
    return lambda: {path.name: path.read_text() for path in tmp_path.iterdir()}


def write_all():
    with terminal.attended(), staged([], {name: Path(name) for name in NAMES}) as scratch:
        for path in scratch.values():
            with replacing(path) as inner:  # As `model.save` does.
                inner.write_text("new")


def denied(*paths):
    return PermissionError(errno.EACCES, "Access is denied", str(paths[0]))


def test_all_are_replaced(folder):
    write_all()
    assert folder() == dict.fromkeys(NAMES, "new")


@pytest.mark.parametrize("links", [True, False])
@pytest.mark.parametrize("held", NAMES)
def test_one_that_cannot_be_replaced_leaves_all_as_they_were(folder, held, links, monkeypatch, capsys):
    def replace(source, target, real=os.replace):
        if Path(target).name == held:
            raise denied(source)
        real(source, target)

    def link(*paths):
        raise denied(*paths)

    before = folder()
    monkeypatch.setattr(os, "replace", replace)
    monkeypatch.setattr(os, "link", os.link if links else link)
    with pytest.raises(SystemExit):
        write_all()
    assert folder() == before
    expected = f"Error: Access is denied (close any program that has the file open): {held}\n"
    assert capsys.readouterr().err == expected


def test_one_that_is_held_open_is_refused_before_any_work(folder, monkeypatch):
    def held(path, *_):
        raise denied(path)

    monkeypatch.setattr(Path, "open", held)
    with pytest.raises(PermissionError, match=r"a\.csv: close any program"):
        staged([], {"-o": Path("a.csv")}).__enter__()


def test_a_full_disk_is_blamed_on_the_file_that_the_user_named(folder, monkeypatch, capsys):
    def full(path, _):
        raise OSError(errno.ENOSPC, "No space left on device", str(path))

    monkeypatch.setattr(Path, "write_text", full)
    with pytest.raises(SystemExit):
        write_all()
    assert capsys.readouterr().err == "Error: No space left on device: a.csv\n"


def test_redirected_output_is_utf_8_under_any_code_page(monkeypatch):
    streams = {name: io.TextIOWrapper(io.BytesIO(), encoding="cp1252") for name in ("stdout", "stderr")}
    for name, stream in streams.items():
        monkeypatch.setattr(sys, name, stream)
    with terminal.attended():
        terminal.say("Δθ é")
        terminal.table(["Δθ é"], [])
        terminal.warn("Δθ é")
    for stream, count in zip(streams.values(), (2, 1), strict=True):
        stream.flush()
        assert stream.buffer.getvalue().decode().count("Δθ é") == count
