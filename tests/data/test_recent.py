"""The set us_recent, and the Smets-Wouters observables from FRED-QD."""

from math import log

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dsgekit as dk
from tests.support import shared


def test_us_recent_is_rebuilt_from_the_monthly_series():
    bundled = dk.load_data("us_recent")
    assert bundled.index.equals(pd.period_range("1964Q1", "2026Q2", freq="Q"))
    assert bundled.notna().all(axis=None)
    with (
        pytest.warns(dk.DsgekitWarning, match="'GDPC1', there is one value a quarter"),
        pytest.warns(dk.DsgekitWarning, match="2025Q4 is the mean of 2025-11 and 2025-12"),
    ):
        rebuilt = dk.build_data("us_recent")
    pd.testing.assert_frame_equal(rebuilt, bundled, rtol=0, atol=1e-6)


def test_us_recent_against_the_monthly_figures():
    # The labour force of 2025Q4 rests on November and December.
    population = {
        "2025Q4": log((171541 + 171495) / 2 / ((161003 + 160629 + 160745) / 3)) / 20,
        "2026Q2": log((169995 + 170078 + 169358) / (160799 + 160806 + 161202)) / 20,
    }
    expected = {
        "2025Q4": {
            "dy_obs": 100 * (log(24055.749 / 24026.834) - population["2025Q4"]),
            "infl_obs": 100 * log((127.871 + 128.152 + 128.576) / (126.96 + 127.293 + 127.625)),
            "r_obs": (4.09 + 3.88 + 3.72) / 12,
            "unemployment": (4.5 + 4.4) / 2,
        },
        "2026Q2": {
            "dy_obs": 100 * (log(24269.613 / 24180.419) - population["2026Q2"]),
            "infl_obs": 100 * log((130.946 + 131.576 + 131.454) / (129.023 + 129.539 + 130.403)),
            "r_obs": (3.64 + 3.63 + 3.63) / 12,
            "unemployment": (4.3 + 4.3 + 4.2) / 3,
        },
    }
    data = dk.load_data("us_recent")
    for date, values in expected.items():
        assert data.loc[date].to_dict() == pytest.approx(values, abs=1e-6)


def test_us_recent_against_the_older_sets():
    new = dk.load_data("us_recent").loc[:"2022Q2"]
    old = dk.load_data(["us_macro", "us_monetary"]).loc[new.index]
    least = {"dy_obs": 0.98, "infl_obs": 0.91, "r_obs": 0.9999, "unemployment": 0.9999}
    for name, correlation in least.items():
        assert new[name].corr(old[name]) > correlation
        assert new[name].mean() == pytest.approx(old[name].mean(), abs=0.03)
        assert new[name].std() == pytest.approx(old[name].std(), rel=0.12)
    assert set(dk.load_model("new_keynesian").observables) < set(new)


def test_fred_qd_of_an_invented_economy(tmp_path):
    """The file's series are made from the observables, which the recipe must find again."""
    dates = pd.period_range("1959Q1", "2006Q4", freq="Q")
    rng = np.random.default_rng(1)
    names = list(dk.load_data("us_macro"))
    truth = pd.DataFrame(rng.normal(0.5, 0.5, (len(dates), 7)), dates, names)
    truth["l_obs"] -= truth.loc["1966Q1":"2004Q4", "l_obs"].mean()
    level = np.exp(truth.cumsum() / 100)
    people, consumer_prices, investment_prices, productivity = 100 * np.exp(
        rng.normal(0.003, 0.004, (4, len(dates))).cumsum(axis=1)
    )
    unemployed, participating = rng.uniform([0.03, 0.58], [0.1, 0.67], (len(dates), 2)).T
    prices = 20 * level["infl_obs"]
    table = pd.DataFrame(
        {
            "GDPC1": level["dy_obs"] * people,
            "PCECC96": level["dc_obs"] * people * prices / consumer_prices,
            "FPIx": level["di_obs"] * people * prices / investment_prices,
            "CE16OV": people * participating * (1 - unemployed),
            "CIVPART": 100 * participating,
            "UNRATE": 100 * unemployed,
            "HOANBS": np.exp(truth["l_obs"] / 100) * people,
            "PCECTPI": consumer_prices,
            "GDPCTPI": prices,
            "GPDICTPI": investment_prices,
            "OPHNFB": productivity,
            "ULCNFB": level["dw_obs"] * prices / productivity,
            "FEDFUNDS": 4 * truth["r_obs"],
            "S&P 500": 1.0,
        }
    )
    # The productivity release comes after FRED-QD's.
    table.loc["2006Q4", ["HOANBS", "OPHNFB", "ULCNFB"]] = np.nan
    truth.loc["2006Q4", ["dw_obs", "l_obs"]] = np.nan
    table.index = pd.Index([f"{date.month}/1/{date.year}" for date in dates], name="sasdate")
    header, body = table.to_csv(lineterminator="\n").split("\n", 1)
    codes = f"factors{',1' * table.shape[1]}\ntransform{',5' * table.shape[1]}"
    (tmp_path / "fred_qd.csv").write_text(f"{header}\n{codes}\n{body}")
    data = dk.build_data("us_macro_fred_qd", tmp_path / "fred_qd.csv")
    assert list(data) == names and data.index.equals(dates[1:])
    assert_allclose(data, truth.iloc[1:], rtol=0, atol=1e-9)


@pytest.mark.parametrize(("file", "last"), [("fred_qd", "2024Q4"), ("fred_qd_2026", "2025Q4")])
def test_fred_qd_as_downloaded(file, last):
    data = dk.build_data("us_macro_fred_qd", shared(f"data/outside/{file}.csv"))
    assert data.index.equals(pd.period_range("1959Q2", last, freq="Q"))
    assert data.iloc[:-1].notna().all(axis=None)
    new, old = data.loc[:"2019Q4"], dk.load_data("us_macro").loc["1959Q2":"2019Q4"]
    correlations = new.corrwith(old)
    assert correlations.pop("l_obs") > 0.91 and correlations.min() > 0.98
    assert (new - old).mean().drop("l_obs").abs().max() < 0.01
