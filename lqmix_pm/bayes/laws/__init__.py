"""Each error law in PyMC: its default priors, its observed variable and how to sample it."""

from collections.abc import Sequence

from lqmix_pm.data.panel import Panel
from lqmix_pm.model.layout import Layout

from .ald import AldGraph
from .flexible import FlexibleGraph
from .law import LawGraph

_GRAPHS: dict[str, type[LawGraph]] = {"ald": AldGraph, "flexible": FlexibleGraph}


def graph_of(panel: Panel, layout: Layout, levels: Sequence[float] = ()) -> LawGraph:
    return _GRAPHS[layout.law.name](panel, layout, levels)
