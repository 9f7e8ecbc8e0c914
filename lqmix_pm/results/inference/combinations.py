"""Linear combinations of effects, within a quantile and across quantiles."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtri

from lqmix_pm.data.arrays import Floats
from lqmix_pm.data.specification import check_choice, check_quantile, is_list
from lqmix_pm.results.estimate import Estimate

from .intervals import ANY, Quantities, standard_error
from .terms import Terms

Combinations = str | Sequence[str] | Mapping[str, str]
Transform = str | Callable[[Floats], Floats] | None

_TRANSFORMS: dict[str, Callable[[Floats], Floats]] = {
    "exp": np.exp,
    "percent": lambda values: 100 * np.expm1(values),
}


class Combined(NamedTuple):
    index: pd.Index
    values: Quantities


def combine(result: Estimate, wanted: Combinations, across_levels: bool = False) -> Combined:
    terms, forms = Terms(result), []
    names: list[str] = []
    for name, text in _named(wanted):
        matrix, target = terms.read(text)
        if "=" in _outside_brackets(text):
            raise ValueError(f"{text!r} is an equation. Give only its sum, or test it with wald().")
        # A factor or a spline stands for each of its columns.
        columns = [f"{name}: " * (name != text) + terms.labels[k] for k in matrix.argmax(axis=1)]
        names += [name] if len(matrix) == 1 else columns
        forms.append(np.c_[terms.comparable(matrix) if across_levels else matrix, -target])
    form, (estimate, draws) = np.vstack(forms), terms.of(result)
    estimate, draws = (each @ form[:, :-1].T + form[:, -1] for each in (estimate, draws))
    within = terms.range(form[:, :-1], form[:, -1])
    values = Quantities.of(result, estimate, draws if len(draws) else None, within)
    return Combined(pd.Index(names, name="term"), values)


def _named(wanted: Combinations) -> list[tuple[str, str]]:
    """Pair each combination with its name. In a text, commas outside brackets part them."""
    texts: list[Any] = list(wanted) if is_list(wanted) else [wanted]
    given = list(wanted.items()) if isinstance(wanted, Mapping) else [(t, t) for t in texts]
    if not given or not all(isinstance(text, str) for _, text in given):
        raise TypeError('Give a combination as text, such as "trt + 6 * trt:time", or several.')
    pairs = []
    for name, text in given:
        cuts = [k for k, sign in enumerate(_outside_brackets(text)) if sign == ","]
        for before, end in zip([-1, *cuts], [*cuts, None], strict=True):
            part = text[before + 1 : end].strip()
            pairs.append((part if name == text else f"{name}: {part}" if cuts else name, part))
    return pairs


def _outside_brackets(text: str) -> str:
    """Blank what lies inside backticks or brackets, where the labels of terms may hold any sign."""
    text = re.sub("`[^`]*`", lambda match: " " * len(match[0]), text)
    depth = np.cumsum([(sign in "([") - (sign in ")]") for sign in text])
    return "".join(" " if inside > 0 else sign for sign, inside in zip(text, depth, strict=True))


def combined_table(
    result: Estimate, found: Combined, transform: Transform, level: float, method: str | None
) -> pd.DataFrame:
    """Return the table of effects. A transform maps the interval's ends, so it must be monotone."""
    estimate, draws = found.values.estimate, found.values.draws
    table = found.values.table(found.index, level, method)
    if transform is None:
        return table
    if not callable(transform):
        check_choice("transform", transform, list(_TRANSFORMS))
    change = transform if callable(transform) else _TRANSFORMS[transform]
    table["estimate"] = centre = change(estimate)
    if draws is not None:
        table["estimate"] = centre = result.centre(lambda: change(estimate), change(draws))
        table["se"] = standard_error(centre, change(draws))
        path = change(np.linspace(table["lower"], table["upper"], 33))
        steps = np.diff(path, axis=0)
        if not ((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)).all():
            raise ValueError("transform must only rise, or only fall, across each interval.")
        table["lower"], table["upper"] = path.min(axis=0), path.max(axis=0)
    return table


def difference(first: Estimate, second: Estimate, wanted: Combinations) -> Combined:
    """Return the first's combinations less the second's. Their draws are paired."""
    (index, one), (_, other) = (combine(each, wanted, True) for each in (first, second))
    draws = None if one.draws is None or other.draws is None else one.draws - other.draws
    # Both rest on the same clusters, so the difference keeps their degrees of freedom.
    return Combined(
        index, replace(one, estimate=one.estimate - other.estimate, draws=draws, range=ANY)
    )


def _all_shown(result: Estimate) -> Combined:
    found = result.of_values(lambda values: result.averages.of(values)[..., result.shown])
    return Combined(result.averages.index[result.shown], Quantities.of(result, *found))


def bands(
    results: Mapping[float, Estimate], wanted: Combinations | None, level: float
) -> pd.DataFrame:
    """Return intervals that hold each effect at all quantiles at once (Montiel Olea and
    Plagborg-Møller's sup-t band): as many standard errors as cover its largest deviation."""
    found = [
        _all_shown(each) if wanted is None else combine(each, wanted, across_levels=True)
        for each in results.values()
    ]
    estimate = np.array([each.values.estimate for each in found])
    gaps = np.swapaxes(np.array([each.values.draws for each in found]), 0, 1) - estimate
    se = standard_error(np.zeros(1), gaps)
    largest = np.abs(gaps / np.where(se > 0, se, np.inf)).max(axis=1)
    z = np.quantile(largest, check_quantile(level, "level"), axis=0, method="weibull")
    # Replicates of a few clusters have short tails, which would make a band narrower than the
    # interval at one quantile.
    z = np.maximum(z, ndtri((1 + level) / 2))
    margin = se * np.array([each.values.critical(z) for each in found])
    columns = {
        "estimate": estimate,
        "se": se,
        "lower": estimate - margin,
        "upper": estimate + margin,
    }
    tables = {
        q: pd.DataFrame({name: values[k] for name, values in columns.items()}, found[0].index)
        for k, q in enumerate(results)
    }
    return pd.concat(tables, names=["qtl"]).reset_index("qtl")
