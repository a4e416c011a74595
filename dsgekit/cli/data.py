"""Data on the command line, and the `data` command."""

import inspect
import sys
from dataclasses import astuple, dataclass
from typing import Annotated, Any

from typer import Argument, Option

import dsgekit as dk
from dsgekit.cli import options as shared
from dsgekit.cli.groups import Without
from dsgekit.cli.output import show
from dsgekit.errors import OptionError, require_known


@dataclass(frozen=True)
class DataOptions:
    data: Annotated[
        list[str] | None, Option(help="A data file or a bundled set. Repeat it to merge.")
    ] = None
    sample: Annotated[
        str | None, Option(help="The dates to use, as FIRST:LAST. Default: all the data.")
    ] = None
    start: Annotated[
        str | None,
        Option(
            help="The first period of a file without dates. Default: its rows are numbered from 1."
        ),
    ] = None
    mask: Annotated[
        list[str] | None,
        Option(help="Treat as missing: 2020Q2, 2020Q1:2020Q4 or NAME@2020Q2, with commas."),
    ] = None
    read: Annotated[
        list[str] | None,
        Option(help="OPTION=VALUE: an option of load_data, such as frequency=Q. Repeatable."),
    ] = None

    @property
    def given(self) -> bool:
        return any(astuple(self))

    def load(self, model: "dk.Model | None" = None) -> Any:
        """From --data, or else from the model's datafile."""
        options = self.keywords()
        return self.cut(
            model.load_data(**options)
            if model and not self.data
            else dk.load_data(self.data, **options)
        )

    def keywords(self) -> dict[str, Any]:
        """For `load_data`."""
        options: dict[str, Any] = {"start": self.start} if self.start else {}
        for setting in self.read or []:
            ((name, value),) = shared.assignments([setting], "--read").items()
            require_known(
                [name], list(inspect.signature(dk.load_data).parameters)[1:], "--read option"
            )
            if name in ("day_first", "transform"):
                require_known([value.lower()], ["true", "false"], f"value for {name}")
                options[name] = value.lower() == "true"
            elif name == "names":
                options[name] = shared.listed([value])
            else:
                options[name] = (
                    [*options.get(name, []), value] if name in ("missing", "mask") else value
                )
        return options

    def cut(self, frame: Any) -> Any:
        """Applies --mask and --sample."""
        from dsgekit.data.sample import select_dates
        from dsgekit.data.transform import apply_mask

        frame = apply_mask(frame, shared.listed(self.mask) or [])
        if self.sample is None:
            return frame
        places = select_dates(self.sample, frame.index)
        if ":" not in self.sample or places[-1] - places[0] >= len(places):
            raise OptionError(
                f"Write --sample FIRST:LAST, such as {frame.index[0]}:{frame.index[-1]}."
            )
        return frame.iloc[places]


@dataclass(frozen=True)
class ModelDataOptions(DataOptions):
    data: Annotated[
        list[str] | None,
        Option(
            help="A data file or a bundled set. Repeat it to merge. Default: the model's datafile."
        ),
    ] = None


def extent(frame: Any) -> str:
    from dsgekit.data.dates import span_in_words

    return span_in_words(frame.index)


def data(
    *,
    files: Annotated[
        list[str] | None, Argument(help="Files or bundled sets, and at most one .toml recipe.")
    ] = None,
    recipe: Annotated[str | None, Option(help="A TOML recipe, or a bundled one's name.")] = None,
    data_options: Annotated[DataOptions, Without("data")],
    out: shared.TableFile = None,
) -> None:
    """Show how files are read, merge them, or build observables from them by a recipe."""
    from dsgekit.data.recipe import RECIPES
    from dsgekit.data.sources import BUNDLED

    recipes = [name for name in files or [] if name.lower().endswith(".toml")] + [recipe] * bool(
        recipe
    )
    tables, options = [name for name in files or [] if name not in recipes], data_options.keywords()
    if len(recipes) > 1:
        raise OptionError("Give one recipe at a time.")
    if not recipes and not tables:
        print(f"Bundled data: {', '.join(BUNDLED)}\nBundled recipes: {', '.join(RECIPES)}")
        return
    frame = (
        dk.build_data(str(recipes[0]), tables or None, **options)
        if recipes
        else dk.load_data(tables, **options)
    )
    frame = data_options.cut(frame)
    print(
        f"{frame.shape[1]} series, {extent(frame)}, {frame.isna().sum().sum()} missing value(s)",
        file=sys.stderr,
    )
    show(frame, out, digits=10)
