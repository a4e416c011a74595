import io
import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from PIL import Image

import dsgekit as dk
from dsgekit.plots.layout import label, styled
from dsgekit.plots.pictures import png
from dsgekit.plots.response_curves import Bands, Paths
from dsgekit.plots.response_sets import ResponseSet
from dsgekit.plots.responses import Heatmaps, Surfaces
from tests.support import ROOT


@pytest.fixture(scope="module")
def responses(small_fit):
    return small_fit.irf(shocks="eta_r", variables=["dy_obs", "r_obs"])


def test_parameter_paths_draw_the_medians(small_fit):
    (axis,) = dk.plots.parameter_paths(small_fit, parameters="rho").axes
    assert_allclose(axis.lines[0].get_xdata(), np.arange(1980, 1991, 2))
    assert_allclose(axis.lines[0].get_ydata(), small_fit.posterior["rho"].median(("chain", "draw")))
    assert axis.lines[-1].get_label() == "chains too short"


def test_bands_and_heat_map_draw_the_responses(responses):
    medians = responses.sel(shock="eta_r", variable="r_obs", quantile=0.5)
    axis = dk.plots.response_bands(responses, dates=["1984Q1"]).axes[1]
    assert axis.get_title() == "policy rate"
    assert_allclose(axis.lines[-1].get_ydata(), medians.sel(date="1984Q1"))
    assert_allclose(
        dk.plots.response_heatmap(responses).axes[1].collections[0].get_array(), medians.T
    )


@pytest.mark.parametrize(
    ("suffix", "mark"), [("png", b"\x89PNG"), ("pdf", b"%PDF"), ("svg", b"<?xml")]
)
def test_formats(responses, tmp_path, suffix, mark):
    dk.plots.response_surface(responses).savefig(tmp_path / f"a.{suffix}")
    assert (tmp_path / f"a.{suffix}").read_bytes().startswith(mark)


def test_shares_are_stacked_to_one_hundred(small_fit):
    (axis,) = dk.plots.variance_shares(small_fit.fevd(4, variables="dy_obs")).axes
    assert axis.collections[-1].get_paths()[0].vertices[:, 1].max() == pytest.approx(100)


def test_labels_from_a_file_stay_text():
    labels = {"a": ("costs in $ and $", None), "b": (None, r"\nosuchcommand"), "c": (None, r"\pi")}
    assert [label(name, labels) for name in "abc"] == [r"costs in \$ and \$", "b", r"$\pi$"]


def test_mistakes(small_fit, responses):
    with pytest.raises(dk.DsgekitError, match="Name one shock"):
        dk.plots.response_surface(small_fit.irf(2, variables="y"))
    with pytest.raises(dk.DsgekitError, match="two dates or more"):
        dk.plots.response_heatmap(responses[:1])
    with pytest.raises(dk.DsgekitError, match=r"needs quantiles=\(0.1, 0.9\)"):
        dk.plots.response_bands(responses, band=0.8)


def _pixels(content):
    return np.asarray(Image.open(io.BytesIO(content)), dtype=int)


def _by_matplotlib(figure):
    figure.savefig(content := io.BytesIO(), format="png")
    return _pixels(content.getvalue())


@pytest.mark.parametrize("kind", [Bands, Paths, Heatmaps, Surfaces])
def test_a_figure_that_has_shown_another_shock_is_as_a_new_one(small_fit, kind):
    irf = small_fit.irf(variables=["dy_obs", "r_obs"], draws=20)
    irf[:, 0] *= -100
    first, second = small_fit.shocks[:2]
    used, new = (styled(kind)(ResponseSet(irf)) for _ in range(2))
    png(styled(used.show)(first))
    used, new = (styled(figure.show)(second) for figure in (used, new))
    png(used)
    new.draw_without_rendering()
    for ours, theirs in zip(used.axes, new.axes, strict=True):
        assert_allclose(ours.viewLim.extents, theirs.viewLim.extents)
        assert_allclose(ours.bbox.extents, theirs.bbox.extents, atol=2)  # pixels
        theirs.set_position(ours.get_position())
    new.set_layout_engine("none")
    used.set_layout_engine("none")
    assert np.abs(_pixels(png(used)) - _by_matplotlib(new)).mean() < 0.01


def test_the_quick_picture_is_matplotlibs(small_fit):
    ours, theirs = (dk.plots.parameter_paths(small_fit, parameters="rho") for _ in range(2))
    assert (_pixels(png(ours)) == _by_matplotlib(theirs)).all()


def test_a_process_that_draws_imports_no_compiler_of_models():
    code = "import sys, dsgekit.plots.run_figures, dsgekit.report.report\n"
    code += "sys.exit('sympy' in sys.modules or 'dsgekit.var.state_space.run' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT).returncode == 0
