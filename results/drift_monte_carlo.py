"""Bias, RMSE and coverage of the default estimator and its remedies, where the truth is known.

drift_designs.py has the models and designs, and drift_estimators.py the estimators.
"""

import itertools
from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd
from common import ALONE, draw, replicate, save
from drift_designs import DESIGNS, LENGTH, economy
from drift_estimators import DATES, LEVELS, SampleEstimates
from matplotlib.figure import Figure

import dsgekit as dk
from dsgekit.estimation.fat_tails import tail_allowance
from dsgekit.estimation.smoothing_bias import twicing
from dsgekit.estimation.weights import make_weighting
from dsgekit.numerics.jit import Floats

SAMPLES = {"AR(1)": 150, "new_keynesian": 60, "smets_wouters": 30}
WIDTH_SAMPLES = {"new_keynesian": 40, "smets_wouters": 20}
# By model: the design, the samples, and the options beside the default that are really sampled.
SAMPLED = {
    "new_keynesian": ("fast drift", 20, {"memory": 4, "centre": "sample", "bands": "robust"}),
    "smets_wouters": ("no drift", 6, {"memory": 4, "centre": "sample"}),
}
_MIDDLE = DATES.index(98)
# Positions in DATES: two bandwidths from either end; four after the break; around the spike.
_INTERIOR = list(range(2, 13))
_SCORED = {"old break": list(range(7, 13)), "spike": [_MIDDLE]}
_ENDS = [0, len(DATES) - 1]
_BOOTSTRAPS = 200

# By setting: quantiles by (date, level, parameter), with samples in front once they are stacked.
Bands = dict[str, Floats]


def _sample(model: str, design: str, number: int) -> tuple[pd.DataFrame, SampleEstimates]:
    rng = np.random.default_rng([list(SAMPLES).index(model), DESIGNS.index(design), number])
    data = economy(model).simulate(design, rng)
    return data, SampleEstimates(economy(model), data, rng)


def remedies(model: str, design: str, number: int) -> Bands:
    _, sample = _sample(model, design, number)
    bands = {"fixed parameters": sample.bands([sample.fixed] * len(DATES))}
    for centre, memory in itertools.product((False, True), repeat=2):
        path = sample.path(4 if memory else None, sample.prior_spreads if centre else None)
        used = ["memory"] * memory + ["centre"] * centre
        bands[" + ".join(used) or "default"] = sample.bands(list(path.modes.values()))
        bands[" + ".join([*used, "robust"])] = sample.robust_bands(path)
    return bands


def widths(model: str, design: str, number: int) -> Bands:
    """Multiples of the file's prior's spread, and of the fixed posterior's."""
    _, sample = _sample(model, design, number)
    choices = {f"prior x {factor}": factor * sample.prior_spreads for factor in (0.6, 1, 1.5)}
    choices["fixed posterior x 3"] = 3 * np.linalg.norm(sample.fixed.factor, axis=1)
    paths = {name: sample.path(None, own) for name, own in ({"default": None} | choices).items()}
    return {name: sample.bands(list(path.modes.values())) for name, path in paths.items()}


def sampled(model: str, number: int) -> Bands:
    design, _, remedied = SAMPLED[model]
    data, bands = _sample(model, design, number)[0], {}
    for name, options in {"default": {}, "remedies": remedied}.items():
        date = data.index[DATES[_MIDDLE]]
        fit = dk.estimate(
            economy(model).model, data, dates=date, ess=100, seed=number, **options, **ALONE
        )
        bands[name] = fit.summary(LEVELS)[["q05", "q50", "q95"]].to_numpy().T[None]
    return bands


def _stacked(results: Mapping[tuple[str, str, int], Bands], model: str, design: str) -> Bands:
    own = [bands for (*key, _), bands in results.items() if key == [model, design]]
    return {name: np.array([bands[name] for bands in own]) for name in own[0]}


def _by_parameter(bands: Floats, truth: Floats) -> dict[str, Floats]:
    low, middle, high = bands.transpose(2, 0, 1, 3)
    errors = middle - truth
    noise = errors.var(axis=0, ddof=1) / len(errors)
    return {
        "bias": np.sqrt((errors.mean(axis=0) ** 2 - noise).mean(axis=0).clip(0)),
        "RMSE": np.sqrt((errors**2).mean(axis=(0, 1))),
        "width": (high - low).mean(axis=(0, 1)),
        "coverage": ((low < truth) & (truth < high)).mean(axis=(0, 1)),
    }


def _figures(bands: Floats, default: Floats, truth: Floats, sizes: Floats) -> dict[str, float]:
    """Means over the parameters. Bias is in the default's posterior s.d.s; RMSE and width are
    over the default's."""
    own, base = _by_parameter(bands, truth), _by_parameter(default, truth)
    return {
        "bias": np.mean(own["bias"] / base["width"] * 3.29),
        "RMSE": np.mean(own["RMSE"] / base["RMSE"]),
        "width": np.mean(own["width"] / base["width"]),
        "coverage": own["coverage"].mean(),
        "coverage of shock s.d.s": own["coverage"][sizes].mean(),
    }


def score(results: Mapping[tuple[str, str, int], Bands]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Over all parameters, with standard errors from resampling the samples; and by parameter."""
    rows, each, rng = {}, {}, np.random.default_rng(0)
    for model, design in dict.fromkeys(key[:2] for key in results):
        path, stacked = economy(model).path(design).iloc[DATES], _stacked(results, model, design)
        places, sizes = _SCORED.get(design, _INTERIOR), path.columns.str.startswith("sd_")
        truth, default = path.to_numpy()[places], stacked["default"][:, places]
        picks = rng.integers(len(default), size=(_BOOTSTRAPS, len(default)))
        for name, bands in stacked.items():
            own = bands[:, places]
            again = pd.DataFrame([_figures(own[p], default[p], truth, sizes) for p in picks])
            table = each[model, design, name] = pd.DataFrame(
                _by_parameter(own, truth), path.columns
            )
            at_ends = _by_parameter(bands[:, _ENDS], path.to_numpy()[_ENDS])["coverage"]
            rows[model, design, name] = {
                **_figures(own, default, truth, sizes),
                **again.std().add_suffix(" s.e."),
                "lowest coverage": table["coverage"].min(),
                "of": table["coverage"].idxmin(),
                "coverage at the ends": at_ends.mean(),
            }
    names = ["model", "design", "setting"]
    summary = pd.DataFrame.from_dict(rows, "index").rename_axis(names)
    return summary, pd.concat(each, names=[*names, "parameter"])


def against_the_sampler(laplace: Mapping[tuple[str, str, int], Bands]) -> pd.DataFrame:
    """Coverage and width at the middle date of the same samples."""
    tasks = {
        (model, design, -1 - k): partial(sampled, model, k)
        for model, (design, count, _) in SAMPLED.items()
        for k in range(count)
    }
    results, rows = replicate(__file__, tasks), {}
    for model, (design, count, options) in SAMPLED.items():
        truth = economy(model).path(design).to_numpy()[[DATES[_MIDDLE]]]
        settings = {
            "default": "default",
            "remedies": "memory + centre" + " + robust" * ("bands" in options),
        }
        for name, setting in settings.items():
            theirs = _by_parameter(_stacked(results, model, design)[name], truth)
            ours = _by_parameter(
                _stacked(laplace, model, design)[setting][:count, [_MIDDLE]], truth
            )
            rows[model, design, setting] = {
                "samples": count,
                "sampled coverage": theirs["coverage"].mean(),
                "Laplace coverage": ours["coverage"].mean(),
                "sampled over Laplace width": np.mean(theirs["width"] / ours["width"]),
            }
    return pd.DataFrame.from_dict(rows, "index").rename_axis(["model", "design", "setting"])


def shorter_bandwidth(samples: int = 1000) -> pd.DataFrame:
    """An AR(1) by weighted least squares: robust bands, against a third of the bandwidth for the
    s.d., which then also weighs the persistence's regression."""
    usual, short = (make_weighting(LENGTH, bandwidth=LENGTH**0.5 / k) for k in (1, 3))
    t, inner, rng = np.arange(LENGTH), slice(28, -28), np.random.default_rng(0)
    wide, narrow = usual.matrix(range(LENGTH)), short.matrix(range(LENGTH))
    twice = [twicing(usual, date) for date in range(LENGTH)]
    again = np.array([[own.shares.get(k, 0.0) for k in t] for own in twice])
    ratios, wave, rows = np.array([own.variance_ratio for own in twice]), np.sin(t * np.pi / 50), {}

    def robust(estimate: Floats, variance: Floats, extra: float = 0.0) -> tuple[Floats, Floats]:
        correction = estimate - again @ estimate
        return estimate + correction, ratios * variance + correction**2 + extra

    designs = {"no drift": (0, 0), "t(5) shocks": (0, 0), "fast": (0.2, 0.3), "violent": (0.3, 0.5)}
    for design, (slope, size) in designs.items():
        truth, found = np.array([0.5 + slope * wave, size * wave]), []
        for _ in range(samples):
            y = rng.standard_t(5, 201) * 0.6**0.5 if "t(5)" in design else rng.normal(size=201)
            for k in t:
                y[k + 1] = truth[0, k] * y[k] + np.exp(truth[1, k]) * y[k + 1]
            x, y, counts = y[:-1], y[1:], wide.sum(axis=1) - 2
            rho = wide @ (x * y) / (wide @ x**2)
            variance = (wide @ y**2 - rho**2 * (wide @ x**2)) / counts
            tails = tail_allowance((y - rho * x)[:, None], usual, twice[100].observations)
            local = narrow @ (y - rho * x) ** 2 / (narrow.sum(axis=1) - 1)
            information = wide @ (x**2 / local)
            found.append(
                [
                    robust(rho, variance / (wide @ x**2)),
                    robust(np.log(variance) / 2 + tails.shift, 0.5 / counts, tails.variance[0]),
                    robust(wide @ (x * y / local) / information, 1 / information),
                    (np.log(local) / 2, 0.5 / (narrow.sum(axis=1) - 1)),
                ]
            )
        estimates, variances = np.array(found).transpose(2, 1, 0, 3)[..., inner]
        errors = estimates - np.tile(truth, (2, 1))[:, None, inner]
        for k, key in enumerate(itertools.product(["robust", "a third"], ["rho", "log s.d."])):
            covered = (errors[k] ** 2 < 1.645**2 * variances[k]).mean(axis=1)
            rows[design, *key] = {
                "RMSE": np.sqrt(np.mean(errors[k] ** 2)),
                "coverage": covered.mean(),
                "coverage s.e.": covered.std() / samples**0.5,
            }
    return pd.DataFrame.from_dict(rows, "index").rename_axis(["design", "setting", "parameter"])


def coverage_figure(summary: pd.DataFrame) -> Figure:
    figure = Figure((12, 4), layout="constrained")
    shown = ["default", "memory", "centre", "robust", "memory + centre + robust"]
    for axis, model in zip(figure.subplots(1, 3, sharey=True), SAMPLES, strict=True):
        for k, setting in enumerate(shown):
            own = summary.xs((model, setting), level=("model", "setting"))
            places = np.arange(len(own)) + 0.13 * (k - 2)
            axis.errorbar(
                places, own["coverage"], 2 * own["coverage s.e."], fmt="o", ms=4, label=setting
            )
        axis.axhspan(0.85, 0.95, color="0.92", zorder=0)
        axis.set_xticks(range(len(own)), own.index, rotation=30, ha="right")
        axis.set_title(model)
    figure.axes[0].set_ylabel("coverage of 90% bands, ± 2 s.e.")
    figure.legend(*axis.get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


if __name__ == "__main__":
    studied = replicate(
        __file__,
        {
            (model, design, k): partial(remedies, model, design, k)
            for model, count in SAMPLES.items()
            for design in DESIGNS
            if design != "spike" or model == "AR(1)"
            for k in range(count)
        },
    )
    overall, detailed = score(studied)
    save(overall, __file__, "remedies")
    save(detailed, __file__, "by_parameter")
    draw(coverage_figure(overall), __file__, "coverage")
    # The width is chosen on other samples than those on which it is judged.
    tried = replicate(
        __file__,
        {
            (model, design, k): partial(widths, model, design, k)
            for model, count in WIDTH_SAMPLES.items()
            for design in ("no drift", "fast drift")
            for k in range(1000, 1000 + count)
        },
    )
    save(score(tried)[0], __file__, "widths")
    save(shorter_bandwidth(), __file__, "shorter_bandwidth")
    save(against_the_sampler(studied), __file__, "against_the_sampler")
