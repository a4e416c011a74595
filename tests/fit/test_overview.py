"""What a fit says of itself, as text and in a notebook."""

import shutil
import warnings
from html.parser import HTMLParser
from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import binom, norm

import dsgekit as dk
from dsgekit.fit.fit import overview_of
from tests.support import (
    AUTOREGRESSION,
    LOCATION,
    ROOT,
    autoregression,
    estimate,
    model_from,
    open_run,
    quarterly,
)

STORED = ROOT / "tests" / "runs"
HOSTILE = "<img src=x>&$"


def words(fit):
    return " ".join(repr(fit).split())


def var_data(rng, late_size=1.0):
    shocks = rng.normal(size=(200, 3))
    shocks[100:, 0] *= late_size
    slopes = np.array([[0.8, 0.1, 0], [0, 0.9, -0.1], [0.1, 0, 0.5]])
    y = shocks @ np.array([[1, 0.4, 0.3], [0, 1, -0.3], [0, 0, 1]])
    for t in range(1, len(y)):
        y[t] += slopes @ y[t - 1]
    return quarterly(a=y[:, 0], b=y[:, 1], c=y[:, 2])


def local_var(data, **options):
    return estimate(dk.var.Local(2), data, dates="1980Q3:2029Q4:13", **options)


def test_the_gap_and_its_limit_against_normal_posteriors():
    y = np.random.default_rng(0).normal(size=120) + 3 * (np.arange(120) > 60)
    fit = estimate(model_from(LOCATION), quarterly(y=y), dates="1982Q1:2008Q1:52", sampler="mode")
    weights = np.exp(-0.5 * (np.arange(120) - np.array([[8], [60], [112]])) ** 2 / 120)
    weights *= weights.sum(axis=1, keepdims=True) / (weights**2).sum(axis=1, keepdims=True)
    precisions = weights.sum(axis=1) + 1 / 0.4**2
    means = (weights @ y + 0.5 / 0.4**2) / precisions
    gap = (means[2] - means[0]) / np.sqrt(1 / precisions[0] + 1 / precisions[2])
    assert_allclose(fit._screen.moves.loc["mu", "gap"], gap, rtol=0.01)
    assert_allclose(fit._screen.limit, norm.isf(0.025 / 3))
    # Modes alone earn no verdict, however far apart.
    assert "Not judged" in words(fit) and "Signs" not in words(fit)
    assert "sampler='nuts'" in words(fit)


def test_one_sided_estimates_that_leave_the_prior_behind_are_no_drift():
    data = quarterly(y=np.random.default_rng(0).normal(size=120) + 3)
    fit = estimate(model_from(LOCATION), data, dates="::17", one_sided=True, sampler="mode")
    assert fit.mode["mu"].iloc[-1] - fit.mode["mu"].iloc[0] > 1
    assert fit._screen.beyond.empty


def test_draws_of_one_path_stay_paired():
    fit = open_run(STORED / "format_2" / "primiceri")
    name = fit.mean.columns[0]
    draws = fit.posterior["coefficients"].to_numpy()[..., 0, 0].reshape(len(fit.dates), -1)
    draws = draws[np.unique(np.linspace(0, len(draws) - 1, 16).round().astype(int))]
    gaps = [abs((b - a).mean()) / (b - a).std(ddof=1) for a, b in combinations(draws, 2)]
    assert_allclose(fit._screen.moves.loc[name, "gap"], max(gaps))


def test_a_few_draws_earn_no_verdict():
    said = words(open_run(STORED / "format_2" / "shocks"))
    assert "Not judged, as there are far too few" in said and "Signs" not in said


def test_a_break_is_named_and_a_test_takes_the_screens_place():
    fit = local_var(var_data(np.random.default_rng(0), 0.3))
    assert "Signs of it in 1 of 3 error variances" in words(fit)
    assert fit._screen.beyond.index[0] == "var(a)"
    assert "fit.constancy_test()" in words(fit)
    table = fit.constancy_test(19, workers=1, progress=False)
    assert table.loc["var(a)", "p_adjusted"] == 0.05
    assert "test of constancy finds drift in" in words(fit) and "Signs" not in words(fit)
    assert "fit.constancy_test()" not in words(fit) and "drifting_shocks=True" in words(fit)


def _var_without_drift(rng):
    return local_var(var_data(rng))


def _dsge_without_drift(rng):
    data = autoregression(np.full(200, 0.9), rng)
    return estimate(model_from(AUTOREGRESSION), data, dates="1980Q1:2029Q4:13", ess=100)


@pytest.mark.parametrize(
    ("make", "samples"),
    [
        (_var_without_drift, 8),
        pytest.param(_var_without_drift, 200, marks=pytest.mark.slow),
        pytest.param(_dsge_without_drift, 60, marks=pytest.mark.slow),
    ],
)
def test_drift_that_is_not_there_is_seldom_announced(make, samples):
    said = [words(make(np.random.default_rng(seed))) for seed in range(samples)]
    alarms = sum("Signs of it" in own for own in said)
    print(f"{make.__name__}: {alarms} of {samples}")
    assert alarms + sum("No clear sign" in own for own in said) == samples
    assert alarms <= binom.ppf(0.99, samples, 0.05)


@pytest.mark.parametrize(
    "name", [str(path.parent.relative_to(STORED)) for path in sorted(STORED.glob("*_4/*/run.json"))]
)
def test_every_warning_has_its_line(name):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", dk.DsgekitWarning)
        fit = dk.open_run(STORED / name)
    sections = overview_of(fit).sections
    doubts = sections["Distrust"][0]
    assert (len(doubts) if isinstance(doubts, list) else 0) >= len(caught)
    assert ("NOT CONVERGED" in words(fit)) != fit.diagnostics()["converged"].all()
    assert list(sections)[:2] == ["Convergence", "Drift"] and sections["Next"]
    for heading, has in {"Determinacy": "sunspots", "Constraint": "durations"}.items():
        assert (heading in sections) == (has in fit.settings)


def test_an_unfinished_run_says_so_first(small_run, tmp_path):
    folder = shutil.copytree(small_run, tmp_path / "run")
    dates = sorted((folder / "dates").iterdir())
    for gone in (dates[4:], dates[:4]):
        for path in gone:
            path.unlink()
        with pytest.warns(dk.DsgekitWarning, match="unfinished"):
            fit = open_run(folder)
        assert f"Convergence UNFINISHED: {6 - len(fit.dates)} of 6 dates" in words(fit)
        assert "to resume it" in words(fit)


class Tags(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_users_text_stays_text_in_a_notebook():
    data = var_data(np.random.default_rng(0), 0.3).rename(columns={"a": HOSTILE})
    fit, quiet = local_var(data), {"workers": 1, "progress": False}
    entries = {"ar": dk.evaluate.Autoregression(), HOSTILE: dk.evaluate.RandomWalk()}
    contest = dk.evaluate.compare(entries, data, "2020Q1:2021Q4", periods=1, draws=20, **quiet)
    for result in (fit, fit.without_drift(19, **quiet), contest, contest.table("crps")):
        page = Tags(result._repr_html_())
        assert HOSTILE in page.text and "table" in page.tags and "img" not in page.tags


def test_models_solutions_and_bandwidths_in_a_notebook():
    model = model_from(AUTOREGRESSION)
    assert "uniform" in Tags(model._repr_html_()).text
    assert "Steady state" in Tags(model.solve()._repr_html_()).text
    data = var_data(np.random.default_rng(0))[:40]
    choice = dk.choose_bandwidth(dk.var.Local(1), data, workers=1, progress=False)
    assert f"{choice.table['score'].max():.2f}" in Tags(choice._repr_html_()).text
