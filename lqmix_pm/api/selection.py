"""`search_lqmix`: choose G and m."""

from collections.abc import Hashable, Iterable, Sequence
from contextlib import suppress
from itertools import islice, product
from typing import Any

from lqmix_pm.data.arrays import Floats, Ints
from lqmix_pm.data.formula.groupings import read_groupings
from lqmix_pm.data.specification import (
    EFFECTS,
    Formulas,
    Group,
    Limits,
    Rounding,
    check_choice,
    check_count,
    is_list,
    specify,
)
from lqmix_pm.data.table import Table, as_frame
from lqmix_pm.estimation.control import MAX_ITER, MOST_CELLS, TOL, Seed
from lqmix_pm.estimation.diagnostics.suitability import require_resamplable
from lqmix_pm.estimation.parallel.remote import Executor
from lqmix_pm.estimation.resampling.bootstrap import REPLICATE_STARTS
from lqmix_pm.estimation.search.nesting import carried_over
from lqmix_pm.model.given import Given
from lqmix_pm.model.params import Params
from lqmix_pm.progress import counting, shows_progress
from lqmix_pm.results.choices import METHODS
from lqmix_pm.results.fit import Fit
from lqmix_pm.results.inference.replicates import with_replicates
from lqmix_pm.results.prediction.validation import draw_folds, held_out_losses
from lqmix_pm.results.prepared import Prepared
from lqmix_pm.results.record import FitRecord
from lqmix_pm.results.selection import Cell, Search, cell_table
from lqmix_pm.warning import warn

from .fitting import Settings
from .options import MODEL_OPTIONS, SETTINGS, explains_keywords, picked

_FAILURES = (ValueError, ArithmeticError, MemoryError)


@explains_keywords(priors="takes no priors. Choose G and m first, then add them.")
@shows_progress("Choosing")
def search_lqmix(
    formula: str | Sequence[str],
    data: Table,
    *,
    G: int | Iterable[int] | None = None,
    m: int | Iterable[int] | None = None,
    method: str = "bic",
    folds: int = 5,
    group: Group = None,
    time: str | None = None,
    random_tc: Formulas = None,
    random_tv: Formulas = None,
    random_cluster: str | None = None,
    effects: str | Sequence[str] | None = None,
    qtl: float | Sequence[float] = 0.5,
    membership: str | None = None,
    initial: str | None = None,
    transition: str | None = None,
    within: bool | None = None,
    weights: str | None = None,
    cluster: str | None = None,
    strata: str | None = None,
    occasions: str | None = None,
    period: float | str | None = None,
    chain_start: str = "first",
    errors: str | None = None,
    sigma: Formulas = None,
    kernels: int | None = None,
    serial: bool | None = None,
    censored: Limits = None,
    rounded: Rounding = None,
    dropout: str | None = None,
    dropped: str | None = None,
    followed_until: str | None = None,
    ended: Sequence[Hashable] | None = None,
    se: bool = True,
    R: int = 200,
    seed: Seed = None,
    n_starts: int | None = None,
    init: Given | None = None,
    tol: float = TOL,
    max_iter: int = MAX_ITER,
    replicate_starts: int = REPLICATE_STARTS,
    subsample: bool = True,
    n_jobs: int | None = None,
    executor: Executor | None = None,
    progressbar: bool = True,
) -> Search:
    """Fit every combination of `G` and `m`, choose one, and bootstrap it.

    Larger models also start from smaller ones, so under the ALD the log-likelihood never falls as
    `G` or `m` grows. Under flexible errors it can: they are shrunk, and BIC drops a remainder or a
    correlation that a cell does not need. A cell that fails is reported, and the rest are kept.

    Parameters
    ----------
    formula, data, group, time, random_tc, random_tv, random_cluster, within, qtl
        The model, as in `LQMix`.
    membership, initial, transition, weights, cluster, strata, occasions, period, chain_start
        As in `LQMix`.
    errors, sigma, kernels, serial
        The error law, as in `LQMix`. All cells have one law, by default flexible errors.
    censored, rounded, dropout, dropped, followed_until, ended
        What is incomplete in the data, as in `LQMix`.
    G, m : int or iterable of int, optional
        The numbers of components and of states to try.
    effects : str or list of str, optional
        The kinds to compare: any of "mixture", "discrete" and "normal". The default is "mixture",
        whose G = 1 is one normal effect; or under the ALD, "discrete".
    method : {"bic", "aic", "lk", "icl", "cv"}
        The criterion. ``"lk"`` is the log-likelihood, and ``"icl"`` is BIC plus twice the entropy.
        ``"cv"`` holds out whole units, and scores the check loss of their one-step forecasts.
    folds : int
        The number of parts that ``"cv"`` holds out in turn.
    se, R, seed, n_starts, init, tol, max_iter, replicate_starts, subsample
        As in `LQMix.fit`. `init` starts the cell whose shape it has.
    n_jobs, executor, progressbar
        As in `LQMix.fit`.

    Examples
    --------
    >>> search = lq.search_lqmix("lwage ~ educ + union", lq.datasets.wages(), group="nr",
    ...                          time="year", random_tc="~1", G=[1, 2], se=False, seed=1)
    >>> search.table["effects"].tolist()
    ['normal', 'mixture']
    """
    model, fitting = picked(locals(), MODEL_OPTIONS), picked(locals(), SETTINGS)
    formula, model = read_groupings(formula, data, model)
    random_tc, effects = model["random_tc"], model["effects"]
    check_choice("method", method, METHODS)
    if is_list(qtl) and not (is_list(formula) and len(formula) > 1):
        raise ValueError(
            "search_lqmix() takes one qtl. Choose G and m at one level, and then give lqmix() the "
            "list. Only under the ALD can the choice by BIC differ between levels."
        )
    settings = Settings.checked(**fitting)
    if errors is None and (random_tc is not None or random_tv is not None):
        model["errors"] = "flexible"  # also with one class: criteria compare only under one law
    usual = "discrete" if errors == "ald" or random_tc is None else "mixture"
    kinds = _kinds(usual if effects is None else effects, G)
    failed: dict[Cell, Exception] = {}
    cells = _read_cells(formula, data, model, kinds, failed)
    if cells and settings.request is not None:
        require_resamplable(next(iter(cells.values())).panel)
    cells = _tuned_alike(cells, settings)
    fold = None
    if method == "cv" and cells:
        fold = draw_folds(next(iter(cells.values())).panel, folds, settings.control)
    records, losses = _fit_cells(cells, settings, failed, fold)
    if not records:
        raise failed[min(failed, key=Cell.order)]

    reasons = {cell: str(error) or repr(error) for cell, error in failed.items()}
    table = cell_table(records, reasons, method, losses)
    best = sorted([*records, *failed], key=Cell.order)[table["chosen"].argmax()]
    if settings.request is not None:
        problem = cells[best].problem
        records[best] = with_replicates(records[best], problem, settings.request, settings.workers)
    result = Search([Fit(record) for record in records.values()], table, method)
    for note in [*result.warnings, *result.best.warnings]:
        warn(note)
    return result


def _kinds(effects: str | Sequence[str], G: object) -> list[str]:
    kinds = list(effects) if is_list(effects) and len(effects) else [effects]
    for kind in kinds:
        check_choice("effects", kind, EFFECTS)
    if set(kinds) == {"normal"} and G is not None:
        raise ValueError(
            'effects="normal" takes no G. To compare it with those numbers of components, leave '
            'effects out, so that G=1 is one normal effect; or give effects=["discrete", "normal"].'
        )
    return [kind for kind in EFFECTS if kind in kinds]


def _read_cells(
    formula: str | Sequence[str],
    data: Table,
    model: dict[str, Any],
    kinds: Sequence[str],
    failed: dict[Cell, Exception],
) -> dict[Cell, Prepared]:
    """Prepare each kind over the ranges in `model`, and add the cells that fail to `failed`."""
    cells: dict[Cell, Prepared] = {}
    read: dict[tuple[str, bool, bool], Prepared] = {}  # all that changes a model's columns
    components, states = _grid(model["G"], model["m"])
    for kind in kinds:
        for G, m in product([None] if kind == "normal" else components, states):
            cell = Cell(kind, G or 1, m or 1)
            shape = kind, cell.G > 1, cell.m > 1
            own: dict[str, Any] = model | {"effects": kind, "G": G, "m": m}
            try:
                spec = specify(formula, **own)
                if like := read.get(shape):
                    cells[cell] = like.resized(spec.G, spec.m)
                else:
                    cells[cell] = read[shape] = Prepared.of(spec, data := as_frame(data))
            except ValueError as error:
                failed[cell] = error
    return cells


def _tuned_alike(cells: dict[Cell, Prepared], settings: Settings) -> dict[Cell, Prepared]:
    """Give all cells the shrinkage that the richest learns, so that their criteria compare."""

    def richness(cell: Cell) -> tuple[bool, int]:
        return cell.effects != "discrete", cell.G * cell.m

    for cell in sorted(cells, key=richness, reverse=True):
        if not cells[cell].law.shrinks or len(cells) == 1:
            break
        with suppress(*_FAILURES):  # the cell's own fit reports it
            learnt = cells[cell].search(settings.control, settings.workers).modes[0].params.law
            return {at: Prepared(p.panel, p.law.shrunk_like(learnt), p) for at, p in cells.items()}
    return cells


def _fit_cells(
    cells: dict[Cell, Prepared],
    settings: Settings,
    failed: dict[Cell, Exception],
    fold: Ints | None,
) -> tuple[dict[Cell, FitRecord], dict[Cell, Floats]]:
    """Fit from the smallest cell up, and add those that fail to `failed`.

    Given each unit's `fold`, also return each cell's held-out losses.
    """
    control, workers = settings.control, settings.workers
    given = _starting_values(settings.init, cells)
    records: dict[Cell, FitRecord] = {}
    losses: dict[Cell, Floats] = {}
    with counting("Models", len(cells), "cells") as advance:
        for cell, prepared in cells.items():
            near = [records[other].estimate for other in _next_smaller(cell, records)]
            smaller = [carried_over(each.params, each.layout, prepared.panel) for each in near]
            try:
                found = prepared.search(control, workers, given.get(cell, []), smaller)
                record = prepared.record(found, control, workers)
                if fold is not None:
                    losses[cell] = held_out_losses(prepared, fold, control, workers)
                records[cell] = record
            except _FAILURES as error:
                failed[cell] = error
            advance(1)
    return records, losses


def _grid(
    G: int | Iterable[int] | None, m: int | Iterable[int] | None
) -> tuple[Sequence[int | None], Sequence[int | None]]:
    components, states = _counts("G", G), _counts("m", m)
    if len(components) * len(states) > MOST_CELLS:
        raise ValueError(
            f"A search may hold at most {MOST_CELLS:,} combinations of G and m. Narrow the "
            "ranges: more than about 10 of either is rarely supported by data."
        )
    return components, states


def _counts(name: str, given: int | Iterable[int] | None) -> Sequence[int | None]:
    if given is None:
        return [None]
    listed = list(islice(given, MOST_CELLS + 1)) if isinstance(given, Iterable) else [given]
    counts = [check_count(name, count) for count in listed]
    if not counts:
        raise ValueError(f"{name} is empty. Give the numbers to try, such as range(1, 5).")
    return counts if len(counts) > MOST_CELLS else sorted(set(counts))


def _next_smaller(cell: Cell, fits: dict[Cell, FitRecord]) -> list[Cell]:
    """Return the nearest fitted cell with fewer components, and the nearest with fewer states."""
    alike = [other for other in fits if other.effects == cell.effects]
    lines = (
        [each for each in alike if each.G == cell.G],
        [each for each in alike if each.m == cell.m],
    )
    return [max(line) for line in lines if line]


def _starting_values(init: Given | None, cells: dict[Cell, Prepared]) -> dict[Cell, list[Params]]:
    if init is None:
        return {}
    reasons = []
    for cell, prepared in cells.items():
        try:
            return {cell: [prepared.read(init, "init")]}
        except ValueError as error:
            units = "normal effects" if cell.effects == "normal" else f"G={cell.G}"
            reasons.append(f"For {units} and m={cell.m}, {error}")
    if reasons:
        raise ValueError(f"init has the shape of no cell. {reasons[-1]}")
    return {}
