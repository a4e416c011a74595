"""The page on which a run's folder opens, and the sections that only some runs have."""

import html
import re
from urllib.parse import unquote

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from dsgekit.cli.main import main
from dsgekit.report.content import ReportContent
from dsgekit.report.report import written_section
from tests.support import ROOT, open_run, quarterly

HOSTILE = "<i>#?%"


def test_it_links_every_figure_and_table_and_has_the_closing_message(tmp_path, capsys):
    values = np.random.default_rng(0).normal(size=(40, 2))
    values[-1, 0] = np.nan
    quarterly(**{HOSTILE: values[:, 0], "b": values[:, 1]}).to_csv(tmp_path / "d.csv")
    folder, flags = tmp_path / "run", "--lags 1 --kernel none --outliers 1985Q1=3 --workers 1"
    with pytest.raises(SystemExit, match="0"):
        main(["var", "--data", str(tmp_path / "d.csv"), "--out", str(folder), *flags.split()])
    assert f"Open {folder / 'index.html'} in a browser" in capsys.readouterr().out
    page, fit = (folder / "index.html").read_text(), open_run(folder)
    targets = {
        folder / unquote(own) for own in re.findall(r'(?:src|href)="(?!#|data:)([^"]*)', page)
    }
    others = [folder / "model.json", folder / "run.json"]
    assert targets == {*folder.glob("plots/*"), *folder.glob("tables/*"), *others}
    assert page.count('src="plots/irf_') == 2 and "Not shown" not in page
    assert "<i>" not in page and html.escape(HOSTILE) in page
    assert "dsgekit summary" in page.partition("</section>")[0]
    assert "not yet known at 1989Q4" in page and 'id="outliers"' in page
    assert_allclose(pd.read_csv(folder / "tables/parameters.csv")["mean"], fit.mean.iloc[0])
    assert_allclose(pd.read_csv(folder / "tables/data.csv", index_col=0), values)


def _section(title, run):
    fit = open_run(ROOT / "tests" / "runs" / run)
    content = ReportContent(fit, None, list(fit.observables), list(fit.shocks), 8)
    return "".join(written_section(title, content))


def test_the_shadow_rate():
    section = _section("Constraint", "format_4/constraint")
    assert 'alt="The shadow rate"' in section and "Not shown" not in section


def test_a_hybrid_vars_indicators():
    section = _section("Which equations drift", "format_2/hybrid")
    assert "<img" in section and "<th>impact</th>" in section
