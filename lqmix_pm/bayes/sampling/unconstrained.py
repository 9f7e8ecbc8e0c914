"""Between a PyMC model's variables and the unconstrained values that a sampler moves.

These graphs take many draws at once, so NumPy runs them quickly and nothing is compiled.
"""

from collections.abc import Sequence

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import xarray as xr
from pytensor.graph.replace import clone_replace, vectorize_graph
from pytensor.tensor import TensorVariable

from lqmix_pm.data.arrays import Floats

_AT_ONCE = 250  # draws


def at_each_draw(
    outputs: Sequence[TensorVariable], draws: dict[TensorVariable, np.ndarray]
) -> list[np.ndarray]:
    """Evaluate `outputs`, with some variables of their graph set to each of their draws."""
    leaves = {each: each.type() for each in draws}
    batches = [pt.tensor(dtype=each.dtype, shape=(None, *each.type.shape)) for each in draws]
    # Old versions of `graph_replace` fail where one variable is the scale of another.
    single = clone_replace(list(outputs), leaves)
    batched = vectorize_graph(single, dict(zip(leaves.values(), batches, strict=True)))
    function = pm.compile(batches, batched, mode="FAST_COMPILE", on_unused_input="ignore")
    count, parts = len(next(iter(draws.values()))), []
    for first in range(0, count, _AT_ONCE):
        some = [
            values[first : first + _AT_ONCE].astype(each.dtype) for each, values in draws.items()
        ]
        with np.errstate(all="ignore"):
            results = function(*some)
        # An output that rests on none of the draws has no axis for them.
        parts.append(
            [
                np.broadcast_to(result, (len(some[0]), *result.shape[result.ndim - output.ndim :]))
                for result, output in zip(results, outputs, strict=True)
            ]
        )
    return [np.concatenate(each) for each in zip(*parts, strict=True)]


def unconstrained_value(model: pm.Model, variable: TensorVariable) -> TensorVariable:
    transform = model.rvs_to_transforms[variable]
    return transform.forward(variable, *variable.owner.inputs) if transform else variable


def unconstrained_values(model: pm.Model, draws: xr.Dataset) -> list[np.ndarray]:
    """Return each free variable on its unconstrained scale, through all chains."""
    forward = [unconstrained_value(model, each) for each in model.free_RVs]
    return at_each_draw(forward, {x: np.concatenate(draws[x.name].values) for x in model.free_RVs})


def side_by_side(arrays: list[np.ndarray]) -> Floats:
    return np.hstack([each.reshape(len(each), -1) for each in arrays])


def points_of(model: pm.Model, draws: xr.Dataset) -> Floats:
    """Return (draw, unconstrained value), through all chains."""
    return side_by_side(unconstrained_values(model, draws))


def variables_at(model: pm.Model, points: Floats, names: Sequence[str]) -> xr.Dataset:
    """Return named variables at `points`, which are (chain, draw, unconstrained value)."""
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        start = model.initial_point(0)
    values = [model.rvs_to_values[each] for each in model.free_RVs]
    ends = np.cumsum([start[each.name].size for each in values])
    parts = np.split(np.concatenate(points), ends[:-1], axis=1)
    draws = {
        each: part.reshape(len(part), *start[each.name].shape)
        for each, part in zip(values, parts, strict=True)
    }
    found = at_each_draw(model.replace_rvs_by_values([model[name] for name in names]), draws)
    by_chain = [each.reshape(*points.shape[:2], *each.shape[1:]) for each in found]
    return labelled(model, dict(zip(names, by_chain, strict=True)), ("chain", "draw"))


def labelled(
    model: pm.Model, arrays: dict[str, np.ndarray], leading: tuple[str, ...] = ()
) -> xr.Dataset:
    """Give arrays the dimensions and labels that their names have in the model."""
    variables = {}
    for name, array in arrays.items():
        named = model.named_vars_to_dims.get(name) or [None] * (np.ndim(array) - len(leading))
        dims = [*leading, *(dim or f"{name}_dim_{k}" for k, dim in enumerate(named))]
        coords = {
            dim: list(model.coords.get(dim) or range(length))
            for dim, length in zip(dims, np.shape(array), strict=True)
        }
        variables[name] = xr.DataArray(array, coords, dims)
    return xr.Dataset(variables)
