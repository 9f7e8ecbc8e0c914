"""Signs in the data alone that a fit will mislead: ties, and too few repeated observations."""

from collections.abc import Iterator

import numpy as np

from ..data.panel import Panel
from ..data.resolution import Ties, error_scale

_PILE, _FEW_VALUES, _COARSE = 0.05, 11, 0.4


def tie_notes(panel: Panel) -> Iterator[str]:
    for k, name in enumerate(panel.coding.responses):
        ties = Ties.of(panel.data.y[panel.data.response == k])
        if ties.shares.max() * ties.n_obs < 5:
            continue
        for place, inner, end, side in ((0, 1, "minimum", "lower"), (-1, -2, "maximum", "upper")):
            share = ties.shares[place]
            if share >= max(_PILE, 5 / ties.n_obs, 2 * ties.shares[inner]):
                yield (
                    f"The response {name!r} piles up at its {end}: {share:.0%} of its values are "
                    f"tied at {ties.values[place]:g}. If that is a limit of the scale or of "
                    f"detection, effects near it are pulled towards zero. Do not trust {side} "
                    "quantiles that reach it for many rows, or model the limit in PyMC."
                )
        is_few = len(ties.values) <= min(_FEW_VALUES, ties.n_obs / 5)
        if ties.step and (is_few or ties.step > _COARSE * error_scale(panel, k)):
            yield (
                f"The response {name!r} takes few values ({len(ties.values):,}, about "
                f"{ties.step:.3g} apart), so coefficients can sit on the ties, with standard "
                "errors that mean little. Jitter it: add uniform noise as wide as that step."
            )


def repetition_notes(panel: Panel) -> Iterator[str]:
    spec = panel.spec
    if spec.kind == "HOM":
        return
    needed = 2 if spec.errors == "ald" else 3
    if (share := np.mean(_visits(panel) >= needed)) < 0.5:
        yield (
            f"Only {share:.0%} of the units have {needed} or more observations. Classes are told "
            "from errors by repeated measurement, so they, and the effects within them, rest on "
            "the error law and not on the data. Compare with lqr(), which needs no classes."
        )


def require_repetition(panel: Panel) -> None:
    spec = panel.spec
    if (spec.serial or (spec.errors != "ald" and spec.kind != "HOM")) and most_visits(panel) < 2:
        what = "serial=True needs" if spec.serial else "To tell classes from flexible errors needs"
        raise ValueError(
            f"{what} repeated observations, but every unit has only one. Check that "
            f"group={spec.group!r} identifies the units, or fit lqr()."
        )


def most_visits(panel: Panel) -> int:
    return int(_visits(panel).max())


def _visits(panel: Panel) -> np.ndarray:
    return np.add.reduceat(np.diff(panel.row, prepend=-1) != 0, panel.chains.first[:-1], dtype=int)
