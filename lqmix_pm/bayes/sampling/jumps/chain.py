"""A Markov chain that alternates a Hamiltonian move with jumps.

The move takes its metric from a patch nearby, and the jumps are independent proposals from the
whole cover. Each has a Metropolis test, so a poor cover costs time and does not change the target.
"""

from collections.abc import Callable

import numpy as np

from lqmix_pm.data.arrays import Floats

from .cover import Cover, choose, log_total

Density = Callable[[Floats], tuple[float, Floats]]  # its logarithm, and the gradient of that

_JUMPS = 6  # proposals for each draw, which cost about as much as its move
_TIME, _MOST_STEPS = 2.0, 64  # a quarter of an orbit, which forgets its start, takes 1.6
_FIRST_STEP, _ACCEPTED, _GAIN = 0.25, 0.85, 0.1
_DIVERGENT = 1000.0  # an error in the energy, as in NUTS
# Sharp chances for the patches would refuse most moves from one to its neighbour.
_SOFTENING = 4.0


class Chain:
    def __init__(
        self, density: Density, cover: Cover, start: Floats, rng: np.random.Generator
    ) -> None:
        self._density, self._cover, self._rng = density, cover, rng
        self._steps, self._modes = np.full(len(cover.weight), _FIRST_STEP), cover.modes()
        self.point = start
        self._height, self._slope = density(start)

    def advance(self, tuning: bool) -> dict[str, float]:
        """Make one draw, and return its statistics."""
        with np.errstate(all="ignore"):  # a proposal may lie anywhere
            jumped = self._jump()
            stats = self._move(tuning)
        patch = self._cover.by_patch(self.point).max(axis=0).argmax()
        return stats | {"logp": self._height, "jumped": jumped, "mode": self._modes[patch]}

    def _jump(self) -> bool:
        proposals, jumped = self._cover.draw(_JUMPS, self._rng), False
        here, *others = self._cover.log_density(np.vstack([self.point, proposals]))
        for point, there in zip(proposals, others, strict=True):
            height, slope = self._density(point)
            if self._accepts(height - there - (self._height - here)):
                self.point, self._height, self._slope = point, height, slope
                here, jumped = there, True
        return jumped

    def _move(self, tuning: bool) -> dict[str, float]:
        rng, chances = self._rng, self._log_chances(self.point)
        copy, patch = choose(chances, rng)
        root = np.linalg.solve(self._cover.copies[copy].T, self._cover.root[patch])
        step = self._steps[patch] * rng.uniform(0.7, 1.3)
        n_steps = min(int(np.ceil(_TIME * rng.uniform(0.5, 1.5) / step)), _MOST_STEPS)

        point, slope, momentum = self.point, self._slope, rng.normal(size=len(self.point))
        energy = momentum @ momentum / 2 - self._height
        for _ in range(n_steps):
            momentum = momentum + step / 2 * slope @ root
            point = point + step * root @ momentum
            height, slope = self._density(point)
            momentum = momentum + step / 2 * slope @ root
            if not (error := momentum @ momentum / 2 - height - energy) < _DIVERGENT:
                error = np.inf
                break

        if tuning:
            self._steps[patch] *= np.exp(_GAIN * (np.exp(-max(error, 0)) - _ACCEPTED))
        # The way back must be as likely to choose this metric.
        if self._accepts((self._log_chances(point) - chances)[copy, patch] - error):
            self.point, self._height, self._slope = point, height, slope
        stats = {"energy": energy, "step_size": step, "n_steps": n_steps}
        return stats | {"diverging": np.isinf(error)}

    def _log_chances(self, point: Floats) -> Floats:
        logs = self._cover.by_patch(point) / _SOFTENING
        return logs - log_total(logs)

    def _accepts(self, log_ratio: float) -> bool:
        return bool(-self._rng.exponential() < log_ratio < np.inf)
