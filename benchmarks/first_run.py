"""The wait before the mode search starts, on a machine with an empty cache.

python benchmarks/first_run.py [OTHER_CHECKOUT] [--workers N]

Each checkout runs the README's Smets-Wouters estimation in a process of its own, which is stopped
when the mode search is announced. CPU time includes that of the processes that it starts.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

CHILD = """
import json, os, sys, time
import psutil
from dsgekit.cli.main import main
from dsgekit.runs.progress import Reporter

def stage(self, title):
    if title == "Finding modes":
        own = psutil.Process()
        others = own.children(recursive=True)
        cpu = sum(sum(process.cpu_times()[:4]) for process in [own, *others])
        print(json.dumps({"time": time.time(), "cpu": cpu}), flush=True)
        for process in others:
            process.kill()
        os._exit(0)
    return usual(self, title)

usual, Reporter.stage = Reporter.stage, stage
main()
"""
JOB = ["estimate", "smets_wouters", "--data", "us_macro", "--sample", "1964Q3:2012Q4"]


def wait(checkout: Path, cache: Path, options: list[str]) -> tuple[float, float]:
    """Seconds on the clock, and of CPU time."""
    environment = os.environ | {"PYTHONPATH": str(checkout), "DSGEKIT_CACHE": str(cache)}
    with tempfile.TemporaryDirectory() as folder:
        command, started = (
            [sys.executable, "-c", CHILD, *JOB, "--out", "run", *options],
            time.time(),
        )
        run = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if '"cpu"' not in run.stdout:
        raise SystemExit(run.stdout + run.stderr)
    reached = json.loads(run.stdout.splitlines()[-1])
    return reached["time"] - started, reached["cpu"]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("other", nargs="?", type=Path, help="a checkout to compare with")
    parser.add_argument("--workers", help="by default one a core")
    arguments = parser.parse_args()
    options = ["--workers", arguments.workers] if arguments.workers else []
    waits = []
    for checkout in filter(None, [Path(__file__).parents[1], arguments.other]):
        with tempfile.TemporaryDirectory() as cache:
            first, later = (wait(checkout.resolve(), Path(cache), options) for _ in range(2))
        waits.append(first)
        print(
            f"{checkout}: first run {first[0]:.1f} s ({first[1]:.1f} s of CPU), "
            f"later runs {later[0]:.1f} s ({later[1]:.1f} s of CPU)",
            flush=True,
        )
    if arguments.other:
        (clock, cpu), (other_clock, other_cpu) = waits
        print(f"first run {other_clock / clock:.1f} times as short ({other_cpu / cpu:.1f} in CPU)")


if __name__ == "__main__":
    main()
