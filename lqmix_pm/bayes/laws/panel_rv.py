"""What the distributions of a whole panel share, whatever their errors."""

from collections.abc import Sequence

import numpy as np
from pytensor.tensor import TensorVariable
from pytensor.tensor.random.op import RandomVariable

from lqmix_pm.bayes.logp import Arranged
from lqmix_pm.data.arrays import Chains, Floats, Ints, Latent
from lqmix_pm.model.prediction.simulation import draw_paths


class PanelRV(RandomVariable):
    """Its parameters are mu, two of the law's, the units' weights, the latent layers, and one more
    of the law's."""

    dtype = "floatX"
    # pi, delta, gamma, the order of the rows, and the chains' six arrays.
    latent_signature = "(e,o,g),(f,o,m),(h,m,m),(n),(v),(n),(l),(l),(u),(u)"

    @staticmethod
    def log_emission(value: TensorVariable, parameters: Sequence[TensorVariable]) -> TensorVariable:
        """Return (component, state, observation), with the rows in the user's order."""
        raise NotImplementedError

    @staticmethod
    def responses(
        values: Sequence[np.ndarray], classes: tuple[Ints, ...], rng: np.random.Generator
    ) -> Floats:
        """Return a random response for each row, in its component and state."""
        raise NotImplementedError

    @staticmethod
    def in_classes(table: Floats, classes: tuple[Ints, ...]) -> Floats:
        """Pick from (component, state, observation), where any axis may have length 1."""
        places = (*classes, np.arange(len(classes[0])))
        return table[tuple(at % size for at, size in zip(places, table.shape, strict=True))]

    def rng_fn(self, rng: np.random.Generator, *arguments: np.ndarray) -> Floats:
        *values, size = arguments
        pairs = list(zip(values, self.ndims_params, strict=True))
        batch = size or np.broadcast_shapes(*(each.shape[:-axes] for each, axes in pairs))
        values = [np.broadcast_to(each, (*batch, *each.shape[-axes:])) for each, axes in pairs]
        draws = np.empty((*batch, values[7].shape[-1]))
        for place in np.ndindex(*batch):
            own = [each[place].copy() for each in values]
            latent, rank = Latent(*(x.astype(np.float64) for x in own[4:7])), np.argsort(own[7])
            component, state = draw_paths(Chains(*own[8:14]), latent, rng)
            draws[place] = self.responses(own, (component[rank], state[rank]), rng)
        return draws


def arranged_of(parameters: Sequence[TensorVariable]) -> Arranged:
    if parameters[0].ndim != 3:
        raise NotImplementedError("The log-probability is that of one panel at a time.")
    pi, delta, gamma, order, *chains = parameters[4:14]
    return Arranged(pi, delta, gamma, order.data, Chains(*(each.data for each in chains)))
