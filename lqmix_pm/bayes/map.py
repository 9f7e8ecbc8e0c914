"""The maximum a posteriori estimate, for any PyMC priors.

Under the ALD the objective has a kink at every residual, where quasi-Newton methods stall. So each
climb starts from a maximum of the likelihood, and follows it as the kinks are rounded ever less.
"""

import threading
from typing import NoReturn

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.initial_point import make_initial_point_fn
from pymc.pytensorf import join_nonshared_inputs
from scipy.optimize import minimize

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.panel import Panel
from lqmix_pm.estimation.climb import Climb
from lqmix_pm.estimation.control import Control
from lqmix_pm.estimation.parallel.workers import Workers
from lqmix_pm.estimation.search.align import distance, in_order
from lqmix_pm.estimation.search.rounds import Maxima, Origin, distinct
from lqmix_pm.estimation.search.starts import baseline, random_start, soften
from lqmix_pm.estimation.standard.problem import Problem, order_by_content
from lqmix_pm.estimation.two_stage.quadrature import lifted
from lqmix_pm.model.params import Params
from lqmix_pm.warning import warn

from .builder import Request, build_model

# In the law's scales. A replicate starts near its maximum, and its last digits do not matter.
_ROUNDINGS = (0.3, 0.03, 3e-3, 3e-4, 3e-5)
_REPLICATE_ROUNDINGS = (0.1, 5e-3)


class MapObjective:
    """The log posterior without Jacobians, as a function of the model's unconstrained values."""

    def __init__(
        self, panel: Panel, problem: Problem, request: Request, control: Control, near: Params
    ) -> None:
        """`near`, a maximum on the standard scale, sets the scale of the rounding."""
        user = problem.scaling.to_user(near)
        self._built = build_model(panel, user, request._replace(frozen=True))
        self.has_kinks = user.law.has_kinks
        model, self._problem, self._max_iter = self._built.model, problem, control.max_iter
        if model.discrete_value_vars:
            raise ValueError("A MAP needs continuous priors. For a discrete one, call sample().")
        self._unit_of = np.argsort(order_by_content(panel))
        self._lock = threading.Lock()  # a compiled PyTensor function serves one thread at a time
        self._ends: list[tuple[Params, Floats, Floats]] = []
        with pytensor.config.change_flags(mode="FAST_COMPILE"):
            self._default = make_initial_point_fn(model=model, return_transformed=True)(
                control.seed
            )

        rounding, counts = pt.dscalar("rounding"), pt.dvector("counts")
        scale = near.law.scale(near) * problem.scaling.spread
        spread = scale[panel.data.response] if len(scale) > 1 else scale
        loglik = self._built.graph.rounded_logp(model, rounding * spread)
        derived = [block.name for block in user.law.derived_blocks]
        self._names = names = [name for name in self._built.layout.dims if name not in derived]
        loglik, *named = model.replace_rvs_by_values([loglik, *(model[name] for name in names)])
        objective = loglik @ counts + model.logp(model.free_RVs + model.potentials, jacobian=False)
        (objective, *named), point = join_nonshared_inputs(
            self._default, [objective, *named], model.value_vars
        )
        # A smooth objective needs too few steps to repay compiling it.
        is_plain = not self.has_kinks or pytensor.config.mode == "FAST_COMPILE"
        self._objective = pm.compile(
            [point, rounding, counts],
            [-objective, -pt.grad(objective, point)],
            mode="FAST_COMPILE" if is_plain else "NUMBA",
            on_unused_input="ignore",
        )
        self._named = pm.compile([point], named, mode="FAST_COMPILE")

    def __reduce__(self) -> NoReturn:
        raise TypeError("A MAP runs on this machine only. Leave out executor=.")

    def __call__(self, problem: Problem, start: Params, weight: Floats, stop: Floats) -> Climb:
        """Refit a replicate from the known maximum `start`."""
        _, point, metric = min(
            self._ends, key=lambda end: distance(end[0], start, problem.data.qtl)
        )
        counts = (weight / problem.sampling.weight)[self._unit_of]
        with self._lock:
            return self._climb(point, metric, counts, _REPLICATE_ROUNDINGS, stop)[0]

    def climb_from(self, problem: Problem, start: Params, stop: Floats) -> Climb:
        """Climb on the whole panel, from a start on the standard scale."""
        counts = np.ones(problem.n_units)
        with self._lock:
            inside = self._point(lifted(soften(start, 1e-3)))
            end, point = self._climb(
                inside, self._metric(inside, counts), counts, _ROUNDINGS[:1], stop
            )
            metric = self._metric(point, counts)
            end, point = self._climb(point, metric, counts, _ROUNDINGS[1:], stop)
            # Under flat priors the start is the exact maximum already.
            exact = self._point(start)
            if (height := self._height(exact, counts)) >= end.loglik:
                end, point = Climb(self._params(exact), np.array([height]), True), exact
            self._ends.append((end.params, point, metric))
        return end

    def collapsed(self, params: Params) -> list[str]:
        """Name the hyperparameters that have run off to the edge of their range."""
        point = next(end[1] for end in self._ends if end[0] is params)
        model, first, names = self._built.model, 0, []
        ours = [free.variable for free in self._built.variables.free]
        for value in model.value_vars:
            size, variable = self._default[value.name].size, model.values_to_rvs[value]
            bounded = variable not in ours and model.rvs_to_transforms[variable] is not None
            moved = np.abs(point[first : first + size] - self._default[value.name].ravel())
            names += [variable.name] * bool(bounded and moved.max() > 8)
            first += size
        return names

    def _climb(
        self,
        point: Floats,
        metric: Floats,
        counts: Floats,
        roundings: tuple[float, ...],
        stop: Floats,
    ) -> tuple[Climb, Floats]:
        def objective(step: Floats, origin: Floats, rounding: float) -> tuple[float, Floats]:
            value, gradient = self._objective(origin + metric @ step, rounding, counts)
            if stop[0] or not (np.isfinite(value) and np.isfinite(gradient).all()):
                return 1e20, np.zeros(len(step))
            return float(value), gradient @ metric

        converged, no_step = False, np.zeros(len(point))
        limits = {"maxiter": self._max_iter, "maxcor": 30, "maxls": 50, "gtol": 1e-3}
        for rounding in roundings if self.has_kinks else roundings[:1]:
            options = limits | {"ftol": 1e-9 * min(rounding, 0.01)}
            result = minimize(
                objective, no_step, (point, rounding), method="L-BFGS-B", jac=True, options=options
            )
            point, converged = point + metric @ result.x, result.status != 1
        height = self._height(point, counts)
        return Climb(self._params(point), np.array([height]), converged and height > -np.inf), point

    def _metric(self, point: Floats, counts: Floats) -> Floats:
        """Return directions in which the rounded objective has about unit curvature."""
        steps = 1e-3 * np.eye(len(point))
        slopes = [
            [self._objective(point + s * step, 0.5, counts)[1] for step in steps] for s in (1, -1)
        ]
        hessian = np.nan_to_num(np.subtract(slopes[0], slopes[1]) / 2e-3, posinf=0, neginf=0)
        values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
        return vectors / np.sqrt(np.maximum(np.abs(values), 1e-3))

    def _height(self, point: Floats, counts: Floats) -> float:
        value = -float(self._objective(point, 0.0, counts)[0]) - self._problem.scaling.log_jacobian
        return value if np.isfinite(value) else -np.inf

    def _params(self, point: Floats) -> Params:
        values = dict(zip(self._names, self._named(point), strict=True))
        params = self._built.layout.params(values)
        return self._problem.scaling.to_standard(params.law.canonical(params))

    def _point(self, params: Params) -> Floats:
        built, model = self._built, self._built.model
        user = in_order(self._problem.scaling.to_user(params))
        values = built.variables.allowed(built.graph.values(user, built.near))
        with pytensor.config.change_flags(mode="FAST_COMPILE"), np.errstate(all="ignore"):
            point = make_initial_point_fn(model=model, overrides=values, return_transformed=True)(0)
        return np.concatenate([point[value.name].ravel() for value in model.value_vars])


def search_map(
    objective: MapObjective, problem: Problem, found: Maxima, control: Control, workers: Workers
) -> Maxima:
    """Climb from each maximum of the likelihood, and from fresh starts that a prior may favour."""
    starts = [(Origin.LIKELIHOOD, mode.params) for mode in found.modes]
    if len(found.origins) > 1 and objective.has_kinks:
        base, rng = baseline(problem, found.modes[0].params.law, workers), control.rng(3)
        starts += [(Origin.RANDOM, random_start(problem, base, rng)) for _ in range(12)]
    with workers.progress("MAP", len(starts), "starts"):
        ends = workers.map(objective.climb_from, problem, [params for _, params in starts])
    modes = distinct(ends, problem)
    if names := objective.collapsed(modes[0].params):
        warn(
            f"The MAP drives {', '.join(names)} to the edge of its range, as joint modes of "
            "hierarchical priors tend to. Fix that hyperparameter, or call sample()."
        )
    return Maxima(
        modes, [origin for origin, _ in starts], [end.loglik for end in ends], found.ignoring
    )
