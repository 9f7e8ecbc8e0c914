"""The settings of one fit."""

from dataclasses import dataclass
from numbers import Real

import numpy as np

from lqmix_pm.data.specification import check_count

Seed = int | np.random.Generator | None

TOL, MAX_ITER = 1e-6, 1000

# Far beyond any use, so that a slip of the finger is refused before it fills the memory.
MOST_STARTS = MOST_REPLICATES = 1_000_000
MOST_ITERATIONS = 10_000_000
MOST_CELLS = 1_000


@dataclass(frozen=True)
class Control:
    """What decides a fit's result, beyond the model and the data."""

    seed: int
    n_starts: int | None
    tol: float
    max_iter: int

    @classmethod
    def checked(cls, seed: Seed, n_starts: int | None, tol: float, max_iter: int) -> "Control":
        if not isinstance(tol, Real) or not 0 <= float(tol) < np.inf:
            raise ValueError(f"tol must be a small number such as 1e-6; got {tol!r}.")
        if n_starts is not None:
            n_starts = check_count("n_starts", n_starts, 1, MOST_STARTS)
        max_iter = check_count("max_iter", max_iter, 0, MOST_ITERATIONS)
        return cls(whole_seed(seed), n_starts, float(tol), max_iter)

    def rng(self, *task: int) -> np.random.Generator:
        """Return a task's own generator, so that results do not depend on where tasks run."""
        return np.random.default_rng([self.seed, *task])


def whole_seed(seed: Seed) -> int:
    """Return `seed` as a number that a fit can record, drawing one if there is none."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**32))
    return check_count("seed", seed, 0)
