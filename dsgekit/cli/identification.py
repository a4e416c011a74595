"""A run whose shocks are identified on the command line."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import dsgekit as dk
from dsgekit.cli import options as shared
from dsgekit.cli.runs import RunPath
from dsgekit.errors import DataError, OptionError, suggestion

_SCHEMES = ("recursive", "long_run", "long-run")
_SIGN = r"(?P<sign>[+-]|=0)(?:\[(?P<horizons>[^\[\],]*)\])?"
# Only there does a ; or an @ separate, so that names may have them.
_AFTER_A_SIGN = r"(?:(?<=[+\-\]])|(?<==0))\s*"
_EXAMPLE = "'policy:r+,infl-,y=0[0]'"


@dataclass(frozen=True)
class RunOptions:
    run: RunPath
    identify: Annotated[
        str | None,
        Option(
            help="A VAR's shocks: long_run; an order, as in recursive:a,b,c; signs and zeros, as "
            "in 'policy:r+,infl=0;demand:r+,infl+', with @4 at the end for four periods, or "
            "horizons as in r+[0:3] and y=0[long_run]; or with --proxy, SHOCK or SHOCK:VARIABLE."
        ),
    ] = None
    reweight: Annotated[
        bool, Option(help="Let the importance weights of zeros apply among the draws too.")
    ] = True
    proxy: Annotated[
        str | None, Option(help="FILE or FILE:SERIES: a proxy for the shock of --identify.")
    ] = None
    proxy_bandwidth: Annotated[
        float | None,
        Option(
            help="The kernel's width for the proxy, in periods; inf pools all dates. Default: "
            "the run's."
        ),
    ] = None

    def open(self) -> "dk.Fit":
        if self.proxy_bandwidth is not None and not self.proxy:
            raise OptionError("--proxy-bandwidth needs --proxy.")
        if not self.identify and (self.proxy or not self.reweight):
            raise OptionError("Name the shock too, as in --identify policy, or give its zeros.")
        from dsgekit.fit.fit import on_the_command_line

        fit = on_the_command_line(dk.open_run(self.run), self.run)
        if not self.identify:
            return fit
        if not self.proxy:
            return fit.identify(
                **_restrictions(self.identify, fit.variables), reweight=self.reweight
            )
        shock, colon, variable = self.identify.partition(":")
        if self.identify in fit.variables:
            shock, colon = self.identify, ""
        elif shock in _SCHEMES:
            raise OptionError("With --proxy, write --identify SHOCK or SHOCK:VARIABLE.")
        return fit.identify(
            proxy=_read_proxy(self.proxy),
            shock=shock.strip(),
            variable=shared.unquoted(variable) if colon else None,
            bandwidth=self.proxy_bandwidth,
        )


def _read_proxy(text: str) -> Any:
    from dsgekit.data.sample import find_column

    # A path may hold colons too, and so may a series' name.
    ends = [found.start() for found in re.finditer(":|$", text)]
    end = max((k for k in ends if Path(text[:k]).expanduser().is_file()), default=ends[0])
    frame, name = dk.load_data(text[:end]), shared.unquoted(text[end + 1 :])
    if not name and frame.shape[1] > 1:
        raise OptionError(
            f"{text[:end]} has the series {', '.join(frame)}. Choose one, as in "
            f"--proxy {text[:end]}:{frame.columns[0]}."
        )
    if (column := find_column(name, list(frame)) if name else frame.columns[0]) is None:
        raise DataError(f"{text[:end]} has no series '{name}'.{suggestion(name, frame.columns)}")
    return frame[column]


def _signs(text: str, variables: Sequence[str]) -> dict[str, Any]:
    """One shock's. A variable may come several times, with different horizons."""
    endings = {found[0] for found in re.finditer(_SIGN, text)}
    by_name: dict[str, list[tuple[str | None, str]]] = {}
    for word in shared.listed([text], [v + end for v in variables for end in endings]) or []:
        if not (found := re.fullmatch(rf"(?P<name>.+?){_SIGN}", word)):
            raise OptionError(f"'{word}' needs +, - or =0 after its name, as in {_EXAMPLE}.")
        by_name.setdefault(found["name"].strip(), []).append((found["horizons"], found["sign"][-1]))
    signs: dict[str, Any] = {}
    for name, pairs in by_name.items():
        own = dict(pairs)
        if len(own) < len(set(pairs)) or (None in own and len(own) > 1):
            raise OptionError(
                f"'{name}' has several signs, so give each its own horizons, as in "
                f"{name}=0[0],{name}+[1:4]."
            )
        signs[name] = own.get(None, own)
    return signs


def _restrictions(text: str, variables: Sequence[str]) -> dict[str, Any]:
    """As `identify` takes them."""
    scheme, _, order = text.partition(":")
    names = shared.listed([order] if order else None, variables)
    is_order = scheme in _SCHEMES and set(names or []) <= set(variables)
    if is_order or not re.search(rf"{_SIGN}\s*([,;@]|$)", order):
        return {"scheme": scheme.replace("-", "_"), "order": names}
    signs: dict[str, Any] = {}
    body, *last = re.split(f"{_AFTER_A_SIGN}@", text, maxsplit=1)
    for part in re.split(f"{_AFTER_A_SIGN};", body):
        shock, _, own = (piece.strip() for piece in part.partition(":"))
        if shock in signs:
            raise OptionError(f"--identify names the shock '{shock}' twice.")
        signs[shock] = _signs(own, variables)
    periods = "".join(last).strip() or "1"
    return {"signs": signs, "periods": int(periods) if periods.isdecimal() else periods}
