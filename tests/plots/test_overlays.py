"""Several fits in a figure, the range without drift, and the marks of an idle prior."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import dsgekit as dk
from dsgekit.plots.pictures import png
from tests.support import estimate, model_from, quarterly

DATA = dk.load_data("us_monetary")["1960Q1":"1984Q4"]
NAME = "tbill: tbill(-1)"
ASKED = {"shocks": "tbill", "variables": "tbill", "draws": 50}


@pytest.fixture(scope="module")
def fit():
    return estimate(dk.var.Local(1), DATA, dates="1962Q1:1984Q1:8", bandwidth=10, draws=50)


@pytest.fixture(scope="module")
def other():
    return estimate(dk.var.Local(2), DATA, dates="1970Q1:1980Q1:4", bandwidth=20, draws=50)


@pytest.fixture(scope="module")
def null(fit):
    return fit.without_drift(19, workers=1, progress=False)


def _legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def _edges(area):
    """Of a shaded band, by (edge, place along the x axis)."""
    x, y = area.get_paths()[0].vertices.T
    return np.array([(y[x == place].min(), y[x == place].max()) for place in np.unique(x)]).T


def test_parameter_paths_overlay_fits_with_other_dates_and_parameters(fit, other):
    asked = [NAME, "tbill: tbill(-2)"]
    figure = dk.plots.parameter_paths({"$a$": fit, "_b": other}, parameters=asked)
    assert [len(axis.lines) for axis in figure.axes] == [2, 1]
    for line, own in zip(figure.axes[0].lines, (fit, other), strict=True):
        assert_allclose(line.get_xydata().T, [own.dates.year, own.mean[NAME]])
    assert _legend(figure) == [r"\$a\$", " _b"]
    for arguments in ([[fit, other]], [fit, other]):
        figure = dk.plots.parameter_paths(*arguments, parameters=NAME)
        assert _legend(figure) == ["bandwidth 10", "bandwidth 20"]


def test_parameter_paths_show_the_range_and_the_p_values(fit, null):
    figure = dk.plots.parameter_paths(fit, parameters=["var(tbill)", NAME], without_drift=null)
    expected = null.summary().xs(NAME, level="parameter")[["q05", "q95"]]
    assert_allclose(_edges(figure.axes[1].collections[-1]), expected.T)
    assert figure.axes[0].texts[0].get_text() == "p = 0.05, adjusted 0.05"


def test_untested_parameters_get_no_range(fit):
    null = fit.without_drift(19, drifting_shocks=True, workers=1, progress=False)
    figure = dk.plots.parameter_paths(fit, parameters=["var(tbill)", NAME], without_drift=null)
    assert [len(axis.texts) for axis in figure.axes] == [0, 1]
    assert "90% range if only shock s.d.s drift" in _legend(figure)


def test_response_curves(fit, other, null):
    options = ASKED | {"size": 0.5, "cumulative": True}
    fixed = estimate(dk.var.Local(1), DATA, kernel=None, draws=50)
    every = [own.irf(**options) for own in (fit, other, fixed)]
    medians = [own.sel(quantile=0.5, shock="tbill", variable="tbill") for own in every]
    edges = null.irf(**options).sel(quantile=[0.05, 0.95]).squeeze()

    axis = dk.plots.response_paths(every, horizons=[1, 6], without_drift=null).axes[1]
    for line, own in zip(axis.lines[1:], medians, strict=True):
        assert_allclose(line.get_ydata(), np.resize(own[:, 6], len(line.get_ydata())))
    assert_allclose(_edges(axis.collections[-1]), edges[:, 6].T)
    with pytest.raises(dk.DsgekitError, match="no longer say how they were made"):
        dk.plots.response_paths(400 * every[0], without_drift=null)

    axes = dk.plots.response_bands(every, without_drift=null).axes
    assert [axis.get_title()[-6:] for axis in axes] == ["1970Q1", "1974Q1", "1980Q1"]
    assert_allclose(axes[1].lines[2].get_ydata(), medians[1].sel(date="1974Q1"))
    assert_allclose(axes[1].lines[3].get_ydata(), medians[2][0])
    assert_allclose(_edges(axes[1].collections[-1]), edges.sel(date="1974Q1").T)


def test_maps_mark_what_stays_within_the_range(fit, other, null):
    irf, edges = fit.irf(6, **ASKED), null.irf(6, **ASKED)
    median, low, high = (a.squeeze().values[..., k] for a, k in ((irf, 2), (edges, 0), (edges, 4)))
    within = (low <= median) & (median <= high)
    assert 0 < within.mean() < 1
    figure = dk.plots.response_heatmap([irf, other.irf(6, **ASKED)], without_drift=edges)
    first, second = (axis.collections for axis in figure.axes[:2])
    assert len(second) == 1 and first[0].get_clim() == second[0].get_clim()
    hatched = [
        [any(p.contains_point((year, h)) for p in first[1].get_paths()) for h in range(6)]
        for year in fit.dates.year
    ]
    assert (hatched == within).all()
    figure = dk.plots.response_surface(irf, without_drift=null)
    facets = within[1:, 1:] & within[1:, :-1] & within[:-1, 1:] & within[:-1, :-1]
    assert (figure.axes[0].collections[0].get_array().mask == facets.T.ravel()).all()
    assert png(figure)


def test_a_parameter_that_the_data_say_nothing_about_is_marked():
    model = model_from("""
        var y x; varexo e u; parameters mu idle; varobs y;
        model(linear); y = mu + e; x = idle*x(-1) + u; end; shocks; var e = 1; var u = 1; end;
        estimated_params; mu, normal_pdf, 0.5, 0.4; idle, beta_pdf, 0.7, 0.1; end;""")
    series = np.random.default_rng(0).normal(0.5, size=49)
    with pytest.warns(dk.DsgekitWarning, match="idle"):
        fit = estimate(model, quarterly(y=series), dates="::24", ess=2000)
    marks = [
        [line.get_xdata().tolist() for line in axis.lines if "prior" in line.get_label()]
        for axis in dk.plots.parameter_paths(fit, band=0.9).axes
    ]
    assert marks == [[], [[1980, 1986, 1992]]]


def test_the_report_gets_a_section(fit, null, tmp_path):
    options = {"variables": "tbill", "shocks": "tbill", "draws": 8, "workers": 1, "progress": False}
    dk.save_report(fit, tmp_path / "r.html", without_drift=null, **options)
    section = (tmp_path / "r.html").read_text().split('id="without-drift"')[1].split("</section")[0]
    assert section.count("<img") == 2 and "Not shown" not in section
    assert f">{null.table.loc[NAME, 'ratio']:.4g}<" in section


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda p, a, b, n: p.parameter_paths(b, without_drift=n), "differs in its .*bandwidth"),
        (lambda p, a, b, n: p.parameter_paths(a, without_drift=True), r"fit.without_drift\(\)"),
        (lambda p, a, b, n: p.parameter_paths([a, b], parameters="x"), "no parameter"),
        (lambda p, a, b, n: p.parameter_paths([a, "b"]), "takes a fit"),
        (lambda p, a, b, n: p.parameter_paths([]), "from 1 to 8"),
        (lambda p, a, b, n: p.response_paths(a, "tbill", horizons=20), "from 0 to 19"),
        (lambda p, a, b, n: p.response_paths(a, "tbill", horizons=1.5), "whole number"),
        (lambda p, a, b, n: p.response_paths([a.irf(2), b.irf(2, 1)]), "same `size`"),
        (lambda p, a, b, n: p.response_paths(b.irf(2), without_drift=n), "lacks the date 1971Q1"),
        (
            lambda p, a, b, n: p.response_paths(
                a.identify(order=a.variables[::-1]), "tbill", without_drift=n
            ),
            "identified in another way",
        ),
    ],
)
def test_mistakes(fit, other, null, call, words):
    with pytest.raises(dk.DsgekitError, match=words):
        call(dk.plots, fit, other, null)
