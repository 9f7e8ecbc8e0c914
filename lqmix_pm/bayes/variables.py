"""Turn priors into a model's variables, and remember how to start each from a solution."""

from collections.abc import Callable, Mapping
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import _default_transform, log, simplex
from pymc.logprob.abstract import MeasurableOp
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from ..data.arrays import Floats
from ..model.blocks import Block, Constraint
from ..model.params import Params
from .priors import Prior, Term, key_of
from .simplex import Simplex
from .transforms import Standard

Dims = tuple[str, ...] | None
Reader = Callable[[Params], Floats]


class Free(NamedTuple):
    """A random variable that is part of the parameters, and how to read its value from them."""

    variable: TensorVariable
    read: Reader


class Variables:
    """Adds variables to the current model."""

    def __init__(self, priors: Mapping[str, Prior]) -> None:
        self._priors = priors
        self.free: list[Free] = []

    def whole(
        self,
        block: Block,
        default: TensorVariable,
        shape: tuple[int, ...],
        dims: Dims,
        read: Reader,
    ) -> TensorVariable:
        """Add a scale or a set of probabilities."""
        name, is_scale = block.name, block.constraint is Constraint.POSITIVE
        prior = self._priors.get(name, default)
        if not is_scale and not callable(prior) and prior.owner.op.ndim_supp != 1:
            raise ValueError(
                f"The prior for {name!r} must be on probabilities that sum to 1, "
                "such as pm.Dirichlet.dist."
            )
        return self._add(name, prior, shape, dims, log if is_scale else None, read)

    def block(
        self,
        name: str,
        terms: list[Term],
        classes: tuple[int, ...],
        read: Reader,
        dims: Dims = None,
    ) -> TensorVariable:
        """Add a block of shape (*classes, term), as one variable for each prior that it takes.

        With `dims`, a block under one prior is a variable called `name`. Otherwise the caller
        names the result.
        """
        groups: dict[str | None, list[int]] = {}
        for place, term in enumerate(terms):
            groups.setdefault(key_of(term, self._priors), []).append(place)
        pieces = []
        for key, places in groups.items():
            is_rest = key in (None, name)
            is_named = dims is not None and is_rest and len(groups) == 1
            label = (
                f"{name}_rest"
                if is_rest
                else key
                if str(key).startswith(f"{name}[")
                else f"{name}[{key}]"
            )
            # A prior on one term has no axis for terms.
            columns: int | list[int] = places if is_rest or len(places) > 1 else places[0]
            mean, sd, step = (
                np.array([getattr(t, field) for t in terms])[columns]
                for field in ("mean", "sd", "step")
            )
            shape = (*classes, *np.shape(columns))
            transform = Standard(
                np.broadcast_to(step, shape).copy(), name in ("zeta", "alpha") and places[0] == 0
            )
            piece = self._add(
                name
                if is_named
                else str(label).replace("/", "|"),  # NetCDF reads a slash as a group
                pm.Normal.dist(mean, sd) if key is None else self._priors[key],
                shape,
                dims if is_named else None,
                transform,
                lambda params, columns=columns: read(params)[..., columns],  # type: ignore[misc]
            )
            if is_named:
                return piece
            pieces.append(piece.reshape((*classes, len(places))))
        order = np.argsort(np.concatenate(list(groups.values())))
        return pt.concatenate(pieces, axis=-1)[..., order] if len(pieces) > 1 else pieces[0]

    def _add(
        self,
        name: str,
        prior: TensorVariable,
        shape: tuple[int, ...],
        dims: Dims,
        transform: Transform | None,
        read: Reader,
    ) -> TensorVariable:
        model = pm.modelcontext(None)
        given = pt.as_tensor(prior(shape) if callable(prior) else prior)
        _check_shape(name, given.type.shape, shape)
        is_distribution = given.owner is not None and isinstance(given.owner.op, MeasurableOp)
        if given in model.basic_RVs or not is_distribution:
            if not callable(prior):
                raise ValueError(
                    f"The prior for {name!r} is not an unnamed distribution. Write "
                    "pm.Normal.dist(...), or build it inside a function of the shape."
                )
            return pm.Deterministic(name, pt.broadcast_to(given, shape), dims=dims)

        variable = change_dist_size(given, shape[: len(shape) - given.owner.op.ndim_supp])
        # A bounded prior keeps the transform that respects its bounds.
        own = _default_transform(variable.owner.op, variable)
        if own is not None or not variable.dtype.startswith("float"):
            transform = Simplex() if own is simplex else own
        variable = model.register_rv(variable, name, dims=dims or None, default_transform=transform)
        self.free.append(Free(variable, read))
        return variable


def _check_shape(name: str, given: tuple[int | None, ...], shape: tuple[int, ...]) -> None:
    pairs = zip(given[::-1], shape[::-1], strict=False)
    if len(given) > len(shape) or any(have not in (None, 1, need) for have, need in pairs):
        raise ValueError(
            f"The prior for {name!r} has shape {given}, which does not broadcast to {shape}."
        )
