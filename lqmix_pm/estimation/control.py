"""The settings of one fit."""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from ..data.specification import check_count

TOL, MAX_ITER = 1e-6, 1000


@dataclass(frozen=True)
class Control:
    """What decides a fit's result, beyond the model and the data."""

    seed: int
    n_starts: int | None
    tol: float
    max_iter: int

    @classmethod
    def checked(cls, seed: Any, n_starts: Any, tol: Any, max_iter: Any) -> "Control":
        if not isinstance(tol, Real) or not 0 <= float(tol) < np.inf:
            raise ValueError(f"tol must be a small number such as 1e-6; got {tol!r}.")
        if n_starts is not None:
            n_starts = check_count("n_starts", n_starts)
        return cls(whole_seed(seed), n_starts, float(tol), check_count("max_iter", max_iter, 0))

    def rng(self, *task: int) -> np.random.Generator:
        """Return a task's own generator, so that results do not depend on where tasks run."""
        return np.random.default_rng([self.seed, *task])


def whole_seed(seed: Any) -> int:
    """Return `seed` as a number that a fit can record, drawing one if there is none."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**32))
    return check_count("seed", seed, 0)
