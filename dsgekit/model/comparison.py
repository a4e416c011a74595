"""Compares a model's solution with another program's. docs/models.md has the format."""

import json
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dsgekit.errors import DsgekitError, DsgekitWarning, OptionError
from dsgekit.model.model import load_model
from dsgekit.model.solution import Solution


@dataclass(frozen=True)
class Outcome:
    reference: str
    verdict: str  # "matches", "differs", "refused" or "missing"
    detail: str


def _gaps(solution: Solution, reference: dict[str, Any]) -> Iterator[tuple[float, str]]:
    """Each relative to the largest value of its kind."""
    levels = reference["steady_state"]
    if unknown := levels.keys() - {*solution.steady_state.index} or reference["irf"].keys() - {
        *solution.shock_covariance
    }:
        yield np.inf, f"the model lacks {min(unknown)}"
        return
    # With a unit root the steady state need not be unique.
    if not reference.get("unit_roots"):
        gaps = (solution.steady_state[list(levels)] - list(levels.values())).abs()
        yield (
            gaps.max() / max(1, *map(abs, levels.values())),
            f"the steady state of {gaps.idxmax()}",
        )
    if shocks := reference.get("shocks"):
        expected = np.array(reference["shock_cov"], dtype=float)
        gap = np.abs(solution.shock_covariance.loc[shocks, shocks].to_numpy() - expected).max()
        yield gap / (np.abs(expected).max() or 1), "the shocks' covariance"
    for shock, paths in reference["irf"].items():
        expected = np.array(list(paths.values()), dtype=float)
        ours = solution.irf(expected.shape[1], "unit", shocks=shock, variables=list(paths))[0]
        gaps = np.abs(ours.to_numpy() - expected).max(axis=1)
        yield (
            gaps.max() / max(np.abs(expected).max(), 1e-8),
            f"the response of {list(paths)[gaps.argmax()]} to {shock}",
        )


def _compare(folder: Path, files: list[Path], path: Path) -> Outcome:
    reference = json.loads(path.read_bytes())
    relative = Path(reference["path"])
    # A copy may lie at any depth; the nearest to the top is taken.
    found = [p for p in files if p.parts[-len(relative.parts) :] == relative.parts]
    if not found:
        return Outcome(path.stem, "missing", f"{relative} is not under {folder}")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DsgekitWarning)
            solution = load_model(min(found, key=lambda p: (len(p.parts), p))).solve()
    except DsgekitError as error:
        return Outcome(path.stem, "refused", str(error).splitlines()[0])
    gap, where = max(
        (float(np.nan_to_num(gap, nan=np.inf)), where) for gap, where in _gaps(solution, reference)
    )
    verdict = "matches" if gap <= reference.get("tolerance", 1e-6) else "differs"
    return Outcome(path.stem, verdict, f"{gap:.1e} in {where}")


def compare_folders(models: Path, references: Path) -> Iterator[Outcome]:
    paths = sorted(references.glob("*.json"))
    if not paths:
        raise OptionError(f"{references} holds no .json references.")
    files = list(models.rglob("*.*"))
    for path in paths:
        try:
            yield _compare(models, files, path)
        except (OSError, ValueError, KeyError, TypeError, AttributeError) as error:
            raise OptionError(
                f"{path} is not a reference of the documented form: {error!r}"
            ) from None
