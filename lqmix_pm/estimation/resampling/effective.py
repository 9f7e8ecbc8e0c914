"""How many clusters each term really rests on. Without cluster=, a cluster is a unit.

A standard error is itself an estimate, made from the clusters that inform its term. Those are fewer
than all if some clusters are much larger than others, or if only a few were treated. The count is
Kish's effective sample size, applied to each cluster's part in the variance of the term's
least-squares estimate. It needs only the design, so it is the same at every quantile.
"""

from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.design.rank import inverse_factor, triangular_factor
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.table import Mask
from lqmix_pm.estimation.standard.nuisance import own_levels

_FEWEST = 2.0  # which leaves one degree of freedom


class EffectiveClusters(NamedTuple):
    n_clusters: int
    n_strata: int
    overall: float  # for what rests on all rows alike
    by_term: Floats  # each response's columns in turn, in the order of its formula

    @property
    def own_levels(self) -> Mask:
        """Mark the terms that are one cluster's own. A bootstrap shows no error of those."""
        return self.by_term == 0

    @classmethod
    def of(cls, panel: Panel) -> "EffectiveClusters":
        weight, cluster, stratum = panel.sampling.take(panel.unit)

        def effective(influence: Floats) -> float:
            variance = np.bincount(cluster, influence**2)
            return max(float(1 / np.sum((variance / variance.sum()) ** 2)), _FEWEST)

        coding, own, by_term = panel.coding, set(own_levels(panel)), list[float]()
        aside = own | {coding.place_of[column] for column in coding.summaries}
        for response, encoder in enumerate(coding.covariates):
            places = coding.places(response)
            found = dict.fromkeys(places, effective(weight))
            if free := [places[position] for position in encoder.unpenalised]:
                design = panel.data.design[free] * np.sqrt(weight)
                inverse = inverse_factor(triangular_factor(design.T))
                wanted = [k for k, j in enumerate(free) if j not in aside]
                # A row of this product holds what each observation adds to one coefficient.
                influence = inverse[wanted] @ inverse.T @ design * np.sqrt(weight)
                found |= {free[k]: effective(x) for k, x in zip(wanted, influence, strict=True)}
            by_term += [0.0 if j in own else found[j] for j in places]
        n_clusters, n_strata = int(cluster.max()) + 1, int(stratum.max()) + 1
        return cls(n_clusters, n_strata, effective(weight), np.array(by_term))

    def behind(self, draws: Floats, term_draws: Floats) -> Floats:
        """Return the effective number behind any (replicate, quantity), given (replicate, term).

        A term with correlation r makes up a share r**2 of a quantity's variance, and so, as in
        Satterthwaite's rule, passes on r**4 of its own imprecision. The worst term counts.
        """
        own, imprecision = _standardised(draws), np.full(draws.shape[1], 1 / self.overall)
        for effective, term in zip(self.by_term, _standardised(term_draws).T, strict=False):
            if 0 < effective < self.overall:
                imprecision = np.fmax(imprecision, (term @ own) ** 4 / effective)
        return 1 / imprecision


def _standardised(draws: Floats) -> Floats:
    centred = draws - draws.mean(axis=0)
    length = np.linalg.norm(centred, axis=0)
    varies = length > 1e-10 * np.linalg.norm(draws, axis=0)
    return centred / np.where(varies, length, np.inf)
