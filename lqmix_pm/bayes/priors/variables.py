"""Turn priors into a model's variables."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from numpy.typing import NDArray
from pymc.distributions.distribution import support_point
from pymc.distributions.shape_utils import change_dist_size
from pymc.distributions.transforms import _default_transform, log, simplex
from pymc.logprob.abstract import MeasurableOp
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from lqmix_pm.bayes.sampling.transforms import Standard
from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.model.blocks import Constraint
from lqmix_pm.model.layout import Layout, Values

from .assembled import ByPart, Part, Plan, assembled
from .centred import Centring, centre, centred
from .defaults import Default, Table
from .lookup import Prior, is_on_the_mean, key_of
from .simplex import Simplex

_ORDERED = ("zeta", "alpha", "zeta_mean", "alpha_mean")
_CORRELATIONS = (Constraint.CORRELATION, Constraint.CORRELATION_MATRIX)


class Free(NamedTuple):
    """A random variable that is one of the model's own, with the prior on each of its parts."""

    variable: TensorVariable
    name: str
    plan: Plan
    inputs: list[TensorVariable]


class Variables:
    """Adds variables to the current model."""

    def __init__(self, layout: Layout, priors: Mapping[str, Prior]) -> None:
        self.layout, self._priors = layout, priors
        self.free: list[Free] = []
        self.has_bounds = False  # whether a user's prior may narrow a variable's range

    def whole(self, name: str, default: Default) -> TensorVariable:
        """Add a variable that takes one prior."""
        prior, shape = self._priors.get(name, default.prior), self.layout.shape(name)
        constraint = self.layout.variables[name].constraint
        is_simplex = constraint is Constraint.PROBABILITY
        if is_simplex and not callable(prior) and prior.owner.op.ndim_supp != 1:
            raise ValueError(
                f"The prior for {name!r} must be on probabilities that sum to 1, "
                "such as pm.Dirichlet.dist."
            )
        transform = log if constraint in (Constraint.POSITIVE, Constraint.NONNEGATIVE) else None
        if default.step is not None:
            transform = Standard(np.broadcast_to(default.step, shape).copy(), ordered=False)
        base = np.zeros(shape)
        places = np.arange(np.prod(shape, dtype=int)).reshape(shape)
        copies = None
        if constraint is Constraint.CORRELATION_MATRIX:  # the prior is on those above the diagonal
            copies = np.eye(base.size) + np.eye(base.size)[places.T.ravel()]
            base, places = np.eye(len(base)), places[np.triu_indices(len(base), 1)]
        if constraint is Constraint.RATES:  # the prior is on the moves, and they set the diagonal
            copies, is_move, transform = np.eye(base.size), ~np.eye(len(base), dtype=bool), log
            for diagonal, moves, own in zip(np.diag(places), places, is_move, strict=True):
                copies[diagonal, moves[own]] = -1.0
            places = places[is_move]
        given, part = _part(name, name, prior, places, transform)
        self.has_bounds |= name in self._priors and not is_simplex
        return self._add(name, Plan(base, (part,), copies), [given])

    def table(self, name: str, table: Table, gap: TensorVariable | None = None) -> TensorVariable:
        """Add coefficients, whose terms may each take a prior of their own.

        With a `gap`, they are effects that lie this far from the means, which some priors are on.
        """
        on_mean = np.zeros(table.base.shape, bool)
        groups: dict[str | None, list[int]] = {}
        for place, term in enumerate(table.terms):
            groups.setdefault(key_of(term, self._priors), []).append(place)
        inputs: list[TensorVariable] = []
        parts: list[Part] = []
        for key, places in groups.items():
            # A prior on one term has no axis for terms.
            is_rest = key is None or key in table.terms[places[0]].whole_keys
            columns: int | list[int] = places if is_rest or len(places) > 1 else places[0]
            mean, sd, step = np.array([term[-3:] for term in table.terms]).T[:, columns]
            where = table.places[..., columns]
            transform = Standard(
                np.broadcast_to(step, where.shape).copy(), name in _ORDERED and places[0] == 0
            )
            prior = pm.Normal.dist(mean, sd) if key is None else self._priors[key]
            given, part = _part(name, key or name, prior, where, transform)
            inputs, parts = (
                [*inputs, given],
                [*parts, part._replace(is_on_the_mean=is_on_the_mean(key))],
            )
            on_mean.flat[where] = is_on_the_mean(key)
            self.has_bounds |= not isinstance(part.transform, Standard)
        if gap is not None and on_mean.any():
            inputs.append(pt.switch(on_mean, gap, 0.0))
        plan = Plan(table.base, tuple(parts), table.copies, len(inputs) > len(parts))
        return self._add(name, plan, inputs, table.shared)

    def binds_an_effect(self, table: Table) -> bool:
        """Say whether a user's prior is on the effect of one of these terms, not on its mean."""
        return not all(is_on_the_mean(key_of(term, self._priors)) for term in table.terms)

    def start_at(self, values: Values) -> None:
        """Make samplers and optimisers start here, as far as the priors allow."""
        for variable, value in self.allowed(values).items():
            variable.owner.op.start = value

    def allowed(self, values: Values) -> dict[TensorVariable, Floats]:
        """Return these values, or its prior's centre for any that its prior rules out."""
        found = {}
        for variable, name, plan, inputs in self.free:
            value = np.array(values[name], dtype=np.float64)
            if self.layout.variables[name].constraint in _CORRELATIONS:
                value = np.asarray(0.95 * value + 0.05 * plan.base)  # away from the edge
            gap = np.zeros(value.shape)
            if plan.is_shifted:
                gap = value - values[f"{name}_mean"]
            for prior, part in plan.pairs(inputs):
                if part.is_random and not isinstance(part.transform, Standard):
                    shift = gap.flat[part.places] * part.is_on_the_mean
                    logp = pm.logp(
                        prior, np.asarray(value.flat[part.places] - shift), warn_rvs=False
                    )
                    if not np.isfinite(_drawn(logp)).all():
                        value.flat[part.places] = _drawn(support_point(prior)) + shift
            found[variable] = value
        return found

    def _add(
        self,
        name: str,
        plan: Plan,
        inputs: list[TensorVariable],
        shared: NDArray[np.bool_] | None = None,
    ) -> TensorVariable:
        model, dims = pm.modelcontext(None), self.layout.dims[name] or None
        if not any(part.is_random for part in plan.parts):
            value = plan.joined(inputs[: len(plan.parts)], inputs)
            value = value if shared is None else centre(value, model["pi"], shared)
            return pm.Deterministic(name, value, dims=dims)
        variable, transform = assembled(plan, inputs), ByPart(plan)
        if shared is not None:
            transform = Centring(transform, shared)
            variable = centred(variable, model["pi"], transform)
        variable = model.register_rv(variable, name, dims=dims, default_transform=transform)
        self.free.append(Free(variable, name, plan, inputs))
        return variable


def _part(
    name: str, key: str, prior: Prior, places: Ints, transform: Transform | None
) -> tuple[TensorVariable, Part]:
    """Return a prior in the shape of `places`, as an unnamed distribution or an expression."""
    model, shape = pm.modelcontext(None), places.shape
    given = pt.as_tensor(prior(shape) if callable(prior) else prior)
    _check_shape(key, given.type.shape, shape)
    if given in model.basic_RVs or not (given.owner and isinstance(given.owner.op, MeasurableOp)):
        if not callable(prior):
            raise ValueError(
                f"The prior for {key!r} is not an unnamed distribution. Write "
                "pm.Normal.dist(...), or build it inside a function of the shape."
            )
        return pt.broadcast_to(given, shape), Part(places, False)
    variable = change_dist_size(given, shape[: len(shape) - given.owner.op.ndim_supp])
    if not variable.dtype.startswith("float"):  # it needs a sampler of its own, and so a name
        label = "".join(sign if sign.isalnum() else "_" for sign in key.removeprefix(name))
        return model.register_rv(variable, f"{name}_{label.strip('_') or 'whole'}"), Part(
            places, False
        )
    # A bounded prior keeps the transform that respects its bounds.
    if (own := _default_transform(variable.owner.op, variable)) is not None:
        transform = Simplex(shape[-1]) if own is simplex else own
    return variable, Part(places, True, transform, getattr(transform, "ordered", False))


def _drawn(value: TensorVariable) -> Floats:
    """Evaluate `value` at a draw of any hyperparameters."""
    with np.errstate(all="ignore"):
        return pm.draw(value, random_seed=0, mode="FAST_COMPILE")


def _check_shape(name: str, given: tuple[int | None, ...], shape: tuple[int, ...]) -> None:
    pairs = zip(given[::-1], shape[::-1], strict=False)
    if len(given) > len(shape) or any(have not in (None, 1, need) for have, need in pairs):
        raise ValueError(
            f"The prior for {name!r} has shape {given}, which does not broadcast to {shape}."
        )
