"""Tables of a contest."""

import math
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from dsgekit.data.display import Overview
from dsgekit.data.tables import save_table, write_text
from dsgekit.errors import require_count
from dsgekit.evaluate.significance import berkowitz_p_value, zero_mean_p_value
from dsgekit.numerics.jit import Floats

# The score that each measure is made from.
MEASURES = {
    "rmsfe": "error",
    "bias": "error",
    "log_score": "log_score",
    "log_score_kernel": "log_score_kernel",
    "log_score_normal": "log_score_normal",
    "crps": "crps",
    "berkowitz": "pit",
}
# Whether each is that of the exact mixture.
JOINT = {"joint_log_score": True, "joint_log_score_normal": False}
ABSOLUTE = ("bias", "berkowitz")
STARS = "*, ** and *** mark p-values under 10, 5 and 1%, each test on its own."


def cell(
    measure: str, own: Floats, benchmark: Floats | None, overlap: int, one_sided: bool
) -> tuple[float, float, int]:
    """The value, its p-value and the number of origins: those at which both have a score."""
    used = ~np.isnan(own) if benchmark is None else ~(np.isnan(own) | np.isnan(benchmark))
    own, count = own[used], int(used.sum())
    if not count:
        return math.nan, math.nan, 0
    if measure == "bias":
        return own.mean(), zero_mean_p_value(own, overlap), count
    if measure == "berkowitz":
        return (p_value := berkowitz_p_value(own, overlap)), p_value, count
    power = 2 if measure == "rmsfe" else 1
    losses = own**power
    if benchmark is None:
        return losses.mean() ** (1 / power), math.nan, count
    theirs = benchmark[used] ** power
    if "log_score" in measure:  # of which more is better
        return (
            (losses - theirs).mean(),
            zero_mean_p_value(theirs - losses, overlap, one_sided),
            count,
        )
    ratio = (losses.mean() / theirs.mean()) ** (1 / power)
    return ratio, zero_mean_p_value(losses - theirs, overlap, one_sided), count


@dataclass(frozen=True, eq=False)
class Table:
    """A contest's scores, averaged over origins. Get one from `contest.table`.

    Attributes
    ----------
    title : str
        The measure, and any benchmark.
    frame : pandas.DataFrame
        The `value`, its `p_value` and the `count` of origins behind it, by (model, horizon,
        variable). Sub-periods add a first level, period. A test needs at least 8 origins.

    Examples
    --------
    >>> contest.table("rmsfe", "AR").frame.columns.tolist()
    ['value', 'p_value', 'count']
    """

    title: str
    frame: pd.DataFrame

    def starred(self, digits: int = 2) -> pd.DataFrame:
        """Lay the table out as in a paper, with stars.

        Parameters
        ----------
        digits : int
            How many decimals.

        Returns
        -------
        pandas.DataFrame
            Text, with a column for each variable. One, two and three stars mark p-values under 10,
            5 and 1%.

        Examples
        --------
        >>> text = contest.table("crps", "AR").starred(3)
        """
        digits = require_count(digits, "digits", 0)
        cells = [
            ""
            if math.isnan(value)
            else f"{round(value, digits) + 0:.{digits}f}"
            + "*" * sum(p < level for level in (0.1, 0.05, 0.01))
            for value, p in zip(self.frame["value"], self.frame["p_value"], strict=True)
        ]
        text, index = pd.Series(cells, self.frame.index), self.frame.index
        wide = text.unstack("variable", fill_value="")
        return wide.loc[index.droplevel("variable").unique(), index.unique("variable")]

    def __repr__(self) -> str:
        aligned = self.starred().map(lambda text: text + " " * (3 - text.count("*")))
        return f"{self.title}\n{aligned.to_string()}"

    def _repr_html_(self) -> str:
        return Overview(self.title, {"": [self.starred(), STARS]}).html()

    def save(self, path: str | Path) -> None:
        """Write the table to a file.

        Parameters
        ----------
        path : str or path
            Ending in `.txt` or `.tex` for the table with stars, or in `.csv` for the numbers and
            p-values.

        Examples
        --------
        >>> contest.table("rmsfe", "AR").save("rmsfe.tex")
        """
        ending = Path(path).suffix.lower()
        if ending == ".txt":
            write_text(
                Path(path), "".join(f"{line.rstrip()}\n" for line in repr(self).splitlines())
            )
        else:
            save_table(self.starred() if ending == ".tex" else self.frame, path)
