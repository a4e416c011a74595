"""Spares matplotlib most of the measuring of text that it does to lay a figure out."""

import re
from itertools import compress
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

_PIXELS = 16  # panels that differ by less in size have the same margins


def _tick_labels(axis: Any) -> list[str]:
    """Those that are shown, with all digits alike, as they are in width."""
    places, (low, high) = np.asarray(axis.get_majorticklocs()), sorted(axis.get_view_interval())
    inside = abs(places - (low + high) / 2) <= (0.5 + 1e-10) * (high - low)
    shown = compress(axis.get_major_formatter().format_ticks(places), inside)
    return [re.sub(r"\d", "0", text) for text in shown]


class _Margins:
    """Stands for a panel's `get_tightbbox`. Panels that look alike are measured only once."""

    def __init__(self, panel: Any, known: dict[Any, Any]) -> None:
        self._panel, self._measure, self._known = panel, panel.get_tightbbox, known

    def _looks(self) -> tuple[Any, ...]:
        panel = self._panel
        upright = panel.zaxis if panel.name == "3d" else panel.yaxis
        title = panel.get_title()
        return (
            *(side // _PIXELS for side in panel.bbox.size),
            panel.get_xlim() if panel.get_navigate() else None,  # a colour bar has no x axis
            panel.get_ylim() if panel.name == "3d" else None,
            max(_tick_labels(upright), key=len, default=None),
            upright.get_major_formatter().get_offset() and title,
            round(panel.title.get_window_extent().height, 6) if "$" in title else None,
            *(text and text.count("\n") for text in (title, upright.get_label_text())),
            panel.get_xlabel(),
        )

    def __call__(self, *arguments: Any, **options: Any) -> Bbox:
        if not options.get("for_layout_only"):
            return self._measure(*arguments, **options)
        self._panel.apply_aspect()
        looks = self._looks()
        if looks not in self._known:
            box = self._measure(*arguments, **options)
            self._known[looks] = box.get_points() - self._panel.bbox.get_points()
        return Bbox(self._panel.bbox.get_points() + self._known[looks])


def measure_sparingly(figure: Figure) -> None:
    """For a figure whose panels are of one kind, and will get no more labels."""
    known: dict[Any, Any] = {}
    for panel in figure.axes:
        if not isinstance(panel.get_tightbbox, _Margins):
            vars(panel)["get_tightbbox"] = _Margins(panel, known)
        if panel.name == "3d":
            continue
        # Tick labels reach further than the spines, which would work out all ticks again.
        for spine in panel.spines.values():
            spine.set_in_layout(False)
        # Every text that must keep clear of the tick labels has them all measured again.
        for axis in (panel.xaxis, panel.yaxis):
            if not axis.get_label_text():
                axis.set_label_coords(0.5, 0.5)
        if title := panel.get_title():
            # Only a factor such as 1e-5, which formatting the ticks finds, can lift a title.
            _tick_labels(panel.yaxis)
            height = None if panel.yaxis.get_major_formatter().get_offset() else 1.0
            panel.set_title(title, y=height, fontsize=panel.title.get_fontsize())
