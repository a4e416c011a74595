"""The thesis's Gibbs samplers. They have no joint distribution, so each is set against its
algorithm written out in full, with a dense factor at every date."""

import numpy as np
import pytest
from arviz_stats.base import array_stats
from numpy.testing import assert_allclose
from scipy import stats

from dsgekit.estimation import diagnostics
from dsgekit.var import Local, Minnesota, NormalWishart
from dsgekit.var.draws import is_stable
from dsgekit.var.gibbs.diagnostics import convergence_statistics
from tests.support import estimate, normal_weights, open_run
from tests.var.support import COVARIANCE, B, pooled, regression, simulate

SAMPLERS = {
    "Algorithm 1": {"drifting_covariance": False},
    "Algorithm 2": {"drifting_mean": False},
    "Algorithm 3": {"drifting_mean": ["a"], "drifting_covariance": False},
    "Algorithm 4": {"drifting_mean": ["a"]},
    "structural": {"drifting_mean": ["a"], "structural": True},
}
LENGTH, DATE = 16, 5
DATA = simulate(LENGTH, np.random.default_rng(0), constant=0.3)
MEAN, PRECISION, SCALE, DOF = 0.1, 2.0, 1.5, 6
PRIOR = NormalWishart(mean=MEAN, precision=PRECISION, scale=SCALE, dof=DOF)


def _normal_given(x, y, precisions, weights, rng):
    """Equation (22)."""
    base = np.eye(2 * x.shape[1]) * PRECISION * (DOF - 3) / SCALE
    design = np.einsum("ij,tk->tijk", np.eye(2), x).reshape(len(x), 2, -1)
    weighted = weights[:, None, None] * design.mT @ precisions
    variance = np.linalg.inv(base + (weighted @ design).sum(axis=0))
    mean = variance @ (base.diagonal() * MEAN + (weighted @ y[..., None]).sum(axis=0)[:, 0])
    return (mean + np.linalg.cholesky(variance) @ rng.normal(size=len(mean))).reshape(2, -1)


def _normal_wishart(x, y, weights, rng):
    """Equation (19)."""
    kappa, start = (
        PRECISION * np.eye(x.shape[1]) + x.T * weights @ x,
        np.full((x.shape[1], 2), MEAN),
    )
    mean = np.linalg.solve(kappa, x.T * weights @ y + PRECISION * start)
    scale = (
        SCALE * np.eye(2) + y.T * weights @ y + PRECISION * start.T @ start - mean.T @ kappa @ mean
    )
    covariance = stats.invwishart.rvs(DOF + weights.sum(), scale, random_state=rng)
    noise = np.linalg.cholesky(np.linalg.inv(kappa)) @ rng.normal(size=mean.shape)
    return (mean + noise @ np.linalg.cholesky(covariance).T).T, covariance


def _structural(errors, variances, weights, rng):
    """Equation (30), and then the variances."""
    precision = 1 / 10 + weights @ (errors[:, 0] ** 2 / variances[:, 1])
    impact = rng.normal(
        -weights @ (errors.prod(axis=1) / variances[:, 1]) / precision, precision**-0.5
    )
    shocks = np.c_[errors[:, 0], errors[:, 1] + impact * errors[:, 0]]
    variances = (SCALE + weights @ shocks**2) / rng.chisquare(
        DOF - 1 + weights.sum(axis=1), (2, LENGTH)
    ).T
    lower = np.eye(2) - impact[:, None, None] * np.eye(2, k=-1)
    return variances, lower * variances[:, None] @ lower.mT


def _written_out(name, sweeps, rng):
    x, y = regression(DATA)
    count = {"Algorithm 1": 3, "Algorithm 2": 0}.get(name, 1)
    x, z, ones = x[:, :count], x[:, count:], np.ones(LENGTH)
    weights = np.array([normal_weights(LENGTH, date) for date in range(LENGTH)])
    constant, covariances, variances = (
        np.zeros((2, 3 - count)),
        np.tile(np.eye(2), (LENGTH, 1, 1)),
        np.ones((LENGTH, 2)),
    )
    for _ in range(sweeps):
        rest = y - z @ constant.T
        if name in ("Algorithm 2", "Algorithm 4"):
            drifting, covariances = map(
                np.array, zip(*(_normal_wishart(x, rest, w, rng) for w in weights), strict=True)
            )
        else:
            drifting = np.array(
                [_normal_given(x, rest, np.linalg.inv(covariances), w, rng) for w in weights]
            )
        rest = y - (drifting @ x[..., None])[..., 0]
        if name in ("Algorithm 1", "Algorithm 3"):
            constant, covariances[:] = _normal_wishart(z, rest, ones, rng)
        else:
            constant = _normal_given(z, rest, np.linalg.inv(covariances), ones, rng)
        if name == "structural":
            variances, covariances = _structural(rest - z @ constant.T, variances, weights, rng)
        yield np.r_[np.c_[drifting[DATE], constant].ravel(), covariances[DATE][np.tril_indices(2)]]


@pytest.mark.parametrize("sweeps", [600, pytest.param(6000, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", SAMPLERS)
def test_against_the_algorithm_written_out(name, sweeps):
    fit = estimate(Local(1, prior=PRIOR, **SAMPLERS[name]), DATA, chains=1, draws=2 * sweeps)
    assert name in repr(fit)
    ours = fit._estimates.chains(fit.dates[DATE])
    theirs = np.array(list(_written_out(name, sweeps, np.random.default_rng(1))))[None, 20:]
    for measure in (lambda x: x, lambda x: np.abs(x - ours.mean(axis=(0, 1)))):
        gap = measure(ours).mean(axis=(0, 1)) - measure(theirs).mean(axis=(0, 1))
        assert (
            np.abs(
                gap / np.hypot(*(diagnostics.standard_error(measure(x)) for x in (ours, theirs)))
            ).max()
            < 4
        )


@pytest.mark.parametrize("name", SAMPLERS)
def test_constant_parts_are_constant_and_stable_draws_stable(name):
    data = simulate(40, np.random.default_rng(0), np.eye(2) * 0.97)
    fit = estimate(Local(1, stable=True, **SAMPLERS[name]), data, chains=2, draws=20, warmup=10)
    moves = (fit.mean.max() - fit.mean.min() > 1e-10).to_numpy()
    assert moves[0] == (name != "Algorithm 2") and moves[1] == moves[2] == (name == "Algorithm 1")
    assert moves[-1] == SAMPLERS[name].get("drifting_covariance", True)
    assert is_stable(pooled(fit.posterior["coefficients"]).reshape(-1, 2, 3), 1).all()
    assert 0.01 < fit.diagnostics()["rejected_explosive"].max() < 1


@pytest.mark.parametrize(("part", "moving"), [("impact", [0, 1, 0]), ("volatility", [1, 0, 1])])
def test_one_part_of_the_structural_form_drifts(part, moving):
    model = Local(1, structural=True, drifting_mean=False, drifting_covariance=part)
    root = np.linalg.cholesky(
        estimate(model, DATA, draws=4, chains=1).posterior["covariance"][:, 0, 0]
    )
    parts = [root[:, 0, 0], root[:, 1, 0] / root[:, 0, 0], root[:, 1, 1]]
    assert (np.ptp(parts, axis=1) > 1e-9).tolist() == moving


def test_diagnostics_agree_with_arviz():
    rng = np.random.default_rng(0)
    draws = rng.normal(size=(4, 1000, 5))
    for t in range(1, 1000):
        draws[:, t] += np.array([0, 0.5, 0.9, -0.3, 0.5]) * draws[:, t - 1]
    draws[0, :300, 4] += 1
    draws[..., 1] = draws[..., 1].round()
    ours = convergence_statistics(draws)
    chains = np.moveaxis(draws, 2, 0)
    assert_allclose(ours["ess_bulk"], array_stats.ess(chains, method="bulk"), rtol=1e-6)
    assert_allclose(ours["r_hat"], array_stats.rhat(chains, method="rank"), rtol=1e-6)
    assert_allclose(ours["mcse_mean"], array_stats.mcse(chains, method="mean"), rtol=1e-6)
    assert_allclose(ours["inefficiency"][[0, 2]], [1, 19], rtol=0.25)
    assert ours["geweke"][4] > 2 and np.std(
        convergence_statistics(rng.normal(size=(2, 300, 500)))["geweke"]
    ) == pytest.approx(1, abs=0.12)


def _errors_and_coverage(name, length, seed):
    """On data from the sampler's own model, at nine dates: by (date, parameter)."""
    wave, switches = np.sin(2 * np.pi * np.arange(length) / length)[:, None, None], SAMPLERS[name]
    drifts = {"Algorithm 1": np.ones(2), "Algorithm 2": np.zeros(2)}.get(name, np.array([1, 0]))
    slopes = 0.7 * B + 0.15 * wave * drifts
    covariance = COVARIANCE * np.exp(0.5 * wave * switches.get("drifting_covariance", True))
    data = simulate(length, np.random.default_rng(seed), slopes, covariance)
    model = Local(1, intercept=False, prior=Minnesota(1.0, own_lag=0), **switches)
    fit, places = (
        estimate(model, data, chains=1, draws=200, warmup=20, seed=seed),
        np.arange(1, 10) * length // 10,
    )
    truth = np.c_[slopes.reshape(-1, 4), covariance[:, [0, 1, 1], [0, 0, 1]]][places]
    points = np.array([fit._estimates.points(date, 200) for date in fit.dates[places]])
    low, high = np.quantile(points, [0.025, 0.975], axis=1)
    errors = (points.mean(axis=1) - truth) / np.where(np.arange(7) < 4, 1, truth)
    return errors, (low < truth) & (truth < high)


@pytest.mark.parametrize("samples", [3, pytest.param(80, marks=pytest.mark.slow)])
@pytest.mark.parametrize("name", SAMPLERS)
def test_errors_shrink_with_the_sample(name, samples):
    sizes = []
    for length in (100, 800):
        errors, covered = map(
            np.array,
            zip(*(_errors_and_coverage(name, length, s) for s in range(samples)), strict=True),
        )
        parts = [(errors[..., own], covered[..., own]) for own in (slice(4), [4, 6])]
        sizes.append([np.sqrt(np.mean(e**2)) for e, _ in parts])
        print(
            name,
            length,
            *(
                f"{e.mean():.3f} | {np.sqrt(np.mean(e**2)):.3f} | {c.mean():.2f} |"
                for e, c in parts
            ),
        )
    assert (np.array(sizes[1]) < np.array(sizes[0])).all()


@pytest.mark.slow
def test_algorithm_1_understates_the_variance_where_regressors_are_many():
    for shrinkage in (100.0, 0.2):
        ratios = []
        for size, lags in ((2, 1), (3, 2), (17, 1)):
            model = Local(lags, drifting_covariance=False, prior=Minnesota(shrinkage, own_lag=0))
            samples = (
                simulate(200, np.random.default_rng(s), 0.3 * np.eye(size), np.eye(size))
                for s in range(20)
            )
            fits = (estimate(model, data, chains=1, draws=50, warmup=20) for data in samples)
            ratios.append(
                np.mean(
                    [(f.volatility(dates="1960Q1", quantiles="draws") ** 2).mean() for f in fits]
                )
            )
        print(f"shrinkage {shrinkage}: with 3, 7 and 18 regressors {np.round(ratios, 3)}")
        assert ratios[2] < ratios[0] < 1.02


def test_a_crowded_regression_with_a_constant_covariance_warns():
    data = simulate(60, np.random.default_rng(0))
    for lags, warned in ((1, False), (3, True)):
        fit = estimate(Local(lags, drifting_covariance=False), data, chains=1, draws=4, warmup=0)
        assert (
            "understates the constant variances" in str(fit._estimates.warning_messages())
        ) == warned


def test_a_longer_run_keeps_the_draws_of_a_shorter_one(tmp_path):
    for name in ("Algorithm 4", "structural"):
        model, options = (
            Local(1, **SAMPLERS[name]),
            {"chains": 2, "warmup": 5, "out": tmp_path / name},
        )
        short = estimate(model, DATA, draws=6, **options)
        kept = short._estimates.stored(
            "constant" if "4" in name else "impact", short.dates[2], np.arange(6)
        )
        estimate(model, DATA, draws=9, **options)
        longer = open_run(tmp_path / name)
        assert (
            longer._estimates.stored(
                "constant" if "4" in name else "impact", short.dates[2], np.arange(6)
            )
            == kept
        ).all()
        assert longer.posterior.equals(estimate(model, DATA, draws=9, chains=2, warmup=5).posterior)
