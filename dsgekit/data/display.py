"""Results as a reader first meets them: as text, and as HTML for notebooks and the report."""

import html
import textwrap
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

import pandas as pd

_WIDTH = 100
_MOST_ROWS = 200
# No colours, so that a notebook's theme decides them.
_HEADING_STYLE = "flex: 0 0 8.5em; font-weight: 600; margin: 0.2em 0"
_BODY_STYLE = "flex: 1 1 26em; min-width: 0; margin: 0"
_SECTION_STYLE = "display: flex; flex-wrap: wrap; padding: 0.3em 0; border-top: 1px solid #8884"
_ITEM_STYLE = "margin: 0.2em 0"


class Markup(str):
    """Safe to put in a page as it is."""


def _safe(content: object) -> str:
    return content if isinstance(content, Markup) else html.escape(str(content))


def element(tag: str, *children: object, **attributes: object) -> Markup:
    """All text is escaped. Write an attribute that is a keyword with a trailing underscore."""
    written = "".join(f' {n.rstrip("_")}="{html.escape(str(v))}"' for n, v in attributes.items())
    closing = "" if tag in ("br", "img", "input", "meta") else f"</{tag}>"
    return Markup(f"<{tag}{written}>{''.join(map(_safe, children))}{closing}")


def folded(title: str, *children: object) -> Markup:
    return element("details", element("summary", title), *children)


class Line(str):
    """As text it is not wrapped."""


class Command(NamedTuple):
    purpose: str
    code: str


# A paragraph, a bulleted list, a table or something to run.
Item: TypeAlias = str | list[str] | pd.DataFrame | Command
Sections = Mapping[str, Sequence[Item]]


def _number(value: float) -> str:
    return f"{value:.4g}"


def _as_lines(item: Item, width: int) -> list[str]:
    def wrapped(text: str, first: str = "", later: str = "") -> list[str]:
        indents = {"initial_indent": first, "subsequent_indent": later}
        return textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False, **indents)  # type: ignore[arg-type]

    if isinstance(item, Command):
        return [*wrapped(f"{item.purpose}:"), f"  {item.code}"]
    if isinstance(item, pd.DataFrame):
        return [f"  {row}" for row in item.to_string(float_format=_number).splitlines()]
    if isinstance(item, list):
        return [line for point in item for line in wrapped(point, "- ", "  ")]
    return [item] if isinstance(item, Line) else wrapped(item)


def _as_html(item: Item) -> Markup:
    if isinstance(item, Command):
        code = element("code", item.code, style="user-select: all")
        return element("p", f"{item.purpose}:", element("br"), code, style=_ITEM_STYLE)
    if isinstance(item, pd.DataFrame):
        table = item.to_html(border=0, float_format=_number, na_rep="", max_rows=_MOST_ROWS)
        table = table.replace("<table", '<table cellpadding="4"', 1)
        return element("div", Markup(table), style="overflow-x: auto")
    if isinstance(item, list):
        points = (element("li", point) for point in item)
        return element("ul", *points, style=f"{_ITEM_STYLE}; padding-left: 1.2em")
    return element("p", item, style=_ITEM_STYLE)


def _section(heading: str, items: Sequence[Item]) -> Markup:
    if not heading:
        return element("div", *map(_as_html, items))
    return element(
        "div",
        element("div", element("b", heading), style=_HEADING_STYLE),
        element("div", *map(_as_html, items), style=_BODY_STYLE),
        style=_SECTION_STYLE,
    )


@dataclass(frozen=True)
class Overview:
    """Sections without items are left out. The `details` are folded away, and only in HTML."""

    title: str
    sections: Sections
    details: Sections = field(default_factory=dict)

    def _lines(self) -> Iterator[str]:
        margin = max(map(len, self.sections), default=0) + 2
        for heading, items in self.sections.items():
            lines = (line for item in items for line in _as_lines(item, _WIDTH - margin))
            for k, line in enumerate(lines):
                yield f"{'' if k else heading:{margin}}{line}".rstrip()

    def text(self) -> str:
        return "\n".join([self.title, *self._lines()])

    def html(self) -> Markup:
        return element(
            "div",
            element("p", element("b", self.title), style=_ITEM_STYLE) if self.title else "",
            *(_section(heading, items) for heading, items in self.sections.items() if len(items)),
            *(folded(title, *map(_as_html, own)) for title, own in self.details.items() if own),
            # Dollar signs in users' names are not mathematics.
            class_="dsgekit tex2jax_ignore mathjax_ignore",
        )


def listed(names: Sequence[str], most: int) -> str:
    """Such as 'a, b and 3 more'."""
    rest = len(names) - most
    return ", ".join(names[:most]) + (f" and {rest} more" if rest > 0 else "")
