import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import dsgekit as dk
from tests.support import quarterly, shared


def test_us_macro_is_rebuilt_from_the_levels():
    bundled, rebuilt = dk.load_data("us_macro"), dk.build_data("us_macro")
    assert rebuilt.loc[:"2022Q2"].index.equals(bundled.index)
    # The levels are stored with seven digits, and the growth rates are a hundred times their logs.
    assert_allclose(rebuilt.loc[:"2022Q2", bundled.columns], bundled, rtol=0, atol=1e-4)


def test_the_spread_comes_from_a_monthly_download(tmp_path):
    months = pd.date_range("1990-01-01", periods=6, freq="MS")
    pd.DataFrame({"observation_date": months, "BAA10YM": [1, 2, 3, 4, 4, 4]}).to_csv(
        tmp_path / "b.csv", index=False
    )
    data = dk.build_data("us_financial", tmp_path / "b.csv")
    assert data["spr_obs"].dropna().to_dict() == {pd.Period("1990Q1"): 0.5, pd.Period("1990Q2"): 1}
    assert list(data) == list(dk.load_model("financial_frictions").observables)


def test_the_cpi_observables_are_those_built_from_the_levels():
    data = dk.build_data("us_financial_cpi", quarterly(BAA10YM=[2.0, 3.0])).loc["1960Q1":"2022Q2"]
    levels, panel = dk.load_data("us_levels"), dk.load_data("us_panel")
    per_head = {"dc_obs": panel["PCECC96"], "di_obs": levels["FPI"] / panel["CPIAUCSL"]}
    for name, series in per_head.items():
        growth = 100 * np.log(series / levels["CNP16OV"]).diff()
        assert_allclose(data[name], growth[data.index], rtol=0, atol=1e-3)
    assert list(data) == list(dk.load_model("financial_frictions").observables)


def test_uk_observables():
    data = dk.build_data("uk_compass", shared("data/outside/uk_levels.csv"))
    assert list(data) == list(dk.load_model("compass").observables)
    gaps = data.isna().sum()
    assert gaps[gaps > 0].to_dict() == {"dlnikkp": 41, "dlneer": 11, "dlnpxfdef": 101}
    assert data["dlncpisa"].groupby(data.index.quarter).mean().std() < 1e-12


@pytest.mark.parametrize(
    ("formula", "expected"),
    [
        ("-x^2/2 + 1", [0.5, -1, -7, -31]),
        ("diff(log(X), 2)/log(2)", [np.nan, np.nan, 2, 2]),
        ("demean(x, '1980Q1:1980Q2') + lag(x, -1)*0", [-0.5, 0.5, 2.5, np.nan]),
        ("mask(either(absent, 'odd name'), '1980Q2')", [1, np.nan, 1, 1]),
    ],
)
def test_formulas(formula, expected):
    raw = quarterly(x=[1.0, 2, 4, 8], **{"odd name": 1.0})
    assert_allclose(dk.build_data({"sample": ":", "series": {"y": formula}}, raw)["y"], expected)


@pytest.mark.parametrize(
    ("formula", "words"),
    [
        ("log(x - 2)", "log of 'x' is undefined at 1980Q1"),
        ("1/(x - 2)", "no finite value at 1980Q2"),
        ("xx", "no series 'xx'. Did you mean 'x'"),
        ("dif(x)", "Did you mean 'diff'"),
        ("x +* 2", "syntax error at character 4"),
        ("lag(x, 0.5)", "whole number"),
        ("__import__('os')", "no function"),
    ],
)
def test_mistakes(formula, words):
    with pytest.raises(dk.DsgekitError, match=words):
        dk.build_data({"series": {"y": formula}}, quarterly(x=[1.0, 2]))


def test_names_stay_text_in_saved_tables(tmp_path):
    table = pd.DataFrame({"=cmd()": [-1.5], r"\input{x}_%": ["@a"]}, pd.Index(["+1"], name="row"))
    dk.save_table(table, tmp_path / "t.csv")
    assert (tmp_path / "t.csv").read_text() == "row,'=cmd(),\\input{x}_%\n'+1,-1.5,'@a\n"
    dk.save_table(table, tmp_path / "t.tex")
    assert r"\textbackslash{}input\{x\}\_\% \\" in (tmp_path / "t.tex").read_text()
