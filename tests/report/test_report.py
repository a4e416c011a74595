import html
import json
import re
import shutil
import subprocess

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dsgekit as dk
from dsgekit.dsge.model.model import model_from_text
from tests.support import AUTOREGRESSION, autoregression, estimate

HOSTILE = "</script><img src=x onerror=document.body.remove()> $^$ <!--"
MODEL = AUTOREGRESSION.replace("var y;", f"var y (long_name='{HOSTILE}');").replace(
    "varexo e;", f"varexo e (long_name='{HOSTILE}');"
)
DATA = autoregression(np.linspace(0, 0.9, 24), np.random.default_rng(0))


def _report(path, **options):
    fit = estimate(model_from_text(MODEL, "<b>m.mod"), DATA, **options)
    dk.save_report(fit, path, workers=1, progress=False)
    return fit, path.read_text()


@pytest.fixture(scope="module")
def report(tmp_path_factory):
    return _report(tmp_path_factory.mktemp("report") / "page.html", draws=20, chains=2)


def test_it_is_whole_and_self_contained(report):
    fit, page = report
    assert len(re.findall("<section", page)) == 11 and "Not shown" not in page
    assert "Chains are too short" in page
    assert re.search("<section.*?</section>", page, re.S)[0].count(fit._repr_html_()) == 1
    assert all(
        link.startswith(("data:image/png", "#"))
        for link in re.findall(r'(?:src|href)="([^"]*)', page)
    )
    block = json.loads(re.search('id="responses-data">(.*?)</script>', page)[1])
    shown = (np.array(block["values"]).T * np.array(block["units"]).T).T
    expected = fit.irf(draws=300).transpose("shock", "variable", "date", "quantile", "horizon")
    assert_allclose(shown, expected, atol=1e-3)


def test_a_helper_process_draws_the_same_page(report, tmp_path):
    fit, page = report
    dk.save_report(fit, tmp_path / "page.html", workers=2, progress=False)
    assert (tmp_path / "page.html").read_text() == page


def test_text_from_files_stays_text(report):
    _, page = report
    assert "<img src=x" not in page and "<b>m" not in page and "<!--" not in page
    assert html.escape(HOSTILE) in page and page.count("</script>") == 2


@pytest.mark.parametrize(
    "options", [{"kernel": None, "draws": 20}, {"sampler": "mode", "dates": "::8"}]
)
def test_other_kinds_of_run(tmp_path, options):
    _, page = _report(tmp_path / "page.html", **options)
    assert 'alt="Historical decomposition"' in page
    assert ('alt="Fan charts"' in page) == ("kernel" in options)


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_slider_in_a_browser(report, tmp_path):
    def rendered(page):
        (tmp_path / "page.html").write_text(page)
        flags = ["--headless", "--no-sandbox", "--disable-background-networking", "--dump-dom"]
        command = [
            "chromium",
            *flags,
            f"--user-data-dir={tmp_path}/profile",
            (tmp_path / "page.html").as_uri(),
        ]
        dom = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout
        assert f"<figcaption>{html.escape(HOSTILE, quote=False)} (y)</figcaption>" in dom
        median = re.search(r'<polyline points="([^"]*)"[^>]*class="median"', dom)[1]
        heights = np.array([point.split(",") for point in median.split()], float)[:, 1]
        return re.search('<output id="shown">(.*?)<', dom)[1], heights

    fit, page = report
    # The page's own policy would stop the script that stands in for a hand on the slider.
    move = 'date.value = 3; date.dispatchEvent(new Event("input"));'
    moved = re.sub("<meta http-equiv[^>]*>", "", page) + f"<script>{move}</script>"
    dates, heights = zip(rendered(page), rendered(moved), strict=True)
    assert dates == ("1985Q4", "1980Q4")
    medians = [fit.irf(dates=date, draws=300).sel(quantile=0.5).squeeze() for date in dates]
    assert np.corrcoef(np.ravel(heights), np.ravel(medians))[0, 1] < -0.9999
