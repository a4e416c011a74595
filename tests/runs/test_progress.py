"""Progress never stops. Each test waits for a line to come, and none for time to pass."""

import io
import itertools
import re
import sys
import threading

import pytest
from rich.console import Console

import dsgekit as dk
from dsgekit.cli.main import main
from dsgekit.dsge.estimator import run
from dsgekit.dsge.samplers import tuning
from dsgekit.dsge.samplers.moves import move_steps
from dsgekit.dsge.samplers.random_walk import random_walk_steps
from dsgekit.dsge.samplers.replica_exchange.chains import Chains
from dsgekit.numerics import compiling
from dsgekit.runs import progress
from dsgekit.runs.progress import Reporter
from tests.support import AUTOREGRESSION, estimate, model_from


class _Log(io.StringIO):
    def __init__(self):
        super().__init__()
        self._written = threading.Condition()

    def write(self, text):
        with self._written:
            self._written.notify_all()
            return super().write(text)

    def wait_for(self, words, times=1):
        with self._written:
            assert self._written.wait_for(lambda: self.getvalue().count(words) >= times, 60)


@pytest.fixture
def listen(monkeypatch):
    def listen():
        monkeypatch.setattr(progress, "_SECONDS_BETWEEN_LINES", 0.01)
        monkeypatch.setattr(progress, "_SECONDS_TO_FIRST_LINE", 0.01)
        monkeypatch.setattr(sys, "stderr", _Log())
        return sys.stderr

    return listen


def test_the_innermost_step_speaks_for_as_long_as_it_lasts(listen):
    log, reporter = listen(), Reporter(True)
    with reporter.step("Outer"):
        with reporter.stage("Inner") as report:
            log.wait_for("Inner: 0%", 3)
            report(0.25)
            log.wait_for("Inner: 25%", 3)
            assert "Outer" not in log.getvalue().partition("Inner: 25%")[2]
        with Reporter(False).step("Quiet"):
            log.wait_for("Outer", log.getvalue().count("Outer") + 2)
    assert "Quiet" not in log.getvalue()
    assert "dsgekit progress" not in [thread.name for thread in threading.enumerate()]


def test_compiling_is_explained_once_in_a_job(listen):
    log, reporter = listen(), Reporter(True)
    for job in (1, 2):
        with reporter.step(f"Job {job}"):
            log.wait_for(f"Job {job}", 2)
            assert log.getvalue().count("Compiling the parts") == job - 1
            compiling.announce()
            log.wait_for("Compiling the parts", job)
            with reporter.compiling():
                log.wait_for("Compiling:", log.getvalue().count("Compiling:") + 2)
    assert log.getvalue().count("Compiling the parts") == 2


def test_the_checks_report(listen, monkeypatch):
    log, model = listen(), model_from(AUTOREGRESSION)
    slow = lambda *_: log.wait_for("Checking the model against the data", 2) or []  # noqa: E731
    monkeypatch.setattr(run, "check_against_data", slow)
    estimate(model, model.simulate(20, seed=1), kernel=None, sampler="mode", progress=True)
    assert "Finding modes: done" in log.getvalue()


def test_every_command_reports(listen, monkeypatch):
    log, read = listen(), dk.load_data
    slow = lambda files: log.wait_for("Running dsgekit data", 2) or read(files)  # noqa: E731
    monkeypatch.setattr(dk, "load_data", slow)
    with pytest.raises(SystemExit, match="0"):
        main(["data", "us_macro"])


def test_long_kernels_let_the_heartbeat_run():
    assert move_steps.targetoptions["nogil"] and random_walk_steps.targetoptions["nogil"]


def _stage():
    now = [0.0]
    return progress.Stage(lambda: now[0]), now


def test_the_time_left_follows_the_work_that_is_expected():
    stage, now = _stage()
    stage.expect(100, None)
    for now[0], done in ((12, 20), (30, 50)):
        stage(done)
    assert stage.outlook() == "30 s so far, at least 30 s left"
    stage.expect(100, 1050)
    assert stage.outlook() == "30 s so far, probably 30 s to 10 min left"
    stage.expect(900, 1050)
    assert stage.outlook() == "30 s so far, about 10 min left"
    now[0] = 700
    assert stage.outlook() == "12 min so far"


def test_work_that_a_resumed_run_finds_done_does_not_flatter_its_pace():
    stage, now = _stage()
    for now[0], done in ((1, 0.8), (11, 0.85)):
        stage(done)
    assert stage.outlook() == "11 s so far, about 30 s left"


def test_a_run_that_drags_names_its_dates_and_parameters(listen, monkeypatch):
    log, model, sample = listen(), model_from(AUTOREGRESSION), Chains.sample
    rounds = itertools.count()

    def slowly(*arguments):
        if next(rounds) == 1:
            log.wait_for("Slowest at")
        sample(*arguments)

    monkeypatch.setattr(Chains, "sample", slowly)
    monkeypatch.setattr(tuning, "SWEEPS_PER_EFFECTIVE_DRAW", 0.1)
    estimate(model, model.simulate(20, seed=1), dates="2001Q1:2001Q4", ess=1000, progress=True)
    assert "Short of an ESS of 1000 at 4 of 4 dates (2001Q1 to 2001Q4)" in log.getvalue()
    assert re.search(r"Slowest at 2001Q\d: (rho|sd_e) \d+", log.getvalue())


def test_the_bar_shows_the_same(capsys):
    stage, now = _stage()
    console = Console(force_terminal=True, width=120)
    with progress._Bar("Sampling", stage, console):
        for now[0], done in ((1, 0.1), (2, 0.2)):
            stage(done)
        stage.note = "Slowest: [rho]"
    shown = capsys.readouterr().out
    assert all(words in shown for words in ("20%", "about 8 s left", "Slowest: [rho]"))


def test_a_notebook_without_widgets_gets_plain_lines(monkeypatch, capsys, recwarn):
    monkeypatch.setattr("rich.console._is_jupyter", lambda: True)
    monkeypatch.setitem(sys.modules, "ipywidgets", None)
    monkeypatch.setenv("FORCE_COLOR", "1")  # as a kernel does
    with progress.Reporter(True).stage("Sampling") as stage:
        stage(0.5)
    assert re.fullmatch(r"Sampling: done in \d+ s\n", capsys.readouterr().err)
    assert not recwarn
