"""The transition diagram."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Circle, FancyArrowPatch

from lqmix_pm.results.latent.horizons import over
from lqmix_pm.results.readers import Readers, estimate_of

from .style import INK, axes, colour, label, single

_RADIUS, _BEND = 0.19, 0.13


def transitions(fit: Readers, *, smallest: float = 0.01, ax: Axes | None = None) -> Axes:
    """Plot the states as a diagram, with an arrow for each move of probability `smallest` or more.

    An arrow has the colour of the state that it leaves, and its label lies near that state.
    """
    params, m = single(fit).params, fit.m
    gamma, delta = np.asarray(params.get("gamma", [[1.0]])), np.asarray(params.get("delta", [1.0]))
    coding, title = estimate_of(fit).coding, "Transition probabilities"
    if coding.has_rates:
        gamma = over(estimate_of(fit), params["rate"].values, coding.usual_gap)
        title = label(f"{title} over {coding.usual_gap:.3g} {coding.time_unit}", 80)
    ax = axes(ax, (6.4, 2.4 if m <= 2 else 5.4))
    taken: list[complex] = []
    centres = np.exp(1j * (np.pi - 2 * np.pi * np.arange(m) / m))
    for s, centre in enumerate(centres):
        shade, point = colour("state", s + 1), (centre.real, centre.imag)
        ax.add_patch(
            Circle(point, _RADIUS, facecolor="white", edgecolor=shade, linewidth=4, zorder=3)
        )
        ax.text(*point, str(s + 1), ha="center", va="center", size=14, weight="bold", zorder=4)
        outside = centre + 0.47 * centre.real + 0.38j * centre.imag
        note = f"stays {gamma[s, s]:.2f}\nstarts {delta[s]:.2f}"
        ax.text(outside.real, outside.imag, note, ha="center", va="center", color=INK, size=9)
        for target in np.flatnonzero((gamma[s] >= smallest) & (np.arange(m) != s)):
            _arrow(ax, centre, centres[target], gamma[s, target], shade, taken)
    half_height = np.abs(centres.imag).max() * 1.4 + 0.2
    half_height, right = max(half_height, 0.5), 1.8 if m > 1 else -0.4
    ax.set(xlim=(-1.8, right), ylim=(-half_height, half_height), aspect="equal")
    ax.set_axis_off()
    hidden = (gamma + np.eye(m) < smallest).any()
    ax.set_title(title + f" (moves under {smallest:g} not drawn)" * int(hidden), size=11)
    return ax


def _arrow(
    ax: Axes, start: complex, end: complex, probability: float, shade: str, taken: list[complex]
) -> None:
    """Draw one move, with its label clear of the places already `taken`."""
    way = (end - start) / abs(end - start)
    # Leave and arrive a little to the right, so that the two directions do not overlap.
    start += 1.1 * _RADIUS * way * np.exp(-0.3j)
    end -= 1.1 * _RADIUS * way * np.exp(0.3j)
    bend = _BEND * 0.5 / abs(end - start)
    ax.add_patch(
        FancyArrowPatch(
            (start.real, start.imag),
            (end.real, end.imag),
            connectionstyle=f"arc3,rad={bend}",
            arrowstyle="-|>",
            mutation_scale=14,
            linewidth=0.8 + 4 * probability,
            color=shade,
        )
    )
    along = np.array([0.35, 0.27, 0.43, 0.19, 0.51, 0.12, 0.59, 0.67])
    places = start + (end - start) * (along - 2j * along * (1 - along) * bend)
    gaps = places[:, None] - np.array([*taken, 9])
    clearance = np.maximum(np.abs(gaps.real) / 0.24, np.abs(gaps.imag) / 0.13).min(axis=1)
    at = places[np.argmax(clearance.clip(max=1))]
    taken.append(at)
    box = {"boxstyle": "round,pad=0.15", "facecolor": "white", "edgecolor": shade, "linewidth": 0.8}
    ax.text(
        at.real, at.imag, f"{probability:.2f}", ha="center", va="center", size=8, bbox=box, zorder=5
    )
