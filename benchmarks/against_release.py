"""Whole estimations to an ESS of 400 at every date, in this checkout and in another.

    python benchmarks/against_release.py FOLDER OTHER_CHECKOUT MODEL... [--up-to RATIO]

Models are given as to convergence.py. Measurements are kept in FOLDER, so an interrupted benchmark
carries on with its next job. Compiling is not counted.
"""

import argparse
import json
import math
import shutil
from pathlib import Path

from convergence import model_and_data
from jobs import US_DATA, estimation, measure, show


def compare(folder: Path, other: Path, given: str, up_to: float) -> None:
    model, data = model_and_data(given)
    name = Path(model).stem
    ours = estimation(folder, f"{name}-1", model, data)
    record, run = folder / f"{name}-other.json", folder / f"{name}-other"
    if not record.exists():
        shutil.rmtree(run, ignore_errors=True)
        code = f"dk.estimate({model!r}, {data}, seed=1, out={str(run)!r})"
        theirs = measure(code, up_to * ours["cpu"], PYTHONPATH=str(other), PYTHONSAFEPATH="1")
        record.write_text(json.dumps(theirs))
    show(f"{name}, other", theirs := json.loads(record.read_text()))
    title = "ratio, at least" if "unfinished" in theirs else "ratio"
    show(f"{name}, {title}", {key: theirs[key] / ours[key] for key in ("seconds", "cpu", "GB")})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path)
    parser.add_argument("other", type=Path)
    parser.add_argument("models", nargs="+")
    parser.add_argument(
        "--up-to", type=float, default=math.inf, help="stop the other at this ratio of CPU times"
    )
    arguments = parser.parse_args()
    arguments.folder.mkdir(parents=True, exist_ok=True)
    for checkout in Path(__file__).parents[1], arguments.other:
        compiling = f"dk.estimate('smets_wouters', {US_DATA}, kernel=None, draws=4, warmup=3)"
        measure(compiling, PYTHONPATH=str(checkout.resolve()), PYTHONSAFEPATH="1")
    for model in arguments.models:
        compare(arguments.folder, arguments.other.resolve(), model, arguments.up_to)
