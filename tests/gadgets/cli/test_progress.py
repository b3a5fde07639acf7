"""Progress where standard error is no terminal."""

import logging
import os
import sys

from gadgets.cli import progress
from tests.support.product import recon
from tests.support.rawdata import RawScan


def test_a_pipe_gets_plain_lines_while_the_work_goes_on(monkeypatch):
    monkeypatch.setattr(progress, "LINE_SECONDS", 0.01)
    reading, writing = os.pipe()
    with os.fdopen(reading) as reader, os.fdopen(writing, "w") as writer, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", writer)
        with progress.progress_bars() as stage:
            tell = stage("joint\x1b[2J")
            assert next(line for line in reader if "joint" in line).endswith("] joint [2J\n")
            tell(0.426)
            assert next(line for line in reader if "%" in line).endswith("] joint [2J: 42%\n")


def test_the_lines_name_no_file(tmp_path, monkeypatch):
    monkeypatch.setattr(progress, "LINE_SECONDS", 0.001)
    printed = recon(tmp_path, RawScan().write(tmp_path / "Jane Doe.h5")).printed
    assert "] guidance, file 1 of 1" in printed
    assert "Doe" not in printed


def test_compiling_is_told_at_once_in_a_pipe_and_as_a_bar_on_a_terminal(capsys, monkeypatch):
    def shown():
        with progress.progress_bars():
            logging.getLogger(progress.COMPILING).warning("compiling the solver: 40%", extra={"fraction": 0.4})
        return capsys.readouterr().err

    assert shown() == "simit: compiling the solver: 40%\n"
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    bar = shown()
    assert "compiling the solver, only this once" in bar and "40%" in bar
