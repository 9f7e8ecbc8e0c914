"""Read and check the parameter values that a user gives."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import TypeAlias, TypeGuard, Union

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.formula.parser import term_key
from lqmix_pm.data.table import listing

from .blocks import Constraint
from .layout import Layout
from .params import Params

Variable = ArrayLike | Mapping[str, ArrayLike]  # the second is by term
Given: TypeAlias = Union["xr.Dataset", Mapping[str, Variable]]


def read_params(layout: Layout, given: Given, argument: str) -> Params:
    """Check a dataset like `fit.params`, or a dict of arrays."""
    if not isinstance(given, Mapping):
        raise TypeError(f"{argument} must be shaped like fit.params, or be a dict of arrays.")
    own = (block.name for block in layout.law.own_blocks)
    sizes = {name: _last_length(given[name]) for name in own if name in given}
    if (law := layout.law.suited_to(sizes)) is not layout.law:
        layout = Layout(layout.coding, law)
    derived = [block.name for block in layout.law.derived_blocks]
    stage_1 = [block.name for block in (*layout.law.location_blocks, *layout.law.own_blocks)]
    if set(given) & set(derived) and not set(given) & set(stage_1):
        raise ValueError(
            f"{argument} holds values of the ALD, but this model has flexible errors, which read "
            f"{listing(name for name in stage_1 if name in layout.dims)}. For the paper's "
            'estimator, add errors="ald".'
        )
    for name in given:
        if name not in layout.dims:
            raise ValueError(f"{argument} holds {name!r}; this model has {listing(layout.dims)}.")
    values = {}
    for name in (name for name in layout.dims if name not in derived):
        if name in given:
            values[name] = _read_variable(layout, name, given[name], f"{argument}[{name!r}]")
        elif layout.partner(name) not in given:
            raise ValueError(f"{argument} lacks {name!r}; this model has {listing(layout.dims)}.")
    params = layout.params(values)
    # A logit of minus infinity is a probability of zero.
    parts = (
        *params.parts[:3],
        *(np.maximum(logits, 0) for logits in params.logits),
        *params.core.parts[6:],
    )
    if not np.isfinite(np.concatenate(parts, axis=None)).all():
        raise ValueError(f"{argument} holds a value that is missing or infinite.")
    return params


def _is_labelled(given: Variable) -> TypeGuard[xr.DataArray]:
    return hasattr(given, "coords") and isinstance(given, xr.DataArray)  # spares the import


def _last_length(given: Variable) -> int:
    if _is_labelled(given):
        return math.prod(size for dim, size in given.sizes.items() if dim != "response")
    return len(given) if isinstance(given, Mapping) else np.atleast_1d(given).shape[-1]


def _read_variable(layout: Layout, name: str, given: Variable, where: str) -> Floats:
    dims, shape = layout.dims[name], layout.shape(name)
    if isinstance(given, Mapping):
        by_term = np.moveaxis(np.array(list(given.values()), dtype=float), 0, -1)
        given = xr.DataArray(by_term, {dims[-1]: list(given)}, dims)
    if _is_labelled(given):
        if set(given.dims) != set(dims):
            raise ValueError(f"{where} has dimensions {given.dims}; it needs {dims}.")
        given = given.transpose(*dims)
        for dim in dims:
            if dim in given.coords and (dim == "response" or dim.endswith("_term")):
                given = given.isel({dim: positions(given[dim].values, layout.coords[dim], where)})
    array = np.asarray(given, dtype=np.float64)
    if [n for n in array.shape if n != 1] != [n for n in shape if n != 1]:
        raise ValueError(f"{where} has shape {array.shape}; it needs {shape}: {dims}.")
    array = array.reshape(shape)
    _require_allowed(array, layout.variables[name].constraint, where)
    return array


def _require_allowed(array: Floats, constraint: Constraint, where: str) -> None:
    if constraint is Constraint.POSITIVE and not (array > 0).all():
        raise ValueError(f"{where} must be positive; got {array}.")
    if constraint is Constraint.NONNEGATIVE and not (array >= 0).all():
        raise ValueError(f"{where} must be zero or more; got {array}.")
    if constraint is Constraint.RATES and (array * (1 - np.eye(len(array))) < 0).any():
        raise ValueError(f"{where} must be zero or more off its diagonal; got {array.tolist()}.")
    if constraint is Constraint.CORRELATION_MATRIX and not (
        np.allclose(array, array.T, atol=1e-9)
        and np.allclose(np.diag(array), 1, rtol=0, atol=1e-14)
        and np.linalg.eigvalsh(array)[0] > -1e-14
    ):
        raise ValueError(f"{where} must be a correlation matrix; got {array.tolist()}.")
    if constraint is Constraint.CORRELATION and not (abs(array) < 1).all():
        raise ValueError(f"{where} must lie strictly between -1 and 1; got {array}.")
    if constraint is Constraint.PROBABILITY and not (
        array.min() >= 0 and abs(array.sum(-1) - 1).max() < 1e-3
    ):
        raise ValueError(
            f"{where} must hold probabilities, each row summing to 1; got {array.tolist()}."
        )


def positions(labels: Iterable[object], needed: Iterable[object], where: str) -> list[int]:
    have, want = ([term_key(str(label)) for label in each] for each in (labels, needed))
    if sorted(have) != sorted(want):
        raise ValueError(f"{where} has {listing(labels)}; it needs {listing(needed)}.")
    place = {key: k for k, key in enumerate(have)}
    return [place[key] for key in want]
