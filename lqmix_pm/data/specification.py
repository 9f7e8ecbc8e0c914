"""What the user asked for, checked before any data is touched."""

import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

LATENT_FORMULAS = ("membership", "initial", "transition")
EFFECTS = ("mixture", "discrete", "normal")
OCCASIONS = ("times", "visits", "grid", "continuous")
_MOST_KERNELS = 20

_DESCRIBES_FLEXIBLE = (
    'describes flexible errors, but errors="ald" has one fixed shape and independent errors.'
)
_NEEDS_FLEXIBLE = {
    "effects": 'other than "discrete" needs flexible errors: under errors="ald", normal effects '
    "soak up the tails, and bias the effects there.",
    **dict.fromkeys(
        ("censored", "rounded"),
        'needs a law that can be true, to say where in its interval a response lies; errors="ald" '
        "is only a working assumption.",
    ),
    "random_cluster": "needs flexible errors, as all normal effects do.",
    "followed_until": "needs flexible errors.",
    "occasions": '"continuous" needs flexible errors.',
    "formula": 'holds s(), whose smoothness only flexible errors learn; errors="ald" takes bs().',
}

Formulas = str | Sequence[str | None] | None
Group = str | Sequence[str] | None
Limit = float | str | None
Limits = Sequence[Limit] | Sequence[Sequence[Limit] | None] | None
Rounding = float | Sequence[float | None] | None  # False declines


@dataclass(frozen=True)
class Specification:
    """A model's arguments. Formulas and quantiles are tuples with one entry for each response."""

    formula: tuple[str, ...]
    random_tc: tuple[str | None, ...]
    random_tv: tuple[str | None, ...]
    qtl: tuple[float, ...]
    G: int
    m: int
    group: str | tuple[str, ...] | None = None
    time: str | None = None
    membership: str | None = None
    initial: str | None = None
    transition: str | None = None
    weights: str | None = None
    cluster: str | None = None
    strata: str | None = None
    occasions: str | None = None
    period: float | str | None = None
    chain_start: str = "first"
    errors: str = "ald"
    spread: tuple[str | None, ...] = ()  # sigma=, if it is given
    kernels: int | None = None
    serial: bool | None = None
    effects: str = "discrete"
    censored: tuple[tuple[Limit, Limit], ...] = ()  # if it is given
    rounded: tuple[float, ...] = ()  # if it is given; zero for a response that is not
    dropout: str | None = None
    dropped: str | None = None
    within: bool | None = None
    random_cluster: str | None = None
    followed_until: str | None = None
    ended: tuple[Hashable, ...] | None = None

    @property
    def kind(self) -> str:
        is_constant = self.G > 1 or self.effects != "discrete" or bool(self.random_cluster)
        if self.m > 1:
            return "TCTV" if is_constant else "TV"
        return "TC" if is_constant else "HOM"

    @property
    def looks_for_rounding(self) -> bool:
        """Say whether the data are left to show if a response is rounded."""
        has_random_terms = any([*self.random_tc, *self.random_tv])
        return self.errors == "flexible" and has_random_terms and not self.rounded

    @property
    def limit_columns(self) -> list[str]:
        return [limit for pair in self.censored for limit in pair if isinstance(limit, str)]

    def limits(self, response: int) -> tuple[Limit, Limit]:
        return self.censored[response] if self.censored else (None, None)

    def step(self, response: int) -> float:
        return self.rounded[response] if self.rounded else 0.0

    def has_intervals(self, response: int) -> bool:
        return self.limits(response) != (None, None) or self.step(response) > 0

    @property
    def group_columns(self) -> list[str]:
        """Return the columns that together name the unit."""
        if self.group is None:
            return []
        return list(self.group) if isinstance(self.group, tuple) else [self.group]


def specify(
    formula: str | Sequence[str],
    *,
    random_tc: Formulas = None,
    random_tv: Formulas = None,
    G: int | None = None,
    m: int | None = None,
    qtl: float | Sequence[float] = 0.5,
    group: Group = None,
    errors: str | None = None,
    sigma: Formulas = None,
    kernels: int | None = None,
    serial: bool | None = None,
    effects: str | None = None,
    censored: Limits = None,
    rounded: Rounding = None,
    random_cluster: str | None = None,
    followed_until: str | None = None,
    dropout: str | None = None,
    ended: object = None,
    **rest: Any,  # the other fields of `Specification`
) -> Specification:
    """Check a model's arguments and bring them to one form."""
    formulas = _listed(formula)
    if not formulas or not all(isinstance(text, str) for text in formulas):
        raise TypeError(
            'formula must be text such as "y ~ x1 + x2", or a list with one for each response; '
            f"got {type(formula).__name__}. The formula comes first and the data second."
        )
    tc, tv = _each("random_tc", random_tc, formulas), _each("random_tv", random_tv, formulas)
    if effects is not None:
        check_choice("effects", effects, EFFECTS)
    is_normal = effects == "normal"
    if is_normal:
        _check_normal(G, tc, rest.get("membership"))
    m = _class_count("m", m, "random_tv", tv, "states")
    G = 1 if is_normal else _class_count("G", G, "random_tc", tc, "components")
    errors = _law(
        errors,
        has_classes=m > 1 or G > 1 or (any(tc) and effects != "discrete"),
        sigma=sigma,
        kernels=kernels,
        serial=serial,
        effects=None if effects == "discrete" else effects,
        censored=censored,
        rounded=None if rounded is False else rounded,
        random_cluster=random_cluster,
        followed_until=followed_until,
        occasions=rest.get("occasions") == "continuous" or None,
        formula=any(map(_has_smooth, formulas)) or None,
    )
    effects = (effects or "mixture") if any(tc) and errors == "flexible" else "discrete"
    spec = Specification(
        formula=formulas,
        random_tc=tc,
        random_tv=tv,
        qtl=tuple(check_quantile(q) for q in _each("qtl", qtl, formulas)),
        G=G,
        m=m,
        group=_group(group),
        errors=errors,
        spread=() if sigma is None else _each("sigma", sigma, formulas),
        kernels=None if kernels is None else check_count("kernels", kernels, 1, _MOST_KERNELS),
        serial=None if serial is None else bool(serial),
        effects=effects,
        censored=() if censored is None else _limits(censored, formulas),
        rounded=() if rounded is None else tuple(map(_step, _each("rounded", rounded, formulas))),
        random_cluster=random_cluster,
        followed_until=followed_until,
        dropout="~1" if followed_until is not None and dropout is None else dropout,
        ended=None if ended is None else tuple(pd.Index(_listed(ended)).tolist()),
        **rest,
    )
    _check_options(spec)
    return spec


def is_list(value: object) -> bool:
    return not isinstance(value, str | float | int | None) and np.ndim(cast(ArrayLike, value)) == 1


def check_quantile(value: object, name: str = "qtl") -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise ValueError(f"{name} must lie strictly between 0 and 1, such as 0.9; got {value!r}.")
    return float(value)


def check_count(name: str, value: object, least: int = 1, most: int | None = None) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number of at least {least}; got {value!r}.")
    if most is not None and int(value) > most:
        raise ValueError(f"{name} may be at most {most:,}; got {int(value):,}. Lower it.")
    return int(value)


def check_choice(name: str, value: object, choices: Sequence[object]) -> None:
    if value not in choices:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def _listed(value: object) -> tuple[Any, ...]:
    """Return one value or several as a tuple, for the caller to check."""
    return tuple(cast(Sequence[object], value)) if is_list(value) else (value,)


def _group(group: Group) -> str | tuple[str, ...] | None:
    if not is_list(group):
        return cast(str | None, group)
    names = _listed(group)
    if not names or not all(isinstance(n, str) for n in names) or len(set(names)) < len(names):
        raise TypeError(
            "group must be the name of a column, or a list of different names. Add the values to "
            "the data."
        )
    return tuple(map(str, names)) if len(names) > 1 else str(names[0])


def _has_smooth(formula: str) -> bool:
    unquoted = re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"", "", formula)
    return re.search(r"(?<![\w.])s\s*\(", unquoted) is not None


def _law(errors: str | None, has_classes: bool, **flexible: object) -> str:
    """Return the error law. Only a plain regression with none of its arguments is not flexible."""
    given = [name for name, value in flexible.items() if value is not None]
    check_choice("errors", "ald" if errors is None else errors, ("ald", "flexible"))
    if not isinstance(flexible["serial"], bool | np.bool_ | None):
        raise ValueError(f"serial must be True or False; got {flexible['serial']!r}.")
    if given and errors == "ald":
        raise ValueError(
            f"{given[0]}= {_NEEDS_FLEXIBLE.get(given[0], _DESCRIBES_FLEXIBLE)} Leave it out, or "
            'use errors="flexible".'
        )
    return errors or ("flexible" if given or has_classes else "ald")


def _check_normal(G: object, tc: tuple[str | None, ...], membership: str | None) -> None:
    if G is not None:
        raise ValueError(
            'effects="normal" takes no G: units then differ by degree, and fall into no '
            "components. Leave G out."
        )
    if membership is not None:
        raise ValueError(
            'membership= models the components, and effects="normal" has none. A covariate in the '
            "formula moves the effects' mean, and one in random_tc their variance."
        )
    if not any(tc):
        raise ValueError(
            'effects="normal" needs random_tc, the terms that differ between units. For a random '
            'intercept, add random_tc="~1".'
        )


def _limits(censored: object, formulas: tuple[str, ...]) -> tuple[tuple[Limit, Limit], ...]:
    """Return a pair for each response, from one pair or from a list of them."""

    def is_limit(limit: object) -> bool:
        is_number = isinstance(limit, Real) and not isinstance(limit, bool) and limit == limit
        return is_number or isinstance(limit, str | None)

    def is_pair(pair: object) -> bool:
        return isinstance(pair, tuple | list) and len(pair) == 2 and all(map(is_limit, pair))

    pairs: Any = [censored] * len(formulas) if is_pair(censored) else censored
    is_each = isinstance(pairs, tuple | list) and len(pairs) == len(formulas)
    if not is_each or not all(pair is None or is_pair(pair) for pair in pairs):
        raise ValueError(
            "censored must be (lower, upper), each a number, a column's name or None, as in "
            "censored=(50, None); or a list with one such pair for each formula."
        )

    def plain(limit: Limit) -> Limit:
        if isinstance(limit, np.float32):  # its shortest digits are the ones that were typed
            return float(str(limit))
        return limit if isinstance(limit, str | None) else float(limit)

    return tuple((plain(pair[0]), plain(pair[1])) if pair else (None, None) for pair in pairs)


def _step(step: object) -> float:
    if step is None or step is False:
        return 0.0
    if isinstance(step, bool) or not isinstance(step, Real) or not 0 < float(step) < np.inf:
        raise ValueError(
            f"rounded must be the step between recorded values, such as 1; got {step!r}."
        )
    return float(step)


def _each(name: str, value: object, formulas: tuple[str, ...]) -> tuple[Any, ...]:
    values = _listed(value)
    if not is_list(value):
        return values * len(formulas)
    if len(values) != len(formulas):
        raise ValueError(
            f"{name} has {len(values)} values for {len(formulas)} response(s). Give one value, or "
            "one for each formula."
            + (" To fit several quantiles, call lqmix() or lqr()." if name == "qtl" else "")
        )
    return values


def _class_count(
    name: str, count: int | None, argument: str, formulas: tuple[str | None, ...], word: str
) -> int:
    given = [text for text in formulas if text is not None]
    if not all(isinstance(text, str) for text in given):
        raise TypeError(f'{argument} must be a one-sided formula as text, such as "~1".')
    if count is None:
        if given:
            raise ValueError(f"{argument} needs {name}, the number of {word}. Add {name}=2, say.")
        return 1
    if is_list(count):
        raise ValueError(f"{name} must be one number. To compare several, call search_lqmix().")
    if check_count(name, count) > 1 and not given:
        raise ValueError(
            f"{name}={count} needs {argument}, the terms that differ between {word}. "
            f'For a random intercept, add {argument}="~1".'
        )
    return int(count)


def _check_third_level(spec: Specification) -> None:
    if spec.cluster is None:
        raise ValueError("random_cluster= needs cluster=, the column that names a unit's cluster.")
    if len(spec.formula) > 1:
        raise ValueError("random_cluster= takes one response. Fit the responses apart.")
    if spec.dropout is not None:
        raise ValueError(
            "random_cluster= takes no model of leaving, which would have to depend on the "
            "clusters' effects too. Leave one of the two out: cluster= alone still widens the "
            "intervals."
        )


def _check_options(spec: Specification) -> None:
    if spec.kind != "HOM" and spec.group is None:
        raise ValueError("Random terms need group=, the column that identifies the unit.")
    if spec.m > 1 and spec.time is None:
        raise ValueError("States need time=, the column that orders a unit's observations.")
    if spec.serial and (spec.group is None or spec.time is None):
        raise ValueError("serial=True needs group= and time=, to order each unit's errors.")
    if spec.serial and spec.m > 1 and len(spec.formula) > 1:
        raise ValueError(
            "serial=True with states takes one response, since each would follow another past "
            "state. Fit the responses apart, or leave serial= out."
        )
    for name in ("time", "weights", "cluster", "strata", "dropped", "followed_until"):
        if is_list(getattr(spec, name)):
            raise TypeError(f"{name} must be the name of a column. Add the values to the data.")
    for name, needed in zip(LATENT_FORMULAS, ("random_tc", "random_tv", "random_tv"), strict=True):
        if getattr(spec, name) is not None and not any(getattr(spec, needed)):
            raise ValueError(f"{name}= models latent probabilities, so it needs {needed}= too.")
    check_choice("within", spec.within, (True, False, None))
    if spec.within and spec.group is None:
        raise ValueError("within=True needs group=, the column that identifies the unit.")
    if spec.random_cluster is not None:
        _check_third_level(spec)
    if spec.ended is not None and (spec.followed_until is None or spec.dropped is None):
        raise ValueError("ended= lists values of dropped=, so it needs that and followed_until=.")
    if spec.dropout is None and spec.dropped is not None:
        raise ValueError('dropped= says who left, for a model of leaving. Add dropout="~1".')
    leaving = "dropout=" if spec.followed_until is None else "followed_until="
    if spec.dropout is not None and not any([*spec.random_tc, *spec.random_tv]):
        raise ValueError(
            f"{leaving} ties leaving to a unit's components, effects or states, and plain "
            "regression has none, so it would change no estimate. Add random terms."
        )
    if spec.dropout is not None and (spec.group is None or spec.time is None):
        raise ValueError(f"{leaving} needs group= and time=, to tell which units left and when.")
    if spec.occasions == "continuous" and spec.time is None:
        raise ValueError('occasions="continuous" needs time=, a column of numbers or dates.')
    if spec.occasions is not None:
        check_choice("occasions", spec.occasions, OCCASIONS)
    check_choice("chain_start", spec.chain_start, ("first", "entry"))
    if spec.period is not None and spec.occasions != "grid":
        raise ValueError('period= is the spacing of a grid, so it needs occasions="grid".')
