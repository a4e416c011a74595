"""Build the manual with `sphinx-build -W docs OUT`. It needs no network, and runs no example."""

import sys
from pathlib import Path

import dsgekit

sys.path.insert(0, str(Path(__file__).parent))

project = "dsgekit"
release = dsgekit.__version__
extensions = ["myst_nb", "sphinx-mathjax-offline", "sphinxext.pages", "sphinxext.links"]


def _in(folder: str, names: str) -> list[str]:
    return [f"{folder}/{name}" for name in names.split()]


# The sidebar. A * takes the folder's pages that are not named here, so a new page needs no entry.
navigation = {
    "": ["README"],
    "Tutorials": ["notebooks/*"],
    "How-to": _in(
        "how-to",
        """install from-dynare dynare-projects write-a-model data estimate drift responses figures
        forecasts history recent-data passive-policy lower-bound vars identification contests
        long-runs * warnings""",
    ),
    "Methods": _in(
        "methods",
        """qbll remedies drift-tests likelihood sampler modes sunspots lower-bound outliers
        forecasts local-vars state-space-vars identification forecast-evaluation
        * evidence performance bibliography""",
    ),
    "Reference": _in(
        "reference",
        """python commands model-language dynare-options steady-state matlab data-formats
        bundled-data folders platforms * interface""",
    ),
    "Results": _in(
        "results",
        """README bands smets-wouters smets-wouters-remedies financial-frictions compass
        up-to-today passive-policy lower-bound *""",
    ),
    "Development": ["CONTRIBUTING", "development/*", "CHANGELOG"],
}
# Pages that fold away under another.
subpages = {
    "results/financial-frictions": ["financial-frictions"],
    "results/compass": ["compass"],
    "how-to/data": _in("how-to", "recipes"),
    "how-to/estimate": _in("how-to", "estimation-options convergence"),
    "how-to/figures": _in("how-to", "report"),
    "how-to/vars": _in("how-to", "var-options state-space-vars"),
    "how-to/identification": _in("how-to", "proxies connectedness"),
    "how-to/warnings": _in(
        "how-to",
        """warnings-model warnings-dynare warnings-data warnings-estimation warnings-results
        warnings-vars""",
    ),
    "methods/remedies": _in("methods", "robust-bands"),
    "methods/sampler": _in("methods", "sampler-moves other-samplers"),
    "methods/state-space-vars": _in("methods", "var-samplers"),
    "methods/evidence": _in("methods", "evidence-estimates sampler-checks"),
    "reference/model-language": _in("reference", "dynare-blocks model-checks"),
    "reference/data-formats": _in("reference", "data-options"),
}

nb_execution_mode = "off"
nb_merge_streams = True
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 6
myst_dmath_allow_digits = False  # as on GitHub, "$5 and $6" is text
myst_dmath_allow_space = False
myst_dmath_double_inline = True
default_role = "code"
smartquotes = False  # quotes and dashes in help texts are meant to be typed
highlight_language = "text"

html_theme = "furo"
html_title = f"dsgekit {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
