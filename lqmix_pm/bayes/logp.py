"""The log-probability of a panel with its components and states summed out."""

from collections.abc import Collection, Hashable
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from numpy.typing import ArrayLike
from pytensor.tensor import TensorLike, TensorVariable

from lqmix_pm.data.arrays import Chains, Ints
from lqmix_pm.data.design.chains import link_observations
from lqmix_pm.data.units import number_labels

from .graph import graph_loglik
from .ops.forward_backward import kernel_loglik


class Arranged(NamedTuple):
    """A user's latent probabilities and rows, in the kernel's form."""

    pi: TensorVariable
    delta: TensorVariable
    gamma: TensorVariable
    order: Ints  # sorts the observations by unit and occasion
    chains: Chains


def marginal_logp(
    log_emission: TensorLike,
    *,
    unit: Collection[Hashable],
    occasion: ArrayLike | None = None,
    pi: TensorLike | None = None,
    delta: TensorLike | None = None,
    gamma: TensorLike | None = None,
    kernel: bool = True,
) -> TensorVariable:
    """Return each unit's log-likelihood, with the component and the states summed out.

    Parameters
    ----------
    log_emission : tensor (observation, component, state)
        The log density of each observation in each class, under any distribution. Rows may come
        in any order. Give an axis length 1 for a model without components or without states.
    unit : array (observation,)
        Each observation's unit.
    occasion : array of int (observation,), optional
        The number of moves since the chain's start, from 0. Gaps and ties are allowed. It is
        needed only with states.
    pi : tensor (component,) or (unit, component), optional
        The component probabilities.
    delta : tensor (state,) or (unit, state), optional
        The state probabilities at occasion 0.
    gamma : tensor (state, next state) or (observation, state, next state), optional
        The transition matrix, or the one for the moves that lead up to each observation.
    kernel : bool
        False builds a plain graph instead of calling the compiled kernel. Second derivatives and
        JAX switch to it by themselves.

    Returns
    -------
    tensor (unit,)
        In ascending order of the units' labels, as are any rows of `pi` and `delta`.

    Examples
    --------
    >>> log_emission = np.log([[[0.5], [0.1]], [[0.2], [0.4]]])
    >>> logp = lq.bayes.marginal_logp(log_emission, unit=["a", "a"], pi=[0.5, 0.5])
    >>> np.exp(logp.eval(mode="FAST_COMPILE")).round(3).tolist()
    [0.07]
    """
    values = by_class(log_emission, "log_emission")
    arranged = arrange(values, unit, occasion, pi, delta, gamma)
    return arranged_logp(values, arranged, kernel)


def by_class(values: TensorLike, name: str) -> TensorVariable:
    """Turn (observation, component, state) into the kernel's order."""
    tensor = pt.as_tensor(values)
    if tensor.ndim != 3:
        raise ValueError(
            f"{name} needs the axes (observation, component, state); it has {tensor.ndim}. "
            "Add an axis of length 1 for a model without components or without states."
        )
    return tensor.transpose(1, 2, 0)


def arranged_logp(
    log_emission: TensorLike, arranged: Arranged, kernel: bool = True
) -> TensorVariable:
    if (np.diff(arranged.order) != 1).any():
        log_emission = log_emission[:, :, arranged.order]
    return (kernel_loglik if kernel else graph_loglik)(log_emission, *arranged[:3], arranged.chains)


def arrange(
    values: TensorLike,
    unit: Collection[Hashable],
    occasion: ArrayLike | None,
    pi: TensorLike | None,
    delta: TensorLike | None,
    gamma: TensorLike | None,
) -> Arranged:
    labels = pd.Series(unit)
    if labels.hasnans or values.type.shape[2] not in (None, len(labels)):
        raise ValueError("unit needs one label for each observation, with none missing.")
    if (delta is None) != (gamma is None) or (gamma is not None and occasion is None):
        raise ValueError("States need all of delta, gamma and occasion.")
    moves = np.zeros(len(labels)) if occasion is None else np.asarray(occasion)
    is_whole = moves.dtype.kind in "iuf" and (np.abs(moves) // 1 == moves).all()
    if moves.shape != labels.shape or not is_whole:
        raise ValueError("occasion needs a whole number from 0 for each observation.")
    code, units = number_labels(labels)
    order = np.lexsort((moves, code))
    chains, _ = link_observations(
        code[order], moves[order].astype(np.int64), np.zeros(len(units), np.int64), {}
    )

    pi, delta, gamma = _probabilities(pi, 1), _probabilities(delta, 1), _probabilities(gamma, 2)
    if pi.ndim == 2:
        chains = chains._replace(membership_pattern=np.arange(len(units)))
    if delta.ndim == 2:
        chains = chains._replace(initial_pattern=np.arange(len(units)))
    if gamma.ndim == 3:
        moved = chains.link_moves[chains.link]
        chains = chains._replace(link=np.arange(len(order)), link_moves=moved, link_pattern=order)
    pi, delta = (pt.atleast_2d(each)[:, None, :] for each in (pi, delta))
    return Arranged(pi, delta, gamma if gamma.ndim == 3 else gamma[None], order, chains)


def _probabilities(given: TensorLike | None, axes: int) -> TensorVariable:
    """Return a tensor. A layer that the model lacks has one class, which is certain."""
    if given is None:
        given = np.ones((1,) * axes)
    return pt.as_tensor(np.asarray(given) if isinstance(given, list) else given)
