"""Vector autoregressions. Give one to `dsgekit.estimate`, as you would a DSGE model."""

from dsgekit.var.local import Local
from dsgekit.var.priors import Minnesota, NormalWishart

__all__ = ["Local", "Minnesota", "NormalWishart"]
