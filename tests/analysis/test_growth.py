import numpy as np
import pytest
from numpy.testing import assert_allclose

import dsgekit as dk
from dsgekit.analysis.growth import growth_rates

# Output is y times a random walk. The price level has a unit root, and so has the trend.
MODEL = """
var y z infl r p trend percent gross yearly annualised infl_again level;
varexo e_y e_z;
parameters rho;
rho = 0.9;
model;
    log(y/2) = rho*log(y(-1)/2) + e_y;
    z = 0.5*z(-1) + e_z;
    infl = 0.3*log(y/2) + z;
    r = 1.5*infl;
    p = p(-1) + infl;
    trend = trend(-1) + z;
    percent = 100*(log(y/y(-1)) + z) + 0.4;
    gross = 1.004*exp(z)*y/y(-1);
    yearly = 100*log(y/y(-4));
    annualised = 400*log(y/y(-1));
    infl_again = p - p(-1);
    level = 100*(log(y/2) + trend);
end;
steady_state_model;
    y = 2; percent = 0.4; gross = 1.004;
end;
shocks; var e_y; stderr 0.01; var e_z; stderr 0.02; end;
"""


@pytest.fixture(scope="module")
def solution(tmp_path_factory):
    path = tmp_path_factory.mktemp("growth") / "trend.mod"
    path.write_text(MODEL)
    return dk.load_model(path).solve()


def test_growth_rates_are_told_from_inflation_and_from_yearly_changes(solution):
    system = solution._system
    found = growth_rates(system, system.variables)
    assert list(found) == ["percent", "gross", "annualised"]
    for name, factor in [("percent", 100), ("gross", 1.004), ("annualised", 400)]:
        assert np.isclose(found[name].log_factors, factor).any()
    assert not np.isclose(found["annualised"].log_factors, 100).any()


def test_the_cumulated_rate_is_the_level_with_its_trend(solution):
    irf, h = solution.irf(cumulative=["percent"]), np.arange(20)
    assert_allclose(irf.sel(variable="percent"), [0.9**h, 4 * (1 - 0.5 ** (h + 1))])
    assert_allclose(irf.sel(variable="percent"), irf.sel(variable="level"))
    assert not irf.sel(variable="y", shock="e_z").any()


def test_a_model_whose_only_shock_moves_the_trend(tmp_path):
    (path := tmp_path / "solow.mod").write_text(
        """var k y z dy; varexo e;
        model(linear);
            z = 0.3*z(-1) + e;
            y = 0.36*(k(-1) - z);
            k = 0.9*(k(-1) - z) + 0.1*y;
            dy = y - y(-1) + z;
        end;"""
    )
    system = dk.load_model(path).solve()._system
    found = growth_rates(system, system.variables)
    assert list(found) == ["dy"]
    assert np.isclose(found["dy"].factors, 1).any()
