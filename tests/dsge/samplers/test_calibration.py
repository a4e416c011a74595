"""Simulation-based calibration of the whole default sampler (Talts et al., 2018).

If parameters are drawn from the prior and data from the model, the truth's rank among the draws of
a right posterior is uniform. The model has no dynamics and the kernel is flat, so each date's
quasi-posterior is the true posterior of its window.
"""

import warnings

import numpy as np
import pytest
from scipy import stats

from tests.support import estimate, model_from, quarterly

# y tells only a^2, so there are two modes, whose weights and shapes x sets. The solution is unique
# only where phi + 0.2*a > 1, which cuts off a third of the prior.
MODEL = """
var y x p; varexo e u v; parameters a b phi;
model(linear);
    y = a^2 + e;
    x = 0.15*a + b*exp(a/2) + u;
    (phi + 0.2*a)*p = p(+1) + v;
end;
shocks; var e; stderr 0.4; var u; stderr 1; var v; stderr 1; end;
varobs y x p;
estimated_params; a, normal_pdf, 0.2, 1; b, normal_pdf, 0, 0.3; phi, gamma_pdf, 1.1, 0.3; end;
"""
DATES, WINDOW = 36, 8
PLACES = [0, 13, 22, 35]
QUANTITIES = ["a", "b", "phi", "a^2", "depth", "log likelihood"]


def _truth(rng):
    while True:
        a, b, phi = rng.normal(0.2, 1), rng.normal(0, 0.3), rng.gamma((1.1 / 0.3) ** 2, 0.09 / 1.1)
        if phi + 0.2 * a > 1:
            return np.array([a, b, phi])


def _means_and_sds(points):
    a, b, phi = points.T
    means = np.array([a**2, 0.15 * a + b * np.exp(a / 2), 0 * a])
    return means.T, np.array([0.4 + 0 * a, 1 + 0 * a, 1 / (phi + 0.2 * a)]).T


def _quantities(points, window):
    (a, b, phi), (means, sds) = points.T, _means_and_sds(points)
    likelihood = stats.norm.logpdf(window[:, None], means, sds).sum(axis=(0, 2))
    return np.array([a, b, phi, a**2, phi + 0.2 * a, likelihood])


def _ranks(seeds):
    """By (replication, date, quantity), as shares; and the share of dates that had two modes."""
    model, ranks, bimodal = model_from(MODEL), [], []
    for seed in seeds:
        rng = np.random.default_rng([7, seed])
        truth = _truth(rng)[None]
        means, sds = _means_and_sds(truth)
        series = means + sds * rng.normal(size=(DATES, 3))
        data = quarterly(**dict(zip("yxp", series.T, strict=True)))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # no replication may be dropped, whatever it says
            options = {"kernel": "flat", "bandwidth": WINDOW, "ess": 100, "chains": 2}
            posterior = estimate(model, data, seed=seed, **options).posterior
        ranks.append([])
        for place in PLACES:
            draws = posterior.isel(date=place)[["a", "b", "phi"]].to_array().to_numpy()
            draws = draws.reshape(3, -1).T
            window = series[max(place - WINDOW, 0) : place + WINDOW + 1]
            ranks[-1].append((_quantities(draws, window) < _quantities(truth, window)).mean(axis=1))
            in_valley = (np.abs(draws[:, 0]) < 0.2).mean()
            bimodal.append(in_valley < 0.01 and 0.1 < (draws[:, 0] > 0).mean() < 0.9)
    return np.array(ranks), np.mean(bimodal)


def _p_values(ranks):
    """Each date and quantity on its own, since the replications alone are independent."""
    return stats.kstest(ranks, "uniform", axis=0).pvalue


def test_ranks_are_uniform():
    ranks, _ = _ranks(range(8))
    assert _p_values(ranks).min() > 0.01 / ranks[0].size


@pytest.mark.slow
@pytest.mark.parametrize("with_surrogate", [False, True])
def test_ranks_are_uniform_over_many_replications(with_surrogate, monkeypatch):
    if with_surrogate:
        monkeypatch.setattr("dsgekit.dsge.samplers.tuning.WORK_WORTH_A_SURROGATE", 0)
        monkeypatch.setattr("dsgekit.dsge.samplers.tuning.TRAINING_STEPS", 150)
    ranks, bimodal = _ranks(range(200))
    p_values, covered = _p_values(ranks), (np.abs(ranks - 0.5) < 0.45).mean(axis=(0, 1))
    print(f"two modes at {bimodal:.0%} of dates; lowest p-value {p_values.min():.3f}")
    print("90% bands cover", dict(zip(QUANTITIES, covered.round(3).tolist(), strict=True)))
    assert bimodal > 0.3
    assert p_values.min() > 0.01 / p_values.size
    assert (np.abs(covered - 0.9) < 3 * np.sqrt(0.09 / len(ranks))).all()
