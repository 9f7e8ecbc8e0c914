"""Every unit's nodes at one set of parameters. A class is then a component with one of them."""

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.kernels.nodes import OnNodes, Rule, place, pull_back_nodes, set_node_residuals
from lqmix_pm.model.arrays import Arrays, effect_columns

from .frames import Frames


class Nodes:
    def __init__(
        self, arrays: Arrays, frames: Frames, rule: Rule, root: Floats, residual: Floats
    ) -> None:
        """`residual` is (component, state, observation) at zero effects."""
        self._root, self._points = root, rule.points
        self._units = effect_columns(arrays), arrays.chains.first
        self._frames = [frames.of_component(g) for g in range(len(residual))]
        self._placed = [
            place(*self._units, own, frame, rule, root)
            for own, frame in zip(residual, self._frames, strict=True)
        ]
        self.component = np.arange(len(residual)).repeat(len(rule.points))  # of each class

    def weights(self, pi: Floats) -> tuple[Floats, Floats]:
        """Given the components' probabilities as (component, unit), return the classes' weights
        as (class, unit), and the logarithm of a factor that each unit's leave out."""
        if len(self._placed) == 1:
            return self._placed[0].prior, self._placed[0].level
        levels = np.array([each.level for each in self._placed])
        level = levels.max(axis=0)
        priors = np.array([each.prior for each in self._placed])
        priors *= (pi * np.exp(levels - level))[:, None]
        return priors.reshape(-1, len(level)), level

    def residuals(self, residual: Floats) -> Floats:
        """Take what the effects add off `residual` (component, state, observation)."""
        result = np.empty((len(residual), len(self._points), *residual.shape[1:]))
        for own, placed, target in zip(residual, self._placed, result, strict=True):
            set_node_residuals(own, self._points, placed.to_shift, target)
        return result.reshape(-1, *residual.shape[1:])

    def effects(self) -> Floats:
        """Return (effect, class, unit)."""
        return np.tensordot(self._root.T, np.hstack([each.u for each in self._placed]), 1)

    def pull_back(
        self, posterior: Floats, on_location: Floats, on_effects: Floats | None
    ) -> tuple[Floats, Floats]:
        """Return the gradient in the root, and in the locations at zero effects.

        `posterior` (class, unit) is the gradient in the classes' log weights.
        """
        on_roots, on_locations, count = [], [], len(self._points)
        for g, (placed, frame) in enumerate(zip(self._placed, self._frames, strict=True)):
            own, on_map = slice(g * count, (g + 1) * count), np.zeros(placed.to_u.shape)
            if on_effects is not None:
                on_map += self._points.T @ on_effects[:, own]
            on_nodes = OnNodes(posterior[own], on_location[own], on_map)
            on_root, on_own = pull_back_nodes(placed, *self._units, frame, self._points, on_nodes)
            on_roots.append(on_root)
            on_locations.append(on_own)
        return np.add.reduce(on_roots), np.array(on_locations)
