"""BFGS from a given metric. SciPy's spends longer on a step than our objective takes."""

from collections.abc import Callable

import numpy as np

from lqmix_pm.data.arrays import Floats

Objective = Callable[[Floats], tuple[float, Floats]]


def maximise(
    objective: Objective,
    point: Floats,
    metric: Floats,  # a guess at the inverse of the curvature; updated
    longest_step: Floats,  # in each value
    tol: float,
    max_iter: int,
    stop: Floats,
) -> tuple[Floats, Floats, bool]:
    """Return the end, the trace, and whether both the last gain and the next are below `tol`."""
    height, slope = objective(point)
    trace, gain = [height], 0.0
    while np.isfinite(height) and not stop[0]:
        step = metric @ slope
        promise = float(step @ slope)
        if max(gain, promise) <= max(tol, 1e-13 * abs(height)):
            return point, np.array(trace), True
        if len(trace) > max_iter:
            break
        length = 1 / max(float(np.abs(step / longest_step).max()), 1.0)
        while True:
            new_height, new_slope = objective(point + length * step)
            gain = new_height - height
            if gain >= 1e-4 * length * promise and np.isfinite(new_slope @ step):
                break
            if length * promise < 1e-13 * abs(height):  # rounding hides whatever is left
                return point, np.array(trace), True
            peak = 0.5 * length * promise / (length * promise - gain)  # of a parabola
            length *= min(peak, 0.5) if peak > 0.1 else 0.1
        _update(metric, length * step, slope - new_slope)
        point, height, slope = point + length * step, new_height, new_slope
        trace.append(height)
    return point, np.array(trace), False


def _update(metric: Floats, step: Floats, change: Floats) -> None:
    image = metric @ change
    bend, expected = step @ change, image @ change
    if bend > 1e-10 * expected > 0:
        half = np.multiply.outer(step / bend, (0.5 + 0.5 * expected / bend) * step - image)
        metric += half
        metric += half.T
