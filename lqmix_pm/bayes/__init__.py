"""The model in PyMC. These names let you use its likelihood in a `pymc.Model` of your own."""

from .classes import classes
from .laws.flexible_mixture import FlexibleMixture
from .laws.quantile_mixture import QuantileMixture
from .logp import marginal_logp

__all__ = ["FlexibleMixture", "QuantileMixture", "classes", "marginal_logp"]
