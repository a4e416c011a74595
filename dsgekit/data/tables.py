"""Tables as CSV or LaTeX, in which names from a user's files stay plain text."""

from pathlib import Path
from typing import Any

import pandas as pd
import xarray as xr

from dsgekit.errors import OptionError

_LATEX = str.maketrans(
    {symbol: "\\" + symbol for symbol in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}"}
    | {"[": "{[}", "*": "{*}", "\n": " ", "\r": " "}
)


def as_frame(table: pd.DataFrame | pd.Series | xr.DataArray) -> pd.DataFrame:
    """An array's quantiles become columns, and its other axes the index."""
    if isinstance(table, xr.DataArray):
        if "quantile" in table.dims and table.ndim > 1:
            levels = table["quantile"].to_numpy()
            return pd.DataFrame(
                {f"q{100 * q:02g}": table.sel(quantile=q).to_series() for q in levels}
            )
        table = table.to_series()
    return table.to_frame() if isinstance(table, pd.Series) else table


def _for_spreadsheet(cell: Any) -> Any:
    """A spreadsheet would take such text for a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{cell}" if risky else cell


def _for_latex(cell: Any) -> str:
    if isinstance(cell, float):
        return "" if pd.isna(cell) else f"{cell:.4g}".replace("-", "$-$")
    return str(cell).translate(_LATEX)


def _latex(frame: pd.DataFrame) -> str:
    columns = "".join("r" if kind.kind in "fiu" else "l" for kind in frame.dtypes)
    rows = [frame.columns, *frame.itertuples(index=False)]
    header, *body = (" & ".join(map(_for_latex, row)) + r" \\" for row in rows)
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *body, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", ""])


def save_table(table: pd.DataFrame | pd.Series | xr.DataArray, path: str | Path) -> None:
    """Write a table, or an array such as `fit.irf()`, as CSV or LaTeX.

    Parameters
    ----------
    table : pandas.DataFrame, pandas.Series or xarray.DataArray
        An array's quantiles become columns, such as `q05`, and its other dimensions label the rows.
    path : str or path
        Ending in `.csv` for all digits, or in `.tex` for a `tabular` with four significant ones.
        Missing folders are made, and an existing file is replaced.

    Examples
    --------
    >>> dk.save_table(model.priors, "priors.tex")
    >>> dk.save_table(fit.irf(shocks="eta_r"), "responses.csv")
    """
    path, frame = Path(path), as_frame(table)
    if not isinstance(frame, pd.DataFrame):
        raise OptionError(f"Cannot save a {type(table).__name__} as a table.")
    if path.suffix.lower() not in (".csv", ".tex"):
        raise OptionError(f"Cannot save a table as '{path.name}'. End the name in .csv or .tex.")
    frame = frame.reset_index(allow_duplicates=True)
    if path.suffix.lower() == ".tex":
        text = _latex(frame)
    else:
        frame = frame.apply(lambda c: c if c.dtype.kind in "fiub" else c.map(_for_spreadsheet))
        text = frame.rename(columns=_for_spreadsheet).to_csv(index=False, lineterminator="\n")
    write_text(path, text)


def write_text(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text, encoding="utf-8")
    except OSError as error:
        raise OptionError(f"Cannot write {path}: {error.strerror}.") from None
