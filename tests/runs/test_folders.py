import errno
import json
import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import dsgekit as dk
from dsgekit.dsge.samplers import metropolis
from dsgekit.runs.files import write_dataset
from dsgekit.runs.folder import RunFolder
from tests.support import AUTOREGRESSION, ROOT, autoregression, estimate, model_from, open_run

DATA = autoregression(np.full(40, 0.5), np.random.default_rng(0))
SMALL = {"dates": "1982Q1:1983Q4", "draws": 24, "warmup": 9, "chains": 2}


def _run(folder, model=AUTOREGRESSION, data=DATA, **options):
    return estimate(model_from(model), data, out=folder, **SMALL | options)


def _contents(folder):
    return {
        p: (p.read_bytes(), p.stat().st_mtime_ns)
        for p in folder.rglob("*")
        if p.is_file() and p.name != ".lock"
    }


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    _run(folder)
    return folder


@pytest.fixture
def copy(finished, tmp_path):
    return shutil.copytree(finished, tmp_path / "moved")


def test_a_moved_folder_gives_what_a_run_in_memory_gives(copy):
    opened, in_memory = open_run(copy), _run(None)
    assert opened.posterior.identical(in_memory.posterior)
    assert opened.summary().equals(in_memory.summary())
    assert opened.irf().equals(in_memory.irf())
    assert opened.data.equals(DATA)


def test_a_folder_of_format_1_opens_whole():
    """The folder is as the first release wrote it. Never regenerate it."""
    fit = open_run(ROOT / "tests" / "runs" / "format_1")
    expected = json.loads((ROOT / "tests" / "runs" / "format_1.json").read_text())
    assert list(map(str, fit.dates)) == ["1982Q1", "1982Q2"]
    assert fit.posterior["rho"].to_numpy().tolist() == expected["rho"]
    assert fit.summary()["ess_bulk"].tolist() == expected["ess_bulk"]
    assert fit.data["y"].tolist() == expected["y"]
    assert_allclose(
        fit.irf(3, "unit", quantiles=None).sel(horizon=2).squeeze(),
        np.square(expected["rho"]).mean(axis=(1, 2)),
    )
    assert len(fit.diagnostics()) == len(fit.modes()) == len(fit.mode) == 2


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"seed": 2}, "its seed is 1, not 2"),
        ({"bandwidth": 3}, "its bandwidth is 6.3"),
        ({"draws": 10}, "its draws is 24, which can grow but not fall to 10"),
        ({"data": DATA[1:]}, "its sample is 1980Q1:1989Q4, not 1980Q2:1989Q4"),
        ({"data": DATA.mask(DATA.iloc[2] == DATA)}, "the data differ, first in 'y' at 1980Q3"),
        (
            {"model": AUTOREGRESSION.replace("0.99;", "0.9;")},
            "the model differs from its model.mod at line 8",
        ),
    ],
)
def test_another_run_is_refused_and_stays_untouched(copy, change, words):
    before = _contents(copy)
    with pytest.raises(dk.DsgekitError, match=words):
        _run(copy, **change)
    assert _contents(copy) == before


def test_a_folder_of_other_files_is_refused(tmp_path):
    (tmp_path / "model.mod").write_text("mine")
    with pytest.raises(dk.DsgekitError, match="holds other files"):
        _run(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["model.mod"]


def test_two_writers_are_refused(copy):
    with RunFolder(copy).writing(), pytest.raises(dk.DsgekitError, match="Another process"):
        _run(copy)


def test_a_later_format_is_refused(copy):
    manifest = copy / "run.json"
    manifest.write_text(manifest.read_text().replace('"format": ', '"format": 9'))
    with pytest.raises(dk.DsgekitError, match="Upgrade dsgekit"):
        open_run(copy)


@pytest.mark.parametrize("damage", ["cut short", "one draw altered"])
def test_a_damaged_date_is_named_and_repaired(copy, damage):
    path, before = copy / "dates" / "1982Q3.nc", open_run(copy).posterior
    content, draw = path.read_bytes(), before["rho"].sel(date="1982Q3").to_numpy()[0, 0]
    path.write_bytes(
        content[:900] if damage == "cut short" else content.replace(draw.tobytes(), bytes(8))
    )
    for attempt in (lambda: open_run(copy).summary(), lambda: _run(copy)):
        with pytest.raises(dk.DsgekitError, match=r"1982Q3.nc is damaged.*repair=True"):
            attempt()
    after = _run(copy, repair=True).posterior
    assert after.drop_sel(date="1982Q3").identical(before.drop_sel(date="1982Q3"))
    assert after["rho"].sel(date="1982Q3").std() > 0


def test_more_dates_and_draws_keep_the_old_ones(copy):
    before = open_run(copy)
    draws, ess = before.posterior, before.summary()["ess_bulk"]
    fit = _run(copy, dates="1988Q1", draws=96, seed=None)
    assert fit.posterior.sizes == {"date": 9, "chain": 2, "draw": 96}
    assert fit.posterior.isel(date=slice(8), draw=slice(24)).equals(draws)
    assert fit.summary()["ess_bulk"][ess.index].median() > 2 * ess.median()
    assert _run(copy, draws=200, ess=150).diagnostics()["converged"].all()


def test_a_small_extension_keeps_a_run_converged(tmp_path):
    options = {"dates": "1982Q1", "warmup": None, "chains": 4}
    _run(tmp_path, draws=None, **options)
    fit = _run(tmp_path, draws=504, **options)
    assert fit.settings["ess"] == 400
    assert fit.diagnostics()["converged"].all()


def test_only_a_higher_budget_samples_a_short_date_again(tmp_path):
    options = {"dates": "1982Q1", "draws": 500, "ess": 400}
    short = _run(tmp_path, budget=2500, **options)
    assert not short.diagnostics()["converged"].any()
    draws = short.posterior
    for budget in (None, 100):
        assert _run(tmp_path, budget=budget, **options).posterior.identical(draws)
    assert _run(tmp_path, budget=10**6, **options).diagnostics()["converged"].all()


@pytest.mark.parametrize("sampler", ["nuts", "metropolis"])
def test_a_full_disk_loses_nothing(tmp_path, monkeypatch, sampler):
    replace, budget = Path.replace, 0

    def filling(path, target):
        nonlocal budget
        if (budget := budget - 1) < 0:
            raise OSError(errno.ENOSPC, "No space left on device")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", filling)
    partial = 0
    for writes in (2, *[19] * 20):
        budget = writes
        try:
            fit = _run(tmp_path, sampler=sampler)
            break
        except dk.DsgekitError as error:
            assert "No space left" in str(error)
        if 0 < len(list(tmp_path.glob("dates/*.nc"))) < 8:
            with pytest.warns(dk.DsgekitWarning, match="unfinished"):
                assert dk.plots.parameter_paths(open_run(tmp_path)).axes
            partial += 1
    assert fit.posterior.identical(_run(None, sampler=sampler).posterior)
    assert partial or sampler == "nuts"
    assert not (tmp_path / "checkpoints").exists()


def test_a_long_chain_resumes_from_its_checkpoint(tmp_path, monkeypatch):
    monkeypatch.setattr("dsgekit.dsge.samplers.metropolis._STEPS_BETWEEN_CHECKPOINTS", 10)
    options, calls = {"sampler": "metropolis", "dates": "1982Q1", "chains": 1, "draws": 50}, []
    advance_chain = metropolis.advance_chain

    def interrupted_once(*arguments):
        calls.append(1)
        if len(calls) == 4:
            raise KeyboardInterrupt
        return advance_chain(*arguments)

    monkeypatch.setattr("dsgekit.dsge.samplers.metropolis.advance_chain", interrupted_once)
    with pytest.raises(KeyboardInterrupt):
        _run(tmp_path, **options)
    resumed = _run(tmp_path, **options)
    assert len(calls) == 6
    assert resumed.posterior.identical(_run(None, **options).posterior)


@pytest.mark.filterwarnings("ignore:overflow:RuntimeWarning")
@pytest.mark.filterwarnings("ignore:.*(has mean|extreme):dsgekit.DsgekitWarning")
@pytest.mark.parametrize("sampler", ["nuts", "metropolis"])
def test_one_date_that_fails_does_not_end_the_others(tmp_path, sampler):
    data = DATA.copy()
    data.iloc[-1] = 1e200
    with pytest.warns(dk.DsgekitWarning, match=r"No estimate for 2 date\(s\), 1988Q4 to 1989Q1"):
        _run(
            tmp_path, data=data, dates="1988Q1:1989Q1", kernel="flat", bandwidth=4, sampler=sampler
        )
    with pytest.warns(dk.DsgekitWarning, match="No estimate for 2 date"):
        fit = open_run(tmp_path)
    assert len(fit.dates) == 3
    assert "not a finite number" in fit.failures["1989Q1"]


def test_an_interruption_inside_a_finaliser_is_not_lost(tmp_path, monkeypatch):
    class Finalised:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    monkeypatch.setattr("dsgekit.runs.files._checksum", lambda _: Finalised() and "")
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            write_dataset(tmp_path / "a.nc", xr.Dataset())
    finally:
        signal.signal(signal.SIGINT, handler)


@pytest.mark.filterwarnings("ignore:.*trajectories diverged")
def test_a_real_run_is_killed_and_resumed(tmp_path):
    options = {"dates": "1975Q1:1985Q1", "ess": 60, "chains": 2, "seed": 1, "progress": False}
    # A script with no __main__ guard, as users write them.
    (tmp_path / "job.py").write_text(
        "import dsgekit as dk\n"
        f"dk.estimate('new_keynesian', dk.load_data('us_macro')[:'1990Q4'], out='run', "
        f"workers=2, **{options})"
    )
    rng, folder = np.random.default_rng(0), tmp_path / "run"

    def written():
        return len([*folder.glob("checkpoints/*.npz"), *folder.glob("dates/*.nc")])

    for interruption in (signal.SIGKILL, signal.SIGINT, signal.SIGKILL):
        goal = written() + rng.integers(10, 45)
        with subprocess.Popen(
            [sys.executable, "job.py"],
            cwd=tmp_path,
            stderr=subprocess.DEVNULL,
            # A shell's background jobs ignore Ctrl-C, and their children would too.
            preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        ) as process:
            while written() < goal and process.poll() is None:
                time.sleep(0.005)
            time.sleep(0.02 * rng.random())
            process.send_signal(interruption)
        assert process.returncode != 0
    data = dk.load_data("us_macro")[:"1990Q4"]
    resumed, unbroken = (
        estimate("new_keynesian", data, out=out, **options) for out in (folder, None)
    )
    assert resumed.posterior.identical(unbroken.posterior)
    assert resumed.summary().equals(unbroken.summary())
