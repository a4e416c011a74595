"""What the scripts in this folder share. Each script writes to the folder of its own name."""

import os
import pickle
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import loky
import pandas as pd

import dsgekit as dk

HERE = Path(__file__).parent
# Draws and finished replications, so that a script resumes. It is not committed.
WORK = Path(os.environ.get("DSGEKIT_RESULTS_WORK", HERE.parent / "runs" / "results"))
ALONE = {"workers": 1, "progress": False}


def output(script: str, name: str) -> Path:
    folder = HERE / Path(script).stem
    folder.mkdir(exist_ok=True)
    return folder / name


def save(table: pd.DataFrame, script: str, name: str, digits: int = 3) -> None:
    dk.save_table(table.round(digits), output(script, f"{name}.csv"))
    print(f"\n{name}\n{table.round(digits).to_string()}", flush=True)


def quietly(task: Callable[[], Any]) -> Any:
    """Replications run short chains on purpose."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dk.DsgekitWarning)
        return task()


def replicate(script: str, tasks: Mapping[Any, Callable[[], Any]]) -> dict[Any, Any]:
    """Each task's result by its key, from all cores. Finished ones are not run again."""
    folder = WORK / Path(script).stem
    folder.mkdir(parents=True, exist_ok=True)
    paths = {key: folder / f"{key}.pickle" for key in tasks}
    missing = [key for key in tasks if not paths[key].exists()]
    pool = loky.get_reusable_executor(env={"OPENBLAS_NUM_THREADS": "1"})
    for key, result in zip(missing, pool.map(quietly, [tasks[k] for k in missing]), strict=True):
        paths[key].with_suffix(".new").write_bytes(pickle.dumps(result))
        paths[key].with_suffix(".new").replace(paths[key])
    return {key: pickle.loads(path.read_bytes()) for key, path in paths.items()}
