"""Drop-out: after each visit, a unit stays or leaves with logistic odds."""

from .extension import Dropout
from .odds import DROPOUT

__all__ = ["DROPOUT", "Dropout"]
