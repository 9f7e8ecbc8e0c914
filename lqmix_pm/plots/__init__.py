"""Plots of fits and searches. Each takes `ax=` and returns the axes that it drew on."""

from .checks import calibration, criterion, starts
from .classes import components, states, trajectories
from .effects import coefficients, probabilities
from .errors import errors
from .report import report
from .transitions import transitions
from .units import retention, unit_effects

__all__ = [
    "calibration",
    "coefficients",
    "components",
    "criterion",
    "errors",
    "probabilities",
    "report",
    "retention",
    "starts",
    "states",
    "trajectories",
    "transitions",
    "unit_effects",
]
