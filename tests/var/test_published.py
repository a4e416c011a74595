"""Quick versions of what results/ runs in full."""

import local_var_monte_carlo as monte_carlo
import pytest

import dsgekit as dk
from tests.support import estimate


@pytest.mark.parametrize("design", ["I", "II", "III", "IV"])
def test_the_thesiss_monte_carlo(design):
    results = monte_carlo.errors_and_coverage(design, "drifting", 500, range(20))
    _, rmse, coverage, *_ = monte_carlo.figures(results)
    assert rmse == pytest.approx(monte_carlo.THESIS[design, "drifting"][1][1], rel=0.15)
    assert 0.91 < coverage < 0.98


def test_us_inflation_and_policy_peak_when_they_should():
    data = dk.load_data("us_monetary").loc["1954Q3":"2015Q3"]
    fit = estimate(dk.var.Local(stable=True), data, dates="::4", draws=100)
    core, volatility = (
        path.sel(quantile=0.5).to_pandas() for path in (fit.local_mean(), fit.volatility())
    )
    assert 1970 <= core["inflation"].idxmax().year <= 1979
    assert 1979 <= volatility["tbill"].idxmax().year <= 1982
