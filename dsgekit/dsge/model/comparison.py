"""Compares a model's solution or posterior with another program's.

docs/reference/model-checks.md has the format of the references.
"""

import json
import math
import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dsgekit.dsge.model.model import Model, internals_of, load_model
from dsgekit.dsge.model.solution import Solution
from dsgekit.errors import DsgekitError, DsgekitWarning, OptionError, SolutionError


@dataclass(frozen=True)
class Outcome:
    reference: str
    verdict: str  # "matches", "differs", "warned" (differs, and says so), "refused" or "missing"
    detail: str


def _solution_gaps(solution: Solution, reference: dict[str, Any]) -> Iterator[tuple[float, str]]:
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


def _our_name(name: str, model: Model) -> str:
    """Dynare writes 'stderr e' and 'corr e, u'."""
    kind, *names = name.replace(",", " ").split()
    structure = internals_of(model).estimating.structure
    is_moment = kind in ("stderr", "corr") and names and set(names) <= structure.kinds.keys()
    return structure.moment_name(*names) if is_moment else name


def _gap(ours: float, theirs: float | None) -> float:
    """Relative, for values above one. JSON has null for minus infinity."""
    if theirs is None or math.isinf(ours):
        return 0.0 if theirs is None and ours == -math.inf else math.inf
    return abs(ours - theirs) / max(1.0, abs(theirs))


def _posterior_gaps(model: Model, reference: dict[str, Any]) -> Iterator[tuple[float, str]]:
    data = model.load_data()
    if reference.get("observations", len(data)) != len(data):
        yield math.inf, f"the sample: {len(data)} observations, not {reference['observations']}"
        return
    for number, point in enumerate(reference["points"], 1):
        values = {_our_name(name, model): value for name, value in point["parameters"].items()}
        if unshared := values.keys() ^ set(model.priors.index):
            yield math.inf, f"whether {min(unshared)} is estimated"
            return
        ours = {"log_prior": model.log_prior(values)}
        try:
            ours["log_likelihood"] = model.log_likelihood(data, values).sum()
        except SolutionError:
            if point.get("log_posterior", point.get("log_likelihood")) is not None:
                raise
            ours["log_likelihood"] = -math.inf
        ours["log_posterior"] = ours["log_prior"] + ours["log_likelihood"]
        if not ours.keys() & point.keys():
            raise KeyError("log_posterior")
        for name in [name for name in ours if name in point]:
            theirs = -math.inf if point[name] is None else point[name]
            words = f"the {name.replace('_', ' ')} at point {number}"
            yield _gap(ours[name], point[name]), f"{words}: {ours[name]:.10g} against {theirs:.10g}"


def _compare(folder: Path, files: list[Path], path: Path) -> Outcome:
    reference = json.loads(path.read_bytes())
    relative = Path(reference["path"])
    found = [p for p in files if p.parts[-len(relative.parts) :] == relative.parts]
    if not found:
        return Outcome(path.stem, "missing", f"{relative} is not under {folder}")
    # A copy may lie at any depth. One in a folder named as the reference is taken, or the highest.
    file = min(found, key=lambda p: (path.stem not in p.parts, len(p.parts), p))
    gaps: list[tuple[float, str]] = []
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DsgekitWarning)
            model = load_model(file, parameters=reference.get("set"))
            if "points" in reference:
                gaps += _posterior_gaps(model, reference)
            if "points" not in reference or "irf" in reference:
                gaps += _solution_gaps(model.solve(), reference)
    except DsgekitError as error:
        return Outcome(path.stem, "refused", str(error).splitlines()[0])
    gap, where = max((float(np.nan_to_num(gap, nan=np.inf, posinf=np.inf)), at) for gap, at in gaps)
    detail = f"{gap:.1e} in {where}"
    if gap <= reference.get("tolerance", 1e-6):
        return Outcome(path.stem, "matches", detail)
    if (
        said := internals_of(model).estimating.differences_from_dynare()
        if "points" in reference
        else []
    ):
        return Outcome(path.stem, "warned", f"{detail}. {' '.join(said)}")
    return Outcome(path.stem, "differs", detail)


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
