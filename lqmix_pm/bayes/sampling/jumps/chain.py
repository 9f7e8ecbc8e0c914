"""A Markov chain that alternates a Hamiltonian move with jumps.

The move takes its metric from a patch nearby, and the jumps are independent proposals from the
whole cover. Each has a Metropolis test, so a poor cover costs time and does not change the target.
"""

from collections.abc import Callable

import numpy as np

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.progress import counted

from .cover import Cover, choose, log_total

Density = Callable[[Floats], tuple[float, Floats]]  # its logarithm, and the gradient of that

_JUMPS = 6  # proposals for each draw, which cost about as much as its move
_TIME, _MOST_STEPS = 2.0, 64  # a quarter of an orbit, which forgets its start, takes 1.6
_FIRST_STEP, _ACCEPTED, _GAIN = 0.2, 0.85, 0.15
_DIVERGENT = 1000.0  # an error in the energy, as in NUTS
# Sharp chances for the patches would refuse most moves from one to its neighbour.
_SOFTENING = 4.0


class Chain:
    def __init__(
        self, density: Density, cover: Cover, steps: Floats, start: Floats, rng: np.random.Generator
    ) -> None:
        """`steps` has the size of a leapfrog step for each patch."""
        self._density, self._cover, self._steps, self._rng = density, cover, steps, rng
        self.point = start
        self._height, self._slope = density(start)

    def advance(self) -> dict[str, float]:
        """Make one draw, and return its statistics."""
        jumped = self._jump()
        return self.move()[1] | {"logp": self._height, "jumped": jumped}

    @np.errstate(all="ignore")  # a proposal may lie anywhere
    def _jump(self) -> bool:
        proposals, jumped = self._cover.draw(_JUMPS, self._rng), False
        here, *others = self._cover.log_density(np.vstack([self.point, proposals]))
        for point, there in zip(proposals, others, strict=True):
            height, slope = self._density(point)
            if self._accepts(height - there - (self._height - here)):
                self.point, self._height, self._slope = point, height, slope
                here, jumped = there, True
        return jumped

    @np.errstate(all="ignore")
    def move(self) -> tuple[Ints, dict[str, float]]:
        """Return the patch that gave the move its metric, and the move's statistics."""
        rng, chances = self._rng, self._log_chances(self.point)
        copy, patch = choose(chances, rng)
        root = np.linalg.solve(self._cover.copies[copy].T, self._cover.root[patch])
        step = float(self._steps[patch]) * rng.uniform(0.7, 1.3)
        n_steps = min(int(np.ceil(_TIME * rng.uniform(0.5, 1.5) / step)), _MOST_STEPS)

        point, slope, momentum = self.point, self._slope, rng.normal(size=len(self.point))
        energy = float(momentum @ momentum) / 2 - self._height
        for _ in range(n_steps):
            momentum = momentum + step / 2 * slope @ root
            point = point + step * root @ momentum
            height, slope = self._density(point)
            momentum = momentum + step / 2 * slope @ root
            if not (error := float(momentum @ momentum) / 2 - height - energy) < _DIVERGENT:
                error = np.inf
                break

        # The way back must be as likely to choose this metric.
        if self._accepts(float((self._log_chances(point) - chances)[copy, patch]) - error):
            self.point, self._height, self._slope = point, height, slope
        stats = {"energy": energy, "energy_error": error, "diverging": error == np.inf}
        return patch, stats | {"step_size": step, "n_steps": n_steps}

    def _log_chances(self, point: Floats) -> Floats:
        logs = self._cover.by_patch(point) / _SOFTENING
        return logs - log_total(logs)

    def _accepts(self, log_ratio: float) -> bool:
        return bool(-self._rng.exponential() < log_ratio < np.inf)


def tuned_steps(density: Density, cover: Cover, starts: Floats, rng: np.random.Generator) -> Floats:
    """Tune by one move from each start. A chain could miss a patch now, and stick in it later."""
    steps = np.full(len(cover.weight), _FIRST_STEP)
    for start in counted(list(starts), "steps"):
        patch, stats = Chain(density, cover, steps, start, rng).move()
        steps[patch] *= np.exp(_GAIN * (np.exp(-max(stats["energy_error"], 0)) - _ACCEPTED))
    return steps
