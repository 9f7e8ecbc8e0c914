"""The keywords that the entry points share, and errors for those that they lack."""

import difflib
import inspect
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from functools import wraps
from typing import TYPE_CHECKING, ParamSpec, TypedDict, TypeVar

from lqmix_pm.data.specification import Formulas, Group, Limits, Rounding
from lqmix_pm.data.table import listing
from lqmix_pm.estimation.control import Seed
from lqmix_pm.estimation.parallel.remote import Executor
from lqmix_pm.model.given import Given

if TYPE_CHECKING:
    from lqmix_pm.bayes.priors.lookup import Prior

P = ParamSpec("P")
T = TypeVar("T")

Priors = Mapping[str, "Prior | Mapping[str, Prior]"]


class PanelOptions(TypedDict, total=False):
    group: Group
    time: str | None
    within: bool | None
    weights: str | None
    cluster: str | None
    strata: str | None
    occasions: str | None
    period: float | str | None
    chain_start: str
    errors: str | None
    sigma: Formulas
    kernels: int | None
    serial: bool | None
    censored: Limits
    rounded: Rounding
    dropout: str | None
    dropped: str | None
    followed_until: str | None
    ended: Sequence[Hashable] | None


class ClassOptions(TypedDict, total=False):
    random_tc: Formulas
    random_tv: Formulas
    random_cluster: str | None
    effects: str | None
    G: int | None
    m: int | None
    membership: str | None
    initial: str | None
    transition: str | None


class FitOptions(TypedDict, total=False):
    se: bool
    R: int
    seed: Seed
    n_starts: int | None
    init: Given | None
    tol: float
    max_iter: int
    priors: Priors | None
    replicate_starts: int
    subsample: bool
    n_jobs: int | None
    executor: Executor | None
    progressbar: bool


class PlainOptions(PanelOptions, FitOptions):
    """The keywords of `lqr`, but for `qtl`."""


class MixtureOptions(PlainOptions, ClassOptions):
    """The keywords of `lqmix`, but for `qtl`."""


MODEL_OPTIONS = ["qtl", *PanelOptions.__annotations__, *ClassOptions.__annotations__]
FIT_OPTIONS = list(FitOptions.__annotations__)
SETTINGS = [name for name in FIT_OPTIONS if name != "progressbar"]


def picked(arguments: Mapping[str, T], names: Collection[str]) -> dict[str, T]:
    return {name: arguments[name] for name in names if name in arguments}


def explains_keywords(**refusals: str) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Answer a keyword that a function lacks with its refusal, or else with the nearest name."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        known = list(inspect.signature(function).parameters)

        @wraps(function)
        def checked(*args: P.args, **kwargs: P.kwargs) -> T:
            for name in refusals:
                if kwargs.pop(name, None) is not None:
                    raise TypeError(f"{function.__name__}() {refusals[name]}")
            require_known(kwargs, known)
            return function(*args, **kwargs)

        return checked

    return decorate


def require_known(names: Collection[str], known: Sequence[str]) -> None:
    for name in names:
        if name not in known:
            close = difflib.get_close_matches(name.lower(), known, n=1)
            hint = (
                f"Did you mean {close[0]}?" if close else f"The arguments are {listing(known, 99)}."
            )
            raise TypeError(f"There is no argument {name!r}. {hint}")
