"""The parameters of the clusters' effects. Those are root' u, for a standard normal u."""

from dataclasses import dataclass, replace

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.coding import MOST_EFFECTS, Coding
from lqmix_pm.data.design.rank import orthonormalising
from lqmix_pm.data.extras import Extras
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.table import listing
from lqmix_pm.model.blocks import Block, Scale
from lqmix_pm.model.extensions.normal.effects import CORR, SD, JointlyNormal

CLUSTER_ROOT = Block("cluster_root", "", ("cluster_factor", "cluster_effect"), scale=Scale.DESIGN)
CLUSTER_SD = replace(
    SD, name="cluster_sd", title="Standard deviations between clusters", axes=("cluster_term",)
)
CLUSTER_CORR = replace(
    CORR,
    name="cluster_corr",
    title="Correlation between clusters' effects",
    axes=("cluster_term", "other_cluster_term"),
)
CLUSTER_EFFECT = "cluster_effect"  # the effects themselves, which only a posterior holds


@dataclass(frozen=True)
class ClusterEffects(JointlyNormal):
    blocks, variables = (CLUSTER_ROOT,), (CLUSTER_SD, CLUSTER_CORR)

    @classmethod
    def of(cls, coding: Coding) -> "ClusterEffects":
        own, all_ = coding.cluster_effects, {*coding.effects, *coding.cluster_effects}
        if len(own) > 2 or len(all_) > MOST_EFFECTS:
            raise ValueError(
                f"random_cluster= takes an intercept and one slope, and with the units' normal "
                f"effects {MOST_EFFECTS} different terms; there are "
                f"{listing(column.label for column in sorted(all_))}. Take one out."
            )
        return cls(len(own))

    def labels(self, coding: Coding) -> dict[str, list[str]]:
        names = [column.label for column in coding.cluster_effects]
        return dict.fromkeys(self.variables[self.count > 1].axes, names)

    def standardised(self, panel: Panel, spread: Floats) -> tuple[Extras, dict[str, Floats]]:
        if (columns := panel.extras.cluster_effects) is None:  # the effects are known
            return panel.extras, {}
        mix = orthonormalising(columns.T, len(panel.row))
        extras = panel.extras._replace(cluster_effects=mix.T @ columns)
        return extras, {"cluster_effect": mix * spread}
