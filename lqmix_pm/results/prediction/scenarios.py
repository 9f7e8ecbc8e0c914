"""The population's quantiles at some settings of a covariate, held against the data."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.table import free_name, show
from lqmix_pm.model.params import Params
from lqmix_pm.progress import counted
from lqmix_pm.results.estimate import Estimate
from lqmix_pm.warning import warn

from .corrected import CorrectedSetting
from .correction import Correction, Names
from .mismatch import mismatches
from .population import Population, levels_of
from .remedies import remedy
from .scores import Sample
from .unit_level import unit_levels


class Scenarios(NamedTuple):
    estimate: Floats  # (setting, pool)
    draws: Floats | None  # (draw, setting, pool)
    note: str = ""  # how they were corrected, if they were

    @property
    def attrs(self) -> dict[str, str]:
        return {"corrected": self.note} if self.note else {}


def scenarios(
    result: Estimate,
    population: Population,
    column: str,
    values: Sequence[object],
    reader: str,
    levels: Sequence[float] = (),
) -> Scenarios:
    """Return the quantiles with `column` at each of `values`: corrected, refused or as they are.

    With `levels`, there are settings for each of those in turn. They share one correction, and so
    cannot cross.
    """
    spec, corrections = result.coding.spec, list[Correction]()
    # Plain regression needs no law, and a working law's numbers are the published estimator's.
    # A correction cannot see a user's own term, so such a model only gets the warning below.
    if spec.kind != "HOM" and not result.layout.law.is_working and not population.offsets:
        if result.panel is None:
            warn(
                f"This {reader} is the model's own: without the fit's rows it cannot be checked "
                "against the data, or corrected. Save the fit with rows=True."
            )
        else:
            population, corrections = _corrections(result, population, column, bool(levels))
    settings = [population.at({column: value}) for value in values]
    if levels:
        settings = [x._replace(qtl=np.full(len(x.qtl), q)) for q in levels for x in settings]
    # With a correction to hand, a warning is left only for the visits after units have left.
    is_unchecked = spec.dropout is not None and not any(each.names for each in corrections)
    if population.among == "entered" and (is_unchecked or not corrections):
        shown = [column, *population.keys] if reader == "curve" else [column]
        for found in mismatches(result, [n for n in shown if n in population.covariates]):
            if found.is_contradicted:
                warn(f"This {reader} may be wrong. {found.finding} {found.advice}")

    if any(each.steps for each in corrections):
        corrected = [CorrectedSetting(each, corrections) for each in settings]
        note = "It is corrected to the distribution of the units that were still followed."
        if population.among == "entered":
            warn(note := _note_or_refusal(result, corrected, column, values, reader))
        return Scenarios(*_evaluate(result, corrected), note)

    def quantiles(params: Params) -> Floats:
        return np.array([each.quantiles(params) for each in settings])

    return Scenarios(*result.evaluate(quantiles))


def _note_or_refusal(
    result: Estimate,
    settings: list[CorrectedSetting],
    column: str,
    values: Sequence[object],
    reader: str,
) -> str:
    corrections = settings[0].corrections
    finding, advice = _account(result, corrections, column)
    for setting, value in zip(settings, values, strict=False):
        if reason := setting.obstacle():
            where = "" if isinstance(value, pd.Series) else f" at {column} = {show(value)}"
            raise ValueError(
                f"{finding} They cannot correct this {reader}{where}, since {reason}. Choose a "
                f"quantile nearer to the rest of the data, or mend the model. {advice}"
            )
    note = f"{finding} So this {reader} is corrected by the data's own distribution"
    if not all(each.sample.is_whole for each in corrections if each.steps):
        note += ", as it was before units left; later visits take that correction on trust"
    return f"{note}. {advice}"


def _corrections(
    result: Estimate, population: Population, column: str, is_for_all_levels: bool
) -> tuple[Population, list[Correction]]:
    """Return each response's correction, and the population with the columns that they read."""
    panel, found = result.rows("be checked"), []
    time = [n for n in population.frame if n == panel.spec.time and not population.frame[n].hasnans]
    for k in range(len(panel.data.qtl)):
        sample = Sample.of(panel, k, population.among, 0.5 if is_for_all_levels else None)
        names = list(dict.fromkeys([*result.coding.covariate_columns(k), *time]))
        by = [name for name in population.keys if name in names and name != column]
        own: list[Names] = [(), (column,), (column, *by)] if column in names else [()]
        others: list[Names] = [(name,) for name in names if name != column]
        rows = sample.rows.astype({n: object for n in names if levels_of(result.coding, n)})
        if column in names:
            others += [(column, name) for name in names if name != column]
            if means := unit_levels(sample, population.frame, column):
                name = free_name(f"unit_mean({column})", {*rows, *population.frame})
                rows, population = (
                    rows.assign(**{name: means[0]}),
                    population.holding(name, means[1]),
                )
                own.append((name,))
        found.append(Correction.of(replace(sample, rows=rows), result.params, own, others))
    if any(name in each.names for name in time for each in found):
        population = population.holding(time[0], population.frame[time[0]].to_numpy())
    return population, found


def _account(result: Estimate, corrections: list[Correction], column: str) -> tuple[str, str]:
    """Say what the data contradict, and which model would mend it."""
    first = next(each for each in corrections if each.steps)
    responses = [r for r, c in zip(result.coding.responses, corrections, strict=True) if c.steps]
    names = list(dict.fromkeys(str(name) for each in corrections for name in each.names))
    along = f" along {' and '.join(names)}" if names else ""
    finding = f"The data contradict the model's distribution of {' and '.join(responses)}{along}."
    if not names:
        return finding, "More components, or a transformed response, may fit its shape."
    cause, panel = column if column in names else names[0], first.sample.panel
    if cause not in panel.table:
        return (
            finding,
            f"The units' levels go with {column}. Fit again with within=True.",
        )
    return finding, remedy(panel, cause)


def _evaluate(result: Estimate, settings: list[CorrectedSetting]) -> tuple[Floats, Floats | None]:
    """Do as `Estimate.evaluate`. Each draw weighs the clusters at random and is corrected anew,
    since a correction takes out the parameters' noise and puts in the data's."""
    corrections, rng = settings[0].corrections, np.random.default_rng(0)
    n_clusters = result.rows("be checked").sampling.cluster.max() + 1

    def quantiles(params: Params, cluster_weight: Floats) -> Floats:
        knots = [each.knots(params, cluster_weight) for each in corrections]
        return np.array([each.quantiles(params, knots) for each in settings])

    estimate = quantiles(result.params, np.ones(n_clusters))
    if not result.has_draws or result.own_levels:
        return estimate, None
    each_draw = counted(result.each_draw())
    draws = np.array([quantiles(each, rng.exponential(size=n_clusters)) for each in each_draw])
    return result.centre(lambda: estimate, draws), draws
