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
# For a VAR's Gibbs sampler at an origin of a contest. The chain doubles until it has this ESS.
CONTEST_CHAINS = {"chains": 1, "ess": 100, "warmup": 500, "draws": 500, "thin": 3}
_RISKS = {"divergent": "share of divergences", "unseen_mode": "chance of an unseen mode"}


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


def draw(figure: Any, script: str, name: str) -> None:
    figure.savefig(output(script, f"{name}.png"), dpi=80)


def variant(name: str, switch: str | None) -> dk.Model:
    return dk.load_model(name, defines={switch: 1} if switch else None)


def both_fits(
    name: str, data: pd.DataFrame, switch: str | None = None, **effort: Any
) -> tuple[dk.Fit, dk.Fit]:
    """With drifting parameters under the thesis's weights, and with fixed ones."""
    model, folder = variant(name, switch), WORK / name / (switch or "")
    fits = (
        dk.estimate(model, data, scaling="thesis", seed=1, out=folder / "drifting", **effort),
        dk.estimate(model, data, kernel=None, seed=1, out=folder / "fixed", **effort),
    )
    print(*fits, sep="\n", flush=True)
    return fits


def save_convergence(diagnostics: Mapping[str, pd.DataFrame], script: str, name: str) -> None:
    """A row for each run's diagnostics, whose own rows are dates or origins."""
    rows = {
        run: {
            "dates": len(table),
            "converged": table["converged"].sum(),
            "lowest ESS": table["ess_bulk"].min(),
            "highest R-hat": table["r_hat"].max(),
        }
        | {
            f"highest {title}": table[column].max()
            for column, title in _RISKS.items()
            if column in table
        }
        for run, table in diagnostics.items()
    }
    save(pd.DataFrame.from_dict(rows, "index").rename_axis("run"), script, name)


def save_fits(fits: Mapping[str, dk.Fit], script: str) -> None:
    save_convergence({name: fit.diagnostics() for name, fit in fits.items()}, script, "convergence")


def save_contest_chains(contest: dk.evaluate.Contest, script: str) -> None:
    tables = dict(iter(contest.diagnostics().groupby("model", sort=False)))
    save_convergence(tables, script, "contest_chains")


def save_responses(
    fit: dk.Fit, script: str, shown: Mapping[str, list[str]], sizes: list[Any], dates: list[str]
) -> None:
    """Surfaces of these variables by shock, and a table of their largest medians."""
    peaks = {}
    for size in sizes:
        responses = fit.irf(20, size, shocks=list(shown), quantiles=[0.5], draws=200)
        for shock, variables in shown.items():
            figure = dk.plots.response_surface(responses, shock, variables=variables)
            draw(figure, script, f"responses_{shock}_{size}")
            for name in variables:
                path = responses.sel(shock=shock, variable=name, date=dates, quantile=0.5)
                largest = path.isel(horizon=abs(path).argmax("horizon"))
                peaks[shock, str(size), name] = largest.to_numpy()
    table = pd.DataFrame(peaks, dates).T.rename_axis(["shock", "size", "largest response of"])
    save(table.sort_index(), script, "responses")


def save_contest(contest: dk.evaluate.Contest, script: str) -> None:
    """Each row of the script's file in published/, with ours above it."""
    published = pd.read_csv(HERE / "published" / f"{Path(script).stem}.csv", dtype=str).fillna("")
    keys, rows = ["measure", "origins", "model", "against"], {}
    for key, part in published.groupby(keys, sort=False):
        (measure, origins, model, against), theirs = key, part.set_index("horizon").iloc[:, 4:]
        options = {"horizons": list(map(int, theirs.index)), "variables": list(theirs)}
        ours = contest.table(measure, against or None, origins=origins, **options).starred()
        for horizon, row in theirs.iterrows():
            rows[*key, horizon, "ours"] = ours.loc[model, int(horizon)]
            rows[*key, horizon, "thesis"] = row
    table = pd.DataFrame(rows).T.rename_axis([*keys, "horizon", "source"])
    # dk.save_table would escape a negative number with stars, which looks like a formula.
    table.to_csv(output(script, "contest.csv"))
    print(table.to_string(), flush=True)
    save_contest_chains(contest, script)
