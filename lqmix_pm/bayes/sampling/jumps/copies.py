"""The copies of a point that other orders of the kernels make, on the unconstrained scale."""

from itertools import permutations, product
from math import factorial

import numpy as np
import pymc as pm
import xarray as xr

from lqmix_pm.bayes.sampling.unconstrained import points_of, variables_at
from lqmix_pm.data.arrays import Floats
from lqmix_pm.estimation.posterior.draws import evenly

from .chain import Density

MOST_ORDERS = 120


def n_orders(draws: xr.Dataset) -> int:
    return factorial(draws.sizes.get("kernel", 1)) ** draws.sizes.get("response", 1)


def copies_of(model: pm.Model, density: Density, points: Floats) -> Floats:
    """Return (copy, value, value), the matrices that reorder the kernels of a row of `points`.

    An order that the priors tell apart makes no copy, and is left out.
    """
    some = points[evenly(len(points), 3 * points.shape[1])]
    draws = variables_at(model, some[None], [each.name for each in model.free_RVs])
    if "kernel" not in draws.dims:
        return np.eye(points.shape[1])[None]
    orders = list(permutations(range(draws.sizes["kernel"])))
    if "response" in draws.dims:  # each has kernels of its own
        by_response = product(orders, repeat=draws.sizes["response"])
        places = [xr.Variable(("response", "kernel"), np.array(each)) for each in by_response]
    else:
        places = [xr.Variable("kernel", list(each)) for each in orders]
    names = [name for name in draws if "kernel" in draws[name].dims]
    plain = draws.drop_vars(list(draws.coords))
    reordered = [plain.assign(plain[names].isel(kernel=each)) for each in places]
    images = points_of(model, xr.concat(reordered, "chain")).reshape(len(places), *some.shape)
    height = density(some[0])[0]
    return np.array(
        [
            matrix
            for matrix in np.linalg.pinv(some) @ images
            if abs(density(some[0] @ matrix)[0] - height) < 1e-4
        ]
    )
