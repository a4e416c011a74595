"""Vector autoregressions. Give one to `dsgekit.estimate`, as you would a DSGE model."""

from dsgekit.var.local import Local
from dsgekit.var.models.common_volatility import CommonVolatility
from dsgekit.var.models.constant import Constant
from dsgekit.var.models.hybrid import Hybrid
from dsgekit.var.models.legrand import Legrand
from dsgekit.var.models.primiceri import Primiceri
from dsgekit.var.models.separate_volatility import FactorVolatility, IndividualVolatility
from dsgekit.var.priors import Minnesota, NormalWishart
from dsgekit.var.steps.hyperparameters import Hyperprior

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
