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
class NormalEffects(Extension):
    blocks = (ROOT,)

    count: int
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

    def sizes(self, coding: Coding) -> dict[str, int]:
        return dict.fromkeys(ROOT.axes, self.count)

    def labels(self, coding: Coding) -> dict[str, list[str]]:
        names = list(map(coding.name_of, coding.effects))
        return dict.fromkeys(self.variables[self.count > 1].axes, names)

    def shown(self, params: Params) -> dict[str, Floats]:
        sd, corr = sd_and_corr(params[ROOT])
        return {SD.name: sd, CORR.name: corr}

    def stored(self, values: Mapping[str, Floats], coding: Coding) -> dict[str, Floats]:
        return {ROOT.name: root_of(values[SD.name], values.get(CORR.name))}

    def start(self, extras: Extras, G: int, m: int) -> tuple[Floats, ...]:
        return (0.5 * np.eye(self.count),)

    def standardised(self, panel: Panel, spread: Floats) -> tuple[Extras, dict[str, Floats]]:
        columns = effect_columns(panel)
        owner = np.array([column.response for column in panel.coding.effects])
        mix = orthonormalising(columns.T, len(panel.row)) * (owner[:, None] == owner)
        to_user = mix * spread[owner]
        mixes = {"effect": to_user, "effect_slope": np.linalg.inv(to_user).T}
        return panel.extras._replace(effects=mix.T @ columns), mixes

    def held(self, block: Block) -> NDArray[np.bool_]:
        return ~np.tri(self.count, dtype=bool)


def sd_and_corr(root: Floats) -> tuple[Floats, Floats]:
    sd = np.linalg.norm(root, axis=-2)
    unit = root / np.where(sd > 0, sd, 1)[..., None, :]
    corr = (np.swapaxes(unit, -1, -2) @ unit).clip(-1, 1)
    return sd, np.where(np.eye(sd.shape[-1], dtype=bool), 1.0, corr)


def root_of(sd: Floats, corr: Floats | None) -> Floats:
    """Invert `sd_and_corr`. One effect has no correlation."""
    corr = (np.ones((1, 1)) if corr is None else corr) + 1e-13 * np.eye(sd.shape[-1])
    upper = np.linalg.cholesky(corr[..., ::-1, ::-1])[..., ::-1, ::-1]
    return np.swapaxes(upper, -1, -2) * sd[..., None, :]
