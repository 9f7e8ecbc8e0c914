"""What an error law must provide to be built and sampled in PyMC."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple

import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorVariable

from lqmix_pm.bayes.priors.defaults import Default, Table, common_tables, common_wholes
from lqmix_pm.bayes.priors.variables import Variables
from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.panel import Panel
from lqmix_pm.estimation.standard.problem import Problem
from lqmix_pm.model.layout import Layout, Values
from lqmix_pm.model.params import Params


class Inputs(NamedTuple):
    """What the responses depend on, beside the model's named variables."""

    observed: TensorVariable  # (observation,)
    designs: dict[str, TensorVariable]  # (column, observation) for each block of coefficients
    latent: dict[str, TensorVariable]  # pi, delta and gamma, as `marginal_logp` takes them
    offset: TensorVariable | None  # (observation,)


@dataclass(frozen=True)
class LawGraph(ABC):
    panel: Panel
    layout: Layout
    levels: Sequence[float] = ()  # of the effects, if one likelihood serves several

    nuts: ClassVar[Mapping[str, float]] = {}  # the settings that differ from nutpie's

    @property
    def level(self) -> float:
        """Return the level of the effects in the graph: the nearest to the median, or the lower."""
        levels = self.levels or self.panel.data.qtl.tolist()
        return min(levels, key=lambda level: (round(abs(level - 0.5), 12), level))

    def tables(self) -> dict[str, Table]:
        """Return each variable of coefficients, with its default normal priors."""
        return common_tables(self.panel, self.layout, self.centres())

    def wholes(self) -> dict[str, Default]:
        """Return the default priors of the variables that are not made of terms."""
        return common_wholes(self.layout)

    def notes_on_priors(self) -> list[str]:
        """Return lines to print under their table."""
        return []

    def add_coefficients(
        self, variables: Variables, tables: Mapping[str, Table], near: Params | None
    ) -> None:
        """Add beta, zeta and alpha, or the law's names for them. Without `near`, a maximum, the
        model will only lend its variables to an offset."""
        for name, table in tables.items():
            variables.table(name, table)

    def values(self, params: Params, near: Params) -> Values:
        """Return what the model's variables would be at `params`."""
        return self.layout.values(params, self.panel)

    def details(self, near: Params) -> dict[str, object]:
        """Return what readers of the draws must know of this graph."""
        return {}

    @abstractmethod
    def centres(self) -> list[float]:
        """Return, for each response, the location of a model with only an intercept."""

    @abstractmethod
    def observe(self, inputs: Inputs, near: Params) -> None:
        """Add the responses, as "y", to the current model. `near` is a maximum."""

    @abstractmethod
    def unit_logliks(self, near: Params) -> Callable[[Params, Floats], Floats]:
        """Return what the model adds for each unit, as a function of parameters and responses."""

    def rounded_logp(self, model: pm.Model, rounding: TensorVariable) -> TensorVariable:
        """Return each unit's log-likelihood, with any kinks smoothed over that distance."""
        return pm.logp(model["y"], model["y_data"], warn_rvs=False)

    def doubts(self, problem: Problem, best: Params, draws: xr.Dataset) -> Iterator[str]:
        """Yield the law's own reasons to doubt these draws, given the best maximum."""
        yield from ()

    def responses(self) -> list[Floats]:
        data = self.panel.data
        return [data.y[data.response == k] for k in range(len(data.qtl))]

    def by_column(self, name: str) -> TensorVariable:
        """Return a variable, with several responses' terms side by side as in their design."""
        value, layout = pm.modelcontext(None)[name], self.layout
        if layout.by_response and layout.variables[name].axes[-1] in layout.columns:
            return pt.moveaxis(value, 0, -2)[(..., *layout.places(name))]
        return value
