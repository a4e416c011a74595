"""Out-of-sample forecast contests between any DSGE models, VARs and benchmarks."""

from dsgekit.evaluate.benchmarks import Autoregression, RandomWalk
from dsgekit.evaluate.contest import Contest
from dsgekit.evaluate.entries import Entry
from dsgekit.evaluate.exercise import compare, open_contest
from dsgekit.evaluate.information import Vintages
from dsgekit.evaluate.tables import Table

__all__ = [
    "Autoregression",
    "Contest",
    "Entry",
    "RandomWalk",
    "Table",
    "Vintages",
    "compare",
    "open_contest",
]
