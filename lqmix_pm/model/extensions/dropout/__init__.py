"""Leaving: with logistic odds after each visit, or by a hazard at any time."""

from .extension import Dropout
from .hazard import Hazard
from .leaving import Leaving
from .odds import DROPOUT

__all__ = ["DROPOUT", "Dropout", "Hazard", "Leaving"]
