"""Build the manual with `sphinx-build -W docs OUT`. It needs no network, and runs no example."""

import sys
from pathlib import Path

import dsgekit

sys.path.insert(0, str(Path(__file__).parent))

project = "dsgekit"
release = dsgekit.__version__
extensions = [
    "myst_nb",
    "sphinxext.pages",
    "sphinxext.links",
    "sphinxext.mathml",
]


def _in(folder: str, first: str) -> list[str]:
    return [f"{folder}/{name}" for name in [*first.split(), "*"]]


# The sidebar. A pattern takes the pages that are not yet placed, so a new page needs no entry.
navigation = {
    "": ["README"],
    "Tutorials": ["notebooks/*"],
    "How-to": _in(
        "how-to",
        """install from-dynare dynare-projects write-a-model data recipes estimate
        estimation-options convergence drift responses figures forecasts history recent-data
        passive-policy lower-bound vars state-space-vars identification proxies connectedness
        contests long-runs warnings warnings-estimation""",
    ),
    "Methods": [
        *_in(
            "methods",
            """qbll remedies robust-bands drift-tests likelihood sampler sampler-moves
            other-samplers modes sunspots lower-bound outliers forecasts local-vars state-space-vars
            var-samplers identification forecast-evaluation financial-frictions compass evidence
            evidence-estimates sampler-checks performance""",
        ),
        "methods/bibliography",
    ],
    "Reference": _in(
        "reference",
        """python commands model-language dynare-options dynare-blocks model-checks steady-state
        matlab data-formats data-options bundled-data folders platforms interface""",
    ),
    "Results": _in("results", "README"),
    "Development": ["CONTRIBUTING", "development/*", "CHANGELOG"],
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
maximum_signature_line_length = 200
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"dsgekit {release}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_math_renderer = "mathml"
html_copy_source = False
html_show_copyright = False
