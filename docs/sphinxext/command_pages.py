"""The reference of the command line, as reStructuredText made from the commands themselves."""

import inspect
import re
import textwrap
from typing import Any

import typer

from dsgekit.cli.main import app

_VALUES = {"int": "INTEGER", "float": "NUMBER", "Path": "PATH"}


def _as_text(help_text: str) -> str:
    """Help is plain text but for `code`. Flags become code too."""
    parts = re.split(r"(`[^`]+`|(?<![\w-])--[a-z][\w-]*)", help_text)
    parts[::2] = [re.sub(r"([\\*_|`@:])", r"\\\1", part) for part in parts[::2]]
    parts[1::2] = [rf"\ ``{part.strip('`')}``\ " for part in parts[1::2]]
    return "".join(parts).removeprefix("\\ ").removesuffix("\\ ")


def _value(option: Any) -> str:
    # Earlier versions of typer leave types to click.
    kind = getattr(option, "type_descriptor", None) or option.type
    if choices := getattr(kind, "choices", None):
        return "{" + "|".join(choices) + "}"
    name = getattr(getattr(kind, "annotation", None), "__name__", "")
    return option.metavar or _VALUES.get(name, "TEXT")


def _entry(own: Any) -> str:
    notes = [own.help]
    if own.param_type_name == "argument":
        spelling = own.name.upper()
    else:
        spelling = ", ".join([*own.opts, *own.secondary_opts])
        spelling += "" if own.is_flag else f" {_value(own)}"
        notes += ["Required."] * own.required
    if getattr(own, "secondary_opts", None) and own.default is not None:
        notes.append(f"Default: {(own.opts if own.default else own.secondary_opts)[0]}.")
    elif own.default is not None and own.default is not False and own.default not in ("", (), []):
        notes.append(f"Default: `{own.default}`.")
    return f".. option:: {spelling}\n\n{textwrap.indent(_as_text(' '.join(notes)), '   ')}\n\n"


def _usage(name: str, options: list[Any]) -> str:
    words = ["dsgekit", name]
    for own in options:
        if own.param_type_name == "argument":
            word = own.name.upper() + "..." * (own.nargs == -1)
            words.append(word if own.required else f"[{word}]")
        elif own.required:
            words.append(f"{own.opts[0]} {_value(own)}")
    return " ".join([*words, "[OPTIONS]"])


def _page(name: str, command: Any) -> str:
    title = f"dsgekit {name}"
    paragraphs = inspect.cleandoc(command.help).split("\n\n")
    # A paragraph that begins with \b keeps its lines, as in --help.
    about = [
        "::\n\n" + textwrap.indent(text[2:], "   ") if text.startswith("\b") else _as_text(text)
        for text in paragraphs
    ]
    options = sorted(command.params, key=lambda own: own.param_type_name != "argument")
    usage = f"::\n\n   {_usage(name, options)}"
    head = [f"{title}\n{'=' * len(title)}", about[0], usage, *about[1:], f".. program:: {title}"]
    return "\n\n".join([*head, ""]) + "".join(map(_entry, options))


def pages() -> dict[str, str]:
    commands = typer.main.get_command(app).commands
    return {name: _page(name, command) for name, command in commands.items()}
