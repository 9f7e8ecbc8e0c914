"""`search_lqmix`: choose G and m."""

from collections.abc import Iterable, Sequence
from itertools import product
from typing import Any

from ..data.specification import check_choice, check_count, is_list
from ..estimation.bootstrap import REPLICATE_STARTS, checked_sizes
from ..estimation.control import MAX_ITER, TOL, Control
from ..estimation.params import Params
from ..estimation.workers import Workers
from ..results.fit import Fit
from ..results.record import with_replicates
from ..results.selection import METHODS, Cell, Search, cell_table, chosen_cell
from ..warning import warn
from .fitting import Prepared, carried_over
from .functions import split_options
from .model import LQMix


def search_lqmix(
    formula: str | Sequence[str],
    data: Any,
    *,
    G: int | Iterable[int] | None = None,
    m: int | Iterable[int] | None = None,
    method: str = "bic",
    se: bool = True,
    R: int = 200,
    seed: Any = None,
    n_starts: int | None = None,
    init: Any = None,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    replicate_starts: int = REPLICATE_STARTS,
    n_jobs: int | None = None,
    executor: Any = None,
    progressbar: bool = True,
    **model: Any,
) -> Search:
    """Fit every combination of `G` and `m`, choose one, and bootstrap it.

    Larger models also start from smaller ones, so the log-likelihood never falls as `G` or `m`
    grows. A cell that fails is reported, and the rest are kept.

    Parameters
    ----------
    formula, data, **model
        The model, as in `LQMix`.
    G, m : int or iterable of int, optional
        The numbers of components and of states to try.
    method : {"bic", "aic", "lk", "icl"}
        The criterion. ``"lk"`` is the log-likelihood, and ``"icl"`` is BIC plus twice the entropy.
    se, R, seed, n_starts, init, tol, max_iter, replicate_starts, n_jobs, executor, progressbar
        As in `LQMix.fit`. `init` starts the cell whose shape it has.

    Examples
    --------
    >>> search = lq.search_lqmix("lwage ~ educ + union", lq.datasets.wages(), group="nr",
    ...                          time="year", random_tc="~1", G=range(1, 4), se=False, seed=1)
    >>> search.table["G"].tolist()
    [1, 2, 3]
    """
    check_choice("method", method, METHODS)
    if split_options(model)[1]:
        raise TypeError("search_lqmix() takes no priors. Choose G and m first, then add them.")
    if is_list(model.get("qtl")) and not (is_list(formula) and len(formula) > 1):
        raise ValueError("search_lqmix() takes one qtl, since the best G and m differ by quantile.")
    control = Control.checked(seed, n_starts, tol, max_iter)
    workers = Workers(n_jobs, progressbar, executor)
    sizes = checked_sizes(R, replicate_starts) if se else None

    cells: dict[Cell, Prepared] = {}
    errors: dict[Cell, Exception] = {}
    for counts in product(_counts("G", G), _counts("m", m)):
        cell = (counts[0] or 1, counts[1] or 1)
        try:
            cells[cell] = LQMix(formula, data, G=counts[0], m=counts[1], **model)._prepared
        except ValueError as error:
            errors[cell] = error
    given = _starting_values(init, cells)

    fits: dict[Cell, Fit] = {}
    with workers.progress("Models", len(cells), "cells"):
        for cell, prepared in cells.items():
            smaller = [
                carried_over(fits[near]._record, prepared) for near in _next_smaller(cell, fits)
            ]
            try:
                found = prepared.search(control, workers, given.get(cell, []), smaller)
                fits[cell] = Fit(prepared.record(found, control, workers.n_jobs))
            except (ValueError, ArithmeticError, MemoryError) as error:
                errors[cell] = error
            workers.finish_one()
    if not fits:
        raise errors[min(errors)]

    table = cell_table(
        fits, {cell: str(error) or repr(error) for cell, error in errors.items()}, method
    )
    best = chosen_cell(table)
    if sizes is not None:
        fits[best] = Fit(with_replicates(fits[best]._record, cells[best].problem, *sizes, workers))
    result = Search(fits, table, method)
    for note in [*result.warnings, *result.best.warnings]:
        warn(note)
    return result


def _counts(name: str, given: Any) -> list[Any]:
    if given is None:
        return [None]
    counts = sorted(
        {check_count(name, k) for k in (given if isinstance(given, Iterable) else [given])}
    )
    if not counts:
        raise ValueError(f"{name} is empty. Give the numbers to try, such as range(1, 5).")
    return counts


def _next_smaller(cell: Cell, fits: dict[Cell, Fit]) -> list[Cell]:
    """Return the nearest fitted cell with fewer components, and the nearest with fewer states."""
    lines = ([other for other in fits if other[axis] == cell[axis]] for axis in (0, 1))
    return [max(line) for line in lines if line]


def _starting_values(init: Any, cells: dict[Cell, Prepared]) -> dict[Cell, list[Params]]:
    reasons = []
    for cell, prepared in cells.items() if init is not None else ():
        try:
            return {cell: [prepared.labels.read(init, "init")]}
        except ValueError as error:
            reasons.append(f"For G={cell[0]} and m={cell[1]}, {error}")
    if reasons:
        raise ValueError(f"init has the shape of no cell. {reasons[-1]}")
    return {}
