import numpy as np
import pytest

from dsgekit.dsge.estimator.prior_limits import limit_warnings
from dsgekit.dsge.priors import make_prior


@pytest.mark.parametrize(
    ("name", "upper", "count"), [("corr_e_u", 1, 0), ("corr_e_u", 0.9, 1), ("rho", 1, 1)]
)
def test_only_a_correlations_own_limits_cut_nothing_off(name, upper, count):
    prior = make_prior(name, "normal", (0, 0.4), bounds=(-1, upper))
    draws = upper - np.random.default_rng(1).exponential(0.05, (1000, 1))
    assert len(list(limit_warnings([(1, {name: prior}, draws)], False))) == count
