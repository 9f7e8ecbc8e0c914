"""One random variable from several priors, each on some of its entries.

Users then see `beta` alone, also where one term has a prior of its own, and its draws are all that
PyMC's predictive functions need. The variable also carries its start: a model with PyMC's own
initial values cannot be copied, which `pm.do` and `pm.compute_log_likelihood` need.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.distribution import SymbolicRandomVariable, _support_point, support_point
from pymc.logprob.abstract import _logprob, _logprob_helper
from pymc.logprob.transforms import Transform
from pytensor.tensor import TensorVariable

from lqmix_pm.data.arrays import Floats, Ints


class Part(NamedTuple):
    places: Ints  # its entries' flat positions in the variable, in its own shape
    is_random: bool  # or else an expression of other variables
    transform: Transform | None = None
    is_ordered: bool = False  # its first term ascends along its first axis
    is_on_the_mean: bool = False  # of a variable of effects, so that any shift applies to it


class Plan(NamedTuple):
    base: Floats  # the variable, with zeros where parts go
    parts: tuple[Part, ...]
    copies: Floats | None = None  # (entry, entry) sets entries that follow from the others
    is_shifted: bool = False  # whether a last input, beyond the parts', is added to the variable

    @property
    def is_whole(self) -> bool:
        """Say whether one part is the variable itself, so that no entry need be moved."""
        places = self.parts[0].places
        return np.array_equal(places, np.arange(self.base.size).reshape(self.base.shape))

    def pairs(self, inputs: Sequence[TensorVariable]) -> list[tuple[TensorVariable, Part]]:
        return list(zip(inputs[: len(self.parts)], self.parts, strict=True))

    def joined(
        self, values: Sequence[TensorVariable], inputs: Sequence[TensorVariable]
    ) -> TensorVariable:
        """Return the variable from a value for each part."""
        return self._laid_out(values) + inputs[-1] if self.is_shifted else self._laid_out(values)

    def _laid_out(self, values: Sequence[TensorVariable]) -> TensorVariable:
        if self.is_whole:
            return values[0]
        places = np.concatenate([part.places for part in self.parts], axis=None)
        # A product with a constant is one node, where indexing would be several.
        matrix = (np.eye(self.base.size) if self.copies is None else self.copies)[:, places]
        flat = matrix @ pt.concatenate([value.ravel() for value in values]) + self.base.ravel()
        return pt.specify_shape(flat.reshape(self.base.shape), self.base.shape)

    def entries(
        self, value: TensorVariable, part: Part, inputs: Sequence[TensorVariable]
    ) -> TensorVariable:
        value = value - inputs[-1] if self.is_shifted else value
        return value if self.is_whole else value.ravel()[pt.constant(part.places)]


class AssembledRV(SymbolicRandomVariable):
    """Its inputs are the parts' unnamed distributions and expressions."""

    _print_name = ("Assembled", r"\operatorname{Assembled}")
    plan: Plan
    start: Floats | None = None


def assembled(plan: Plan, inputs: Sequence[TensorVariable]) -> TensorVariable:
    leaves = [each.type() for each in inputs]
    values = [_sorted(x) if part.is_ordered else x for x, part in plan.pairs(leaves)]
    output = pt.specify_shape(plan.joined(values, leaves).astype("float64") + 0.0, plan.base.shape)
    op = AssembledRV(inputs=leaves, outputs=[output], ndim_supp=plan.base.ndim)
    op.plan = plan
    if plan.is_whole:  # so that a printed model names the prior
        op._print_name = getattr(inputs[0].owner.op, "_print_name", op._print_name)
    return op(*inputs)


def _sorted(value: TensorVariable) -> TensorVariable:
    return value[pt.argsort(value if value.ndim == 1 else value[:, 0])]


@_logprob.register(AssembledRV)
def _logp(op: AssembledRV, values: Sequence[TensorVariable], *inputs: Any, **_: Any) -> Any:
    pairs = [pair for pair in op.plan.pairs(inputs) if pair[1].is_random]
    terms = [
        _logprob_helper(each, op.plan.entries(values[0], part, inputs)).sum()
        for each, part in pairs
    ]
    return sum(terms[1:], terms[0])


@_support_point.register(AssembledRV)
def _support(op: AssembledRV, _: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
    if op.start is not None:
        return pt.constant(op.start)
    centres = [support_point(x) if part.is_random else x for x, part in op.plan.pairs(inputs)]
    return op.plan.joined(centres, inputs)


class ByPart(Transform):
    """Applies each part's own transform, and lays the results end to end."""

    def __init__(self, plan: Plan) -> None:
        self.plan, self.ndim_supp = plan, plan.base.ndim
        self.name = getattr(plan.parts[0].transform if plan.is_whole else None, "name", "standard")

    def forward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        free = []
        for each, part in self.plan.pairs(inputs):
            if part.is_random:
                own = self.plan.entries(value, part, inputs)
                free.append(
                    part.transform.forward(own, *each.owner.inputs) if part.transform else own
                )
        return free[0] if self.plan.is_whole else pt.concatenate([each.ravel() for each in free])

    def backward(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        values = [
            part.transform.backward(own, *each.owner.inputs) if part.transform else own
            for own, each, part in self._cut(value, inputs)
        ]
        return self.plan.joined(values, inputs)

    def log_jac_det(self, value: TensorVariable, *inputs: TensorVariable) -> TensorVariable:
        terms = [
            pt.sum(part.transform.log_jac_det(own, *each.owner.inputs))
            for own, each, part in self._cut(value, inputs)
            if part.transform
        ]
        return sum(terms[1:], terms[0]) if terms else pt.zeros(())

    def _cut(
        self, value: TensorVariable, inputs: Sequence[TensorVariable]
    ) -> list[tuple[TensorVariable, TensorVariable, Part]]:
        """Return each part's free values, or its expression, with its input and itself."""
        found, first = [], 0
        for each, part in self.plan.pairs(inputs):
            own = value if part.is_random else each
            if part.is_random and not self.plan.is_whole:
                shape = part.places.shape
                if part.transform and getattr(part.transform, "ndim_supp", 0) == 1:
                    free = part.transform.forward(each, *each.owner.inputs)
                    shape = free.shape.eval(mode="FAST_COMPILE")  # a simplex is one shorter
                own, first = value[first : first + math.prod(shape)], first + math.prod(shape)
                own = own.reshape(tuple(shape))
            found.append((own, each, part))
        return found
