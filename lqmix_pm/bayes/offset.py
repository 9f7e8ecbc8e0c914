"""A user's own term, which is added to every class's location."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import xarray as xr
from pytensor.tensor import TensorLike, TensorVariable

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.table import Table, as_frame

from .sampling.unconstrained import at_each_draw

OffsetFunction = Callable[..., TensorLike]


@dataclass(frozen=True)
class Offset:
    function: OffsetFunction
    data: Table  # the model's, with all its columns

    def __post_init__(self) -> None:
        if not callable(self.function):
            raise TypeError(
                "offset must be a function that builds the term, so that it runs inside the model."
            )

    def __reduce__(self) -> tuple[Any, ...]:
        return type(None), ()  # a pickled result does without it, as a saved one does

    @property
    def reads_rows(self) -> bool:
        """Say whether the function takes the table, so that it can take other rows too."""
        parameters = inspect.signature(self.function).parameters.values()
        return any(x.default is x.empty and x.kind <= x.POSITIONAL_OR_KEYWORD for x in parameters)

    @property
    def table(self) -> pd.DataFrame:
        return as_frame(self.data)

    def add(self, panel: Panel) -> TensorVariable:
        """Add it to the current model, with a value for each observation."""
        values = self._on(self.table if self.reads_rows else panel.table)
        return pm.Deterministic("offset", values[panel.row], dims="observation")

    def on_rows(self, rows: pd.DataFrame, panel: Panel, draws: xr.Dataset) -> Floats:
        """Return (draw, row). `draws` have one leading axis, and hold the fitted offset.

        The function sees the new rows below the fitted ones, so codes and centres that it takes
        from the table stay as they were. The fitted rows then show whether they did.
        """
        table = self.table
        both = pd.concat([table[table.columns.intersection(rows.columns)], rows], ignore_index=True)
        try:
            with pm.Model(model=None) as model:
                values = self._on(both)
            own = {each: draws[each.name].values for each in model.free_RVs}
            if any(
                each.type.shape != own[each].shape[1:]
                for each in own
                if None not in each.type.shape
            ):
                raise ValueError("they need parameters that were not sampled")
            (found,) = at_each_draw([values], own) if own else [values.eval(mode="FAST_COMPILE")]
            found = np.broadcast_to(found, (len(draws["offset"]), len(both)))
            fitted = draws["offset"].values
            if not np.allclose(found[:, panel.row], fitted, atol=1e-6 * np.abs(fitted).max()):
                raise ValueError("with them, it gives the fitted rows other values than it did")
        except (KeyError, IndexError, ValueError, AttributeError, AssertionError) as error:
            raise ValueError(
                f"Your offset cannot be computed on these rows: {error!r}. They need its columns, "
                "with no new level and within the fitted range. Or give predict() its values as "
                "offset=."
            ) from error
        return found[:, len(table) :]

    def _on(self, table: pd.DataFrame) -> TensorVariable:
        values = pt.as_tensor(self.function(table) if self.reads_rows else self.function())
        if values.ndim != 1 or values.shape.eval(mode="FAST_COMPILE")[0] != len(table):
            raise ValueError(
                f"offset must return one value for each of the data's {len(table)} rows."
            )
        return values.astype("float64")
