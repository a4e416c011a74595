"""Vector autoregressions. Give one to `dsgekit.estimate`, as you would a DSGE model.

There are two kinds: `local`, with kernel weights, and `state_space`, whose drift has a law of
motion. Start at design.py (the regression) and systems.py (from draws to linear systems).
"""

from dsgekit.estimation.arguments import check_exports
from dsgekit.var.local.model import Local
from dsgekit.var.priors import Minnesota, NormalWishart
from dsgekit.var.state_space.common_volatility import CommonVolatility
from dsgekit.var.state_space.constant import Constant
from dsgekit.var.state_space.hybrid import Hybrid
from dsgekit.var.state_space.legrand import Legrand
from dsgekit.var.state_space.primiceri import Primiceri
from dsgekit.var.state_space.separate_volatility import FactorVolatility, IndividualVolatility
from dsgekit.var.state_space.steps.hyperparameters import Hyperprior

__all__ = [
    "CommonVolatility",
    "Constant",
    "FactorVolatility",
    "Hybrid",
    "Hyperprior",
    "IndividualVolatility",
    "Legrand",
    "Local",
    "Minnesota",
    "NormalWishart",
    "Primiceri",
]

check_exports(__name__)
