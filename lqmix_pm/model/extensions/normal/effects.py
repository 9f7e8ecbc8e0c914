"""The parameters of normal effects. A unit's effects are root' u, for a standard normal u."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.coding import MOST_EFFECTS, Coding
from lqmix_pm.data.design.rank import orthonormalising
from lqmix_pm.data.extras import Extras
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.table import listing
from lqmix_pm.model.arrays import effect_columns
from lqmix_pm.model.blocks import Block, Constraint, Scale
from lqmix_pm.model.extensions.extension import Extension
from lqmix_pm.model.params import Params

# Lower triangular and otherwise free, so that a variance of zero is no edge of its range.
ROOT = Block("zeta_root", "", ("factor", "effect"), scale=Scale.DESIGN)
SD = Block("zeta_sd", "Standard deviations between units", ("tc_term",), Constraint.NONNEGATIVE)
CORR = Block(
    "zeta_corr",
    "Correlations between units' effects",
    ("tc_term", "other_tc_term"),
    Constraint.CORRELATION_MATRIX,
    tested=True,
)


@dataclass(frozen=True)
class JointlyNormal(Extension):
    """Its one block is the root of a covariance. Users see that as two variables: sds and
    correlations."""

    count: int

    def sizes(self, coding: Coding) -> dict[str, int]:
        return dict.fromkeys(self.blocks[0].axes, self.count)

    def shown(self, params: Params) -> dict[str, Floats]:
        root, (sd_name, corr_name) = params[self.blocks[0]], (each.name for each in self.variables)
        sd = np.linalg.norm(root, axis=-2)
        unit = root / np.where(sd > 0, sd, 1)[..., None, :]
        corr = (np.swapaxes(unit, -1, -2) @ unit).clip(-1, 1)
        return {sd_name: sd, corr_name: np.where(np.eye(self.count, dtype=bool), 1.0, corr)}

    def stored(self, values: Mapping[str, Floats], coding: Coding) -> dict[str, Floats]:
        sd_name, corr_name = (each.name for each in self.variables)
        corr = values.get(corr_name, np.ones((1, 1))) + 1e-13 * np.eye(self.count)
        upper = np.linalg.cholesky(corr[..., ::-1, ::-1])[..., ::-1, ::-1]
        return {self.blocks[0].name: np.swapaxes(upper, -1, -2) * values[sd_name][..., None, :]}

    def start(self, extras: Extras, G: int, m: int) -> tuple[Floats, ...]:
        return (0.5 * np.eye(self.count),)

    def held(self, block: Block) -> NDArray[np.bool_]:
        return ~np.tri(self.count, dtype=bool)


@dataclass(frozen=True)
class NormalEffects(JointlyNormal):
    blocks = (ROOT,)

    level: int = 1  # of the rule; each doubles the nodes
    unsettled: float = 0.0  # how far the next level would move the fit, in standard errors
    variables: tuple[Block, ...] = (SD, CORR)

    @classmethod
    def of(cls, coding: Coding) -> "NormalEffects":
        if len(coding.effects) > MOST_EFFECTS:
            raise ValueError(
                f'effects="normal" takes at most {MOST_EFFECTS} terms, since each multiplies its '
                f"time; random_tc has {listing(map(coding.name_of, coding.effects))}. Keep "
                "those that differ most between units, or use components: give G= instead."
            )
        names, components = [coding.name_of(c) for c in coding.effects], coding.blocks[1]
        if not components or names == [column.label for column in components]:
            return cls(len(names))
        # The remainder has fewer terms than the components, or those of several responses.
        sd = replace(SD, axes=("remainder_term",))
        corr = replace(CORR, axes=("remainder_term", "other_remainder_term"))
        return cls(len(names), variables=(sd, corr))

    @property
    def fine_level(self) -> int:
        """Return its level, or the lowest whose errors a posterior or a large panel can bear."""
        return max(self.level, 1 + (self.count == 1))

    def labels(self, coding: Coding) -> dict[str, list[str]]:
        names = list(map(coding.name_of, coding.effects))
        return dict.fromkeys(self.variables[self.count > 1].axes, names)

    def standardised(self, panel: Panel, spread: Floats) -> tuple[Extras, dict[str, Floats]]:
        columns = effect_columns(panel)
        owner = np.array([column.response for column in panel.coding.effects])
        mix = orthonormalising(columns.T, len(panel.row)) * (owner[:, None] == owner)
        to_user = mix * spread[owner]
        mixes = {"effect": to_user, "effect_slope": np.linalg.inv(to_user).T}
        return panel.extras._replace(effects=mix.T @ columns), mixes
