"""Both filters against statsmodels, on random systems written as model files."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import norm

import dsgekit as dk
from tests.random_systems import random_case
from tests.support import AUTOREGRESSION, model_from, quarterly


@pytest.mark.parametrize("missing", [False, True])
@pytest.mark.parametrize("seed", range(8))
def test_agrees_with_statsmodels(seed, missing):
    model, data, peer = random_case(np.random.default_rng(seed), missing)
    assert_allclose(model.log_likelihood(data), peer.loglikeobs(), rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("rho", [0.0, 0.5, -0.9, 0.9999, 0.999998])
def test_autoregression_in_closed_form(rho):
    y = np.random.default_rng(0).normal(size=300)
    terms = model_from(AUTOREGRESSION).log_likelihood(quarterly(y=y), {"rho": rho, "sd_e": 0.7})
    first = norm.logpdf(y[0], scale=0.7 / np.sqrt(1 - rho**2))
    assert_allclose(terms, [first, *norm.logpdf(y[1:], rho * y[:-1], 0.7)], rtol=1e-9)


def test_the_fast_filter_stays_accurate_across_the_prior(smets_wouters, us_data):
    """Many later gaps force the general filter, and leave the earlier terms as they are."""
    rng, priors = np.random.default_rng(0), smets_wouters._spec.estimated.priors
    gappy = quarterly(**{name: np.tile(us_data[name], 2) for name in smets_wouters.observables})
    gappy.iloc[len(us_data) :: 2] = np.nan
    for _ in range(25):
        values = {name: float(p.quantile(rng.uniform(0.05, 0.95))) for name, p in priors.items()}
        values[rng.choice(["rho_a", "rho_g", "rho_w", "rho_b"])] = 0.9999
        fast, general = (smets_wouters.log_likelihood(d, values) for d in (us_data, gappy))
        assert_allclose(fast, general[: len(fast)], rtol=1e-7, atol=1e-7)


def test_stochastic_singularity_is_an_error():
    text = "var y x; varexo e; model; y = e; x = 2*y; end; shocks; var e = 1; end; varobs y x;"
    with pytest.raises(dk.DsgekitError, match="singular"):
        model_from(text).log_likelihood(quarterly(y=[1.0, 2], x=[2.0, 3]))
