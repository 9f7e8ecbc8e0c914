"""What all plots share: colours, axes, labels and legends."""

import re
from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FuncFormatter, MaxNLocator
from numpy.typing import NDArray

from lqmix_pm.data.panel import Panel
from lqmix_pm.data.specification import check_choice
from lqmix_pm.data.table import show
from lqmix_pm.results.levels import Levels
from lqmix_pm.results.readers import Readers, estimate_of

Panels = Axes | Sequence[Axes] | NDArray[np.object_]
Result = Readers | Levels[Any]

# Two palettes that colour-blind readers can tell apart: Okabe and Ito's, and Paul Tol's muted one.
_COLOURS = {
    "component": "#0072B2 #E69F00 #009E73 #CC79A7 #56B4E9 #D55E00 #F0E442 #000000",
    "state": "#332288 #44AA99 #CC6677 #DDCC77 #882255 #88CCEE #117733 #999933",
}
INK, GUIDE = "#333333", "#999999"
MARKERS = "os^Dv<>p"


def colour(kind: str, number: int) -> str:
    """Return the colour of a component or state, numbered from 1."""
    palette = _COLOURS[kind].split()
    return palette[(number - 1) % len(palette)]


def new_axes(count: int = 1, size: tuple[float, float] = (6.4, 4.0)) -> list[Axes]:
    import matplotlib.pyplot as plt

    columns = min(count, 3 if count != 4 else 2)
    rows = -(-count // columns)
    figure = plt.figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    return [figure.add_subplot(rows, columns, place + 1) for place in range(count)]


def axes(ax: Axes | None, size: tuple[float, float] = (6.4, 4.0)) -> Axes:
    ax = new_axes(1, size)[0] if ax is None else ax
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def panels(ax: Panels | None, count: int, what: str) -> list[Axes]:
    size = (3.4, 2.7) if count > 1 else (6.4, 4.0)
    given = new_axes(count, size) if ax is None else list(np.array(ax, dtype=object).ravel())
    if len(given) < count:
        raise ValueError(f"This plot needs {count} axes, one for each {what}; ax has {len(given)}.")
    return [axes(each) for each in given[:count]]


def one_or_many(drawn: list[Axes]) -> Panels:
    return drawn[0] if len(drawn) == 1 else np.array(drawn, dtype=object)


def label(text: object, width: int = 36) -> str:
    """Wrap a user's name, and keep matplotlib from reading it as mathematics."""
    # Lines end after a space, or between the words of snake_case and interactions, where they can.
    line = rf".{{1,{width}}}(?:$|(?<=[ _:]))|.{{{width}}}"
    pieces = re.findall(line, " ".join(str(text).split()))
    lines = "\n".join(piece.strip() for piece in pieces[:3]) + " \u2026" * (len(pieces) > 3)
    return lines.replace("$", r"\$")


def legend(ax: Axes, **options: Any) -> None:
    ax.legend(loc="upper left", bbox_to_anchor=(1.01, 1), frameon=False, **options)


def whole_ticks(axis: Axis) -> None:
    axis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def rows_of(fit: object) -> Panel:
    return estimate_of(single(fit)).rows("be plotted with its data")


def single(fit: object) -> Readers:
    if not isinstance(fit, Readers) or isinstance(fit, Levels):
        raise TypeError(
            f"This plot takes one fit, such as search.best or fits[0.5]; got {type(fit).__name__}."
        )
    return fit


def by_level(fits: object) -> dict[object, Readers]:
    """Return the results at each quantile, of which there may be one."""
    return dict(fits.items()) if isinstance(fits, Levels) else {single(fits).qtl: single(fits)}


def occasion_axis(ax: Axes, panel: Panel) -> None:
    """Label occasions with their times, where each has one."""
    whole_ticks(ax.xaxis)
    name = "Occasion"
    last, ticks = int(panel.occasion.max()), {}
    if panel.spec.time is not None:
        times = panel.table[panel.spec.time].iloc[panel.row].groupby(panel.occasion)
        if (times.nunique() == 1).all():
            name = panel.spec.time
            ticks = {
                at: f"{t:g}" if isinstance(t, float) else show(t).strip("'")
                for at, t in times.first().items()
            }

    def text(at: float, _: int | None = None) -> str:
        return label(ticks.get(at, "") if ticks else f"{at + 1:.0f}" * bool(0 <= at <= last), 14)

    ax.xaxis.set_major_formatter(FuncFormatter(text))
    if max(len(text(at)) for at in ticks or [last]) > 5:
        ax.tick_params(axis="x", labelrotation=45)
    ax.set_xlabel(label(name, 60))


def response_number(panel: Panel, response: str | None) -> int:
    if response is None:
        return 0
    check_choice("response", response, panel.coding.responses)
    return panel.coding.responses.index(response)
