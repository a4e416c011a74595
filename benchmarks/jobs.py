"""Whole estimations: their time, CPU time and memory, each in a process of its own.

    python benchmarks/jobs.py FOLDER samplers | workers | length

Measurements are kept in FOLDER, so an interrupted benchmark carries on with its next job.
"""

import argparse
import contextlib
import json
import math
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path
from typing import Any

import psutil

import dsgekit as dk

US_DATA = "dk.load_data('us_macro')['1964Q3':'2012Q4']"


def measure(code: str, cpu_limit: float = math.inf, **environment: str) -> dict[str, float]:
    """Memory is the peak of the resident sizes of the process and its workers together.

    A process that is stopped at the limit, in CPU seconds, gets the entry "unfinished".
    """
    started, before, peak = time.perf_counter(), os.times(), 0
    command = [sys.executable, "-W", "ignore", "-c", f"import dsgekit as dk, pandas as pd\n{code}"]
    process = psutil.Popen(command, env=os.environ | environment)
    while process.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            family = [process, *process.children(True)]
            peak = max(peak, sum(member.memory_info().rss for member in family))
            if (cpu := sum(sum(member.cpu_times()[:4]) for member in family)) > cpu_limit:
                for member in family:
                    member.kill()
                seconds = time.perf_counter() - started
                return {"seconds": seconds, "cpu": cpu, "GB": peak / 1e9, "unfinished": 1}
        time.sleep(0.2)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, code)
    cpu = sum(os.times()[2:4]) - sum(before[2:4])
    return {"seconds": time.perf_counter() - started, "cpu": cpu, "GB": peak / 1e9}


def estimation(folder: Path, name: str, model: str, data: str, **options: Any) -> dict[str, float]:
    record, run = folder / f"{name}.json", folder / name
    if not record.exists():
        shutil.rmtree(run, ignore_errors=True)
        options = {"seed": 1, "out": str(run), "progress": True} | options
        record.write_text(json.dumps(measure(f"dk.estimate({model!r}, {data}, **{options})")))
    table = dk.open_run(run).diagnostics()
    result = json.loads(record.read_text()) | {
        "dates": len(table),
        "lowest ESS": table["ess_bulk"].min(),
        "mean worst-parameter ESS": table["ess_bulk"].mean(),
        "highest R-hat": table["r_hat"].max(),
        "million evaluations": table["evaluations"].sum() / 1e6,
    }
    show(name, result)
    return result


def show(name: str, result: dict[str, float]) -> None:
    print(
        f"{name}: " + ", ".join(f"{key} {value:.4g}" for key, value in result.items()), flush=True
    )


def samplers(folder: Path) -> None:
    # Metropolis treats each date on its own, so a grid of dates shows its rate over all of them.
    runs = [
        estimation(folder, "nuts-2", "smets_wouters", US_DATA, workers=2),
        estimation(
            folder,
            "metropolis",
            "smets_wouters",
            US_DATA,
            sampler="metropolis",
            dates="::24",
            workers=2,
        ),
    ]
    rates = [run["dates"] * run["mean worst-parameter ESS"] / run["cpu"] for run in runs]
    print(
        f"worst-parameter ESS per CPU second: {rates[0]:.1f} against {rates[1]:.2f}, ratio "
        f"{rates[0] / rates[1]:.0f}"
    )


def workers(folder: Path) -> None:
    two, one = (
        estimation(folder, f"nuts-{n}", "smets_wouters", US_DATA, workers=n) for n in (2, 1)
    )
    fits = [dk.open_run(folder / f"nuts-{n}") for n in (1, 2)]
    print(
        f"speed-up {one['seconds'] / two['seconds']:.2f}; same draws: "
        f"{fits[0].posterior.identical(fits[1].posterior)}"
    )


def length(folder: Path) -> None:
    """At one bandwidth, and with each date's filter started four of them earlier."""
    runs = []
    for copies in (1, 10):
        repeated = (
            f"dk.load_data(pd.concat([{US_DATA}] * {copies}, ignore_index=True), start='1500Q1')"
        )
        options = {"bandwidth": 14, "memory": 4, "ess": 100, "chains": 2, "workers": 2}
        runs.append(estimation(folder, f"length-{copies}", "new_keynesian", repeated, **options))
    print(
        ", ".join(
            f"{key} x {runs[1][key] / runs[0][key]:.1f}"
            for key in ("cpu", "GB", "million evaluations")
        )
    )


if __name__ == "__main__":
    benchmarks = {job.__name__: job for job in (samplers, workers, length)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("benchmark", choices=list(benchmarks))
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    benchmarks[arguments.benchmark](arguments.folder)
