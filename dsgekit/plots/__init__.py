"""Figures for papers. Each function returns a matplotlib Figure; save it with `savefig`."""

from dsgekit.plots.parameters import parameter_paths
from dsgekit.plots.responses import response_bands, response_heatmap, response_surface
from dsgekit.plots.shares import variance_shares

__all__ = [
    "parameter_paths",
    "response_bands",
    "response_heatmap",
    "response_surface",
    "variance_shares",
]
