"""The page, and its tables, pictures and data."""

import base64
import hashlib
import json
from collections.abc import Iterable
from importlib.resources import files
from pathlib import Path
from typing import Any
from urllib.parse import quote

import pandas as pd
from matplotlib.figure import Figure

from dsgekit.data.display import Markup, element
from dsgekit.plots.pictures import png

_SAVED_DPI = 150


def caution(message: str) -> Markup:
    return element("p", message, class_="caution")


def _cell(value: object) -> Markup:
    if isinstance(value, float):
        return element("td", "" if pd.isna(value) else f"{value:.4g}", class_="number")
    return element("td", value)


def table(frame: pd.DataFrame) -> Markup:
    frame = frame.reset_index(allow_duplicates=True)
    head = element("tr", *(element("th", name) for name in frame.columns))
    rows = (element("tr", *map(_cell, row)) for row in frame.itertuples(index=False))
    return element("div", element("table", head, *rows), class_="scroll")


def picture(figure: Figure, description: str) -> Markup:
    source = "data:image/png;base64," + base64.b64encode(png(figure, 130)).decode()
    return element("img", src=source, alt=description, width=round(90 * figure.get_figwidth()))


def link(path: Path, folder: Path, content: object = None) -> Markup:
    """From a page in the folder."""
    return element("a", content or path.name, href=quote(path.relative_to(folder).as_posix()))


def linked_picture(path: Path, folder: Path, description: str) -> Markup:
    """A saved figure, at the size that `picture` would give it."""
    with path.open("rb") as file:
        pixels = int.from_bytes(file.read(20)[16:])
    source, width = quote(path.relative_to(folder).as_posix()), round(pixels * 90 / _SAVED_DPI)
    return link(path, folder, element("img", src=source, alt=description, width=width))


def data_block(name: str, value: Any) -> Markup:
    """Without a "<", no text can close the block or open a comment."""
    text = json.dumps(value, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")
    return element("script", Markup(text), type="application/json", id=name)


def page(title: str, body: Iterable[Markup]) -> str:
    """Its policy lets the browser fetch only the figures beside it, and run no script but ours."""
    style, script = (
        files("dsgekit.report").joinpath(name).read_text("utf-8")
        for name in ("page.css", "slider.js")
    )
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = (
        f"default-src 'none'; img-src data: 'self' file:; style-src 'unsafe-inline'; script-src "
        f"'sha256-{digest}'"
    )
    head = element(
        "head",
        element("meta", charset="utf-8"),
        element("meta", **{"http-equiv": "Content-Security-Policy", "content": policy}),
        element("meta", name="viewport", content="width=device-width, initial-scale=1"),
        element("title", title),
        element("style", Markup(style)),
    )
    content = element("body", *body, element("script", Markup(script)))
    return "<!doctype html>\n" + element("html", head, content, lang="en")
