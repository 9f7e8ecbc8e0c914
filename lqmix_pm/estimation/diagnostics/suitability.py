"""Signs in the data alone that a fit will mislead, or cannot be made."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lqmix_pm.data.counts import Counts
from lqmix_pm.data.design.rank import require_full_rank
from lqmix_pm.data.design.resolution import Ties, error_scale
from lqmix_pm.data.limits import require_memory
from lqmix_pm.data.panel import Panel
from lqmix_pm.data.table import show
from lqmix_pm.estimation.standard.nuisance import own_levels
from lqmix_pm.model.laws.law import Law

_PILE, _FEW_VALUES, _COARSE = 0.05, 11, 0.4


class Tied(NamedTuple):
    finding: str
    harm: str
    change: str  # the argument that would allow for the ties


def tie_notes(panel: Panel) -> Iterator[str]:
    return (f"{each.finding} {each.harm} Give {each.change}." for each in ties_in(panel))


def ties_in(panel: Panel) -> Iterator[Tied]:
    spec, responses = panel.spec, range(len(panel.coding.responses))
    for k, name in enumerate(panel.coding.responses):
        step, mine = spec.step(k), panel.data.response == k
        ties = Ties.of(panel.data.y[mine & ~(panel.censored[0] | panel.censored[1])])
        if len(ties.values) < 2 or ties.shares.max() * ties.n_obs < 5:
            continue
        column = panel.coding.own_columns[k][0]
        piles = [
            (place, end, side)
            for place, inner, end, side in (
                (0, 1, "minimum", "lower"),
                (-1, -2, "maximum", "upper"),
            )
            if ties.shares[place] >= max(_PILE, 5 / ties.n_obs, 2 * ties.shares[inner])
            and not (panel.censored[place] & mine).any()
        ]
        pair = list(map(repr, spec.limits(k)))
        for place, _, _ in piles:
            pair[place] = f"{ties.values[place]:.12g}" if name == column else "limit"
        limits = [f"({pair[0]}, {pair[1]})" if j == k else str(spec.limits(j)) for j in responses]
        for place, end, side in piles:
            yield Tied(
                f"The response {name!r} piles up at its {end}: {ties.shares[place]:.0%} of its "
                f"values are tied at {ties.values[place]:g}.",
                "If that is a limit of the scale or of detection, effects near it are pulled "
                f"towards zero; if not, do not trust {side} quantiles that reach it.",
                _for_each_response("censored", limits),
            )
        is_few = len(ties.values) <= min(_FEW_VALUES, ties.n_obs / 5)
        gap = 0.0 if step else ties.step
        if gap and (is_few or gap > _COARSE * error_scale(panel, k)):
            steps = [str(spec.step(j) or None) for j in responses]
            steps[k] = f"{gap:.3g}" if name == column else "step"
            yield Tied(
                f"The response {name!r} takes few values ({len(ties.values):,}, about "
                f"{gap:.3g} apart).",
                "Coefficients can sit on the ties, with standard errors that mean little, unless "
                "it is fitted as a rounded score or a count.",
                _for_each_response("rounded", steps),
            )


def _for_each_response(argument: str, values: list[str]) -> str:
    return f"{argument}={values[0]}" if len(values) == 1 else f"{argument}=[{', '.join(values)}]"


def repetition_notes(panel: Panel, law: Law) -> Iterator[str]:
    spec = panel.spec
    if spec.kind == "HOM":
        return
    needed = 2 if law.is_working else 3
    if (share := np.count_nonzero(_visits(panel) >= needed) / len(panel.units)) < 0.5:
        yield (
            f"Only {share:.0%} of the units have {needed} or more observations. Classes are told "
            "from errors by repeated measurement, so they, and the effects within them, rest on "
            "the error law and not on the data. Compare with lqr(), which needs no classes."
        )


def require_repetition(panel: Panel, law: Law) -> None:
    spec = panel.spec
    if (spec.serial or (not law.is_working and spec.kind != "HOM")) and most_visits(panel) < 2:
        what = "serial=True needs" if spec.serial else "To tell classes from flexible errors needs"
        raise ValueError(
            f"{what} repeated observations, but every unit has only one. Check that "
            f"group={spec.group!r} identifies the units, or fit lqr()."
        )


def require_usable(panel: Panel, counts: Counts) -> None:
    """Refuse intervals and drop-out that the data cannot support."""
    spec, hazard, dropped_out = panel.spec, panel.extras.hazard, panel.extras.dropped_out
    if spec.dropout is None:
        return
    if counts.irregular and spec.dropped is None and spec.followed_until is None:
        raise ValueError(
            "Visits are at irregular times, so the last one does not show who left. Give dropped=, "
            "a column that is true for the units that did; or followed_until=, the time when."
        )
    if hazard is None or dropped_out is None or not (dropped_out > 0).any():
        why = (
            f"{spec.dropped!r} marks none" if spec.dropped else "all are seen at the last occasion"
        )
        raise ValueError(
            f"No unit leaves the study ({why}), so dropout= has nothing to model. Leave it out"
            + ", or name in dropped= a column that marks who left" * (spec.dropped is None)
            + "."
        )
    assert panel.coding.dropout is not None
    first, *rest = panel.coding.dropout.labels
    labels = [first, *(f"last {name}" for name in panel.coding.responses), *rest]
    require_full_rank(hazard.T, int(hazard[0].sum()), labels, "dropout=")


def require_room(panel: Panel, npar: float) -> None:
    G, m, n_obs = panel.spec.G, panel.spec.m, len(panel.row)
    require_memory(
        8 * (4 * G * m * n_obs + 4 * int(npar) ** 2),
        f"G={G} and m={m} on {n_obs:,} observations",
        "Lower G or m: more than about 10 of either is rarely supported by data.",
    )


def require_resamplable(panel: Panel) -> None:
    _require_two_in_each_stratum(panel)
    _require_shared_terms(panel)


def _require_two_in_each_stratum(panel: Panel) -> None:
    (_, cluster, stratum), name = panel.sampling, panel.spec.strata
    sizes = np.bincount(stratum[np.unique(cluster, return_index=True)[1]])
    if name is not None and sizes.min() < 2:
        row = panel.row[np.argmax(stratum[panel.unit] == sizes.argmin())]
        raise ValueError(
            f"Stratum {show(panel.table[name].iloc[row])} of {name!r} has a single cluster or "
            "unit, so it cannot be resampled. Merge it with a similar stratum, or pass se=False."
        )


def _require_shared_terms(panel: Panel) -> None:
    """Refuse a coefficient for each unit beside random terms, which it would leave nothing."""
    if panel.spec.kind != "HOM" and panel.spec.cluster is None and (own := own_levels(panel)):
        raise ValueError(
            f"The columns from {panel.coding.columns[own[0]].label!r} on give each unit a "
            "coefficient of its own, beside its random terms. For effects within units, take them "
            "out and give within=True; or call lqr() with them."
        )


def most_visits(panel: Panel) -> int:
    return int(_visits(panel).max())


def _visits(panel: Panel) -> np.ndarray:
    return np.add.reduceat(np.diff(panel.row, prepend=-1) != 0, panel.chains.first[:-1], dtype=int)
