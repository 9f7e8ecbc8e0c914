"""Plots of fits, posteriors and searches. Each takes `ax=` and returns the axes that it drew on."""

from .checks import calibration, starts
from .classes import components, states
from .curves import curves
from .effects import coefficients, probabilities
from .errors import errors
from .report import report
from .retention import retention
from .searches import criterion, stability
from .smooths import smooths
from .trajectories import forecast, trajectories
from .transitions import transitions
from .units import cluster_effects, unit_effects

__all__ = [
    "calibration",
    "cluster_effects",
    "coefficients",
    "components",
    "criterion",
    "curves",
    "errors",
    "forecast",
    "probabilities",
    "report",
    "retention",
    "smooths",
    "stability",
    "starts",
    "states",
    "trajectories",
    "transitions",
    "unit_effects",
]
