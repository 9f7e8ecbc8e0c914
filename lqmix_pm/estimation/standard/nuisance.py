"""Columns that a bootstrap replicate need not identify, since nobody asks for their effects."""

from typing import NamedTuple

import numpy as np

from lqmix_pm.data.panel import Panel


class Nuisance(NamedTuple):
    """Places among the columns of the standard design."""

    penalised: tuple[int, ...] = ()  # a penalty identifies these
    by_unit: tuple[int, ...] = ()  # units' means and dummies, which may rest on a single unit
    has_own_dummies: bool = False  # whether the dummies that are kept apart are such

    @classmethod
    def of(cls, panel: Panel, dummies: range) -> "Nuisance":
        coding, own = panel.coding, own_levels(panel)
        by_unit = [*own, *(coding.place_of[column] for column in coding.summaries)]
        places = (
            tuple(j - len(dummies) * (j >= dummies.stop) for j in each if j not in dummies)
            for each in ([j for smooth in coding.penalised for j in smooth], by_unit)
        )
        return cls(next(places), next(places), any(j in dummies for j in own))


def own_levels(panel: Panel) -> list[int]:
    """Return the columns of the terms that give each unit, or cluster, a coefficient of its own."""
    cluster, coding, found = panel.sampling.cluster[panel.unit], panel.coding, []
    for k, encoder in enumerate(coding.covariates if panel.spec.group else ()):
        for term in encoder.terms:
            places = np.take(coding.places(k), encoder.positions([term])).tolist()
            if len(places) < max(cluster.max() / 2, 3):
                continue
            rows = (cluster[panel.data.design[j] != 0] for j in places)
            if sum(np.ptp(each) == 0 for each in rows if len(each)) >= len(places) / 2:
                found += places
    # The intercept is then the level of the one that has no dummy.
    owners = {coding.columns[j].response for j in found}
    fixed = enumerate(coding.blocks[0])
    return found + [j for j, c in fixed if c.label == "Intercept" and c.response in owners]
