"""What follows an estimation, in this checkout and in another, each job in a process of its own.

    python benchmarks/after_estimation.py RUN OTHER_CHECKOUT [--job NAME] [--keep FOLDER]

Both must be able to open the run, which is only read. Imports, and opening the run, are timed
apart from the jobs. The plots find their workers running, as they do after an estimation. Memory
is the peak of the resident sizes of the process and its workers together.
"""

import argparse
import json
import tempfile
from pathlib import Path

from jobs import measure, show

# Each is what comes before the timing, and what is timed.
_OPEN = "fit = dk.open_run(run)"
_WORKERS = """
from functools import partial
from dsgekit.runs.workers import start_workers
code = '''
import time
try:
    import dsgekit.dsge.samplers.replica_exchange.sampler
except ImportError:
    import dsgekit.inference.dsge_run
time.sleep(2)
'''
with start_workers(None) as pool:
    dict(pool.run({str(k): partial(exec, code, {}) for k in range(pool.count)}))
"""
_PLOTS = """
try:
    from dsgekit.plots.run_figures import save_run_figures
except ImportError:
    from dsgekit.plots.gallery import save_gallery as save_run_figures
save_run_figures(fit, None, out, None, lambda share: None)
"""
JOBS = {
    "open": ("dk.open_run", _OPEN + "; fit.summary()"),
    "plots": (_OPEN + _WORKERS, _PLOTS),
    "report": (_OPEN, "dk.save_report(fit, out / 'report.html', progress=False)"),
    "irf-500": (_OPEN, "fit.irf(draws=500)"),
    "fevd-500": (_OPEN, "fit.fevd(draws=500)"),
    "irf": (_OPEN, "fit.irf()"),
    "fevd": (_OPEN, "fit.fevd()"),
}
# With the last two, the other checkout may take over five minutes.
USUAL = list(JOBS)[:5]
_COMPILE = """
fit = dk.open_run(run)
fit.irf(dates=fit.dates[0], draws=2)
fit.forecast(draws=2)
fit.historical_decomposition(at=fit.dates[0], draws=2)
"""
_TIMED = """
import json, pathlib, time, psutil
def clocks():
    me = psutil.Process()
    return time.perf_counter(), sum(sum(p.cpu_times()[:4]) for p in [me, *me.children(True)])
run, out = {run!r}, pathlib.Path({out!r})
{before}
start = clocks()
{job}
(out / "times.json").write_text(json.dumps([b - a for a, b in zip(start, clocks())]))
"""


def timed(checkout: Path, run: Path, out: Path, before: str, job: str) -> dict[str, float]:
    out.mkdir(parents=True, exist_ok=True)
    code = _TIMED.format(run=str(run), out=str(out), before=before, job=job)
    whole = measure(code, PYTHONPATH=str(checkout), PYTHONSAFEPATH="1")
    seconds, cpu = json.loads((out / "times.json").read_text())
    return {"seconds": seconds, "cpu": cpu, "GB": whole["GB"], "whole process": whole["seconds"]}


def compare(run: Path, other: Path, names: list[str], folder: Path) -> None:
    checkouts = {"other": other, "this": Path(__file__).resolve().parents[1]}
    for side, checkout in checkouts.items():
        timed(checkout, run, folder / side, "", _COMPILE)
    for name in names:
        results = []
        for side, checkout in checkouts.items():
            results.append(timed(checkout, run, folder / side, *JOBS[name]))
            show(f"{name}, {side}", results[-1])
        show(f"{name}, ratio", {key: results[0][key] / results[1][key] for key in results[0]})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", type=Path)
    parser.add_argument("other", type=Path)
    parser.add_argument("--job", action="append", choices=list(JOBS))
    parser.add_argument("--keep", type=Path, help="a folder for the plots and reports of both")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        compare(
            given.run.resolve(),
            given.other.resolve(),
            given.job or USUAL,
            (given.keep or Path(scratch)).resolve(),
        )
