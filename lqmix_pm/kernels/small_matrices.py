"""Many small matrices at once. They run along the last axis, so that loops over them vectorise."""

import numpy as np

from lqmix_pm.data.arrays import Floats

from .jit import kernel
from .vectors import copy


@kernel
def product(left: Floats, right: Floats) -> Floats:
    result = np.zeros((len(left), right.shape[1], left.shape[2]))
    add_products(result, 1.0, left, right)
    return result


@kernel
def add_products(target: Floats, factor: float, left: Floats, right: Floats) -> None:
    for k in range(len(left)):
        for c in range(right.shape[1]):
            for j in range(len(right)):
                add_product(target[k, c], factor, left[k, j], right[j, c])


@kernel
def transposed(matrices: Floats) -> Floats:
    result = np.empty((matrices.shape[1], len(matrices), matrices.shape[2]))
    for k in range(len(matrices)):
        for j in range(len(result)):
            copy(result[j, k], matrices[k, j])
    return result


@kernel
def add_product(target: Floats, factor: float, left: Floats, right: Floats) -> None:
    for i in range(len(target)):
        target[i] += factor * left[i] * right[i]
