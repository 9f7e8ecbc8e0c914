"""Normal unit effects. The nodes of a quadrature stand in for the components."""

from .effects import CORR, ROOT, SD, NormalEffects
from .frames import Frames
from .nodes import Nodes
from .rule import Rule, rule_for

__all__ = ["CORR", "ROOT", "SD", "Frames", "Nodes", "NormalEffects", "Rule", "rule_for"]
