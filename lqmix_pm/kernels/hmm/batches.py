"""Run the recursions on batches of units, whose arrays stay in the processor's cache.

A batch is WIDTH units of like length, side by side. It is one unit if that is long, or if most
lanes would idle.
"""

from typing import NamedTuple

import numpy as np

from lqmix_pm.data.arrays import Chains, Floats, Ints, Latent
from lqmix_pm.kernels.compiler.decorators import apart, inlined, loop, step
from lqmix_pm.kernels.compiler.lanes import WIDTH
from lqmix_pm.kernels.compiler.memory import Pointer, get_first, pointer, put_first
from lqmix_pm.kernels.compiler.units import set_between

from .components import Sums, mix_components
from .links import link_matrices, pull_back_links
from .recursions import Pass, recurse
from .tiles import Links, hold_links, in_whole_lanes, read_emissions, refill, write_weights

_LONG = 256  # observations


class _Panel(NamedTuple):
    m: int
    n_obs: int
    n_links: int
    one_start: bool  # whether all units share `delta`
    first: Pointer
    link: Pointer
    pattern: Pointer  # (unit,) its row of `delta`
    log_emission: Pointer
    links: Pointer
    delta: Pointer
    smoothed: Pointer
    d_links: Pointer
    d_delta: Pointer


@apart
def sum_over_paths(
    log_emission: Floats, chains: Chains, latent: Latent, sums: Sums, smoothed: Floats,
    gradient: Latent,
) -> None:  # fmt: skip
    links, delta = link_matrices(chains, latent.gamma), latent.delta
    d_links, d_delta = np.zeros(links.shape), gradient.delta
    (G, m, n_obs), first = log_emission.shape, pointer(chains.first, 0)
    panel = _Panel(
        m, n_obs, len(links), len(delta) == 1, first, pointer(chains.link, 0),
        pointer(chains.initial_pattern, 0), pointer(log_emission, 0), pointer(links, 0),
        pointer(delta, 0), pointer(smoothed, 0), pointer(d_links, 0), pointer(d_delta, 0),
    )  # fmt: skip
    for unit in range(len(chains.first) - 1):
        if sums.unit_weight[unit] == 0.0:
            sums.loglik[unit] = 0.0
            for c in range(G * m):
                set_between(pointer(smoothed, c * n_obs), first[unit], first[unit + 1], 0.0)
    order = np.empty(len(chains.first) + _LONG + 1, np.int64)
    n_short, n_weighted = _sort_by_length(chains.first, sums.unit_weight, pointer(order, 0))
    for begin, end in ((0, n_short), (n_short, n_weighted)):
        if begin < end:
            _sum_units(panel, sums, pointer(order, begin), end - begin)
    pull_back_links(chains, latent.gamma, d_links, gradient.gamma)


@loop
def _sort_by_length(first: Ints, weight: Pointer, order: Pointer) -> tuple[int, int]:
    """List the units with weight. Return how many are short, and how many there are."""
    n_units, ends = len(first) - 1, pointer(first, 0)
    places = pointer(order, n_units)
    for length in range(_LONG + 2):
        places[length] = 0
    for unit in range(n_units):
        places[min(ends[unit + 1] - ends[unit], _LONG) + 1] += weight[unit] != 0.0
    for length in range(_LONG + 1):
        places[length + 1] += places[length]
    for unit in range(n_units):
        if weight[unit] != 0.0:
            length = min(ends[unit + 1] - ends[unit], _LONG)
            order[places[length]] = unit
            places[length] += 1
    return places[_LONG - 1], places[_LONG]


@inlined
def _size_of_batches(first: Pointer, order: Pointer, n_units: int) -> tuple[int, int]:
    """Return their width, and the most steps in one."""
    longest = steps = n_rows = 0
    for k in range(n_units):
        length = first[order[k] + 1] - first[order[k]]
        longest, n_rows = max(longest, length), n_rows + length
        steps += length if k % WIDTH == WIDTH - 1 or k == n_units - 1 else 0
    return WIDTH if longest < _LONG and WIDTH * steps <= 3 * n_rows else 1, longest


@step
def _sum_units(panel: _Panel, sums: Sums, order: Pointer, n_units: int) -> None:
    G, m, (width, longest) = sums.G, panel.m, _size_of_batches(panel.first, order, n_units)
    series, n_entries = in_whole_lanes(longest + 1) * width, in_whole_lanes(m * m)
    n_held, all_entries = longest * WIDTH * (width > 1), (panel.n_links + 1) * n_entries
    n_sums, n_moves = all_entries + n_held * n_entries + m * WIDTH, n_held * n_entries
    room = np.empty(2 * n_sums + ((2 * G + 1) * m + 1) * series + (m + 1) * WIDTH)
    places = np.empty(3 * WIDTH + n_held + longest, np.int64)

    matrices = pointer(room, 0)
    gradient, d_start = pointer(matrices, all_entries), pointer(matrices, 2 * all_entries)
    d_moves = pointer(d_start, m * WIDTH)
    moves, log = pointer(d_moves, n_moves), pointer(d_moves, 2 * n_moves)
    shift, emission = pointer(log, m * series), pointer(log, (m + 1) * series)
    forward, spare = pointer(emission, G * m * series), pointer(emission, 2 * G * m * series)
    wanted, held = pointer(places, 2 * WIDTH), pointer(places, 3 * WIDTH)
    for k in range(all_entries + n_sums):
        matrices[k] = 0.0
    for k in range(n_held):
        held[k] = -1
    for s in range(m):
        matrices[panel.n_links * n_entries + s * (m + 1)] = 1.0
    _add_rows(matrices, n_entries, panel.links, m * m, panel.n_links, m * m)

    links = Links(matrices, gradient, panel.n_links, panel.link, held, wanted)
    work = Pass(
        width, m, n_entries, longest, 0, log, shift, emission, forward, sums.level, sums.mass,
        pointer(held, n_held), moves if width > 1 else matrices, d_moves if width > 1 else gradient,
        d_start, spare,
    )  # fmt: skip
    _run(panel, sums, work, links, order, n_units, pointer(places, 0))
    for slot in range(n_held // WIDTH):
        if held[slot * WIDTH] >= 0:
            refill(work, links, slot)
    _add_rows(panel.d_links, m * m, gradient, n_entries, panel.n_links, m * m)


@loop
def _add_rows(
    target: Pointer, target_stride: int, source: Pointer, source_stride: int, n_rows: int, size: int
) -> None:
    for row in range(n_rows):
        for k in range(size):
            target[row * target_stride + k] += source[row * source_stride + k]


@loop
def _run(
    panel: _Panel,
    sums: Sums,
    work: Pass,
    links: Links,
    order: Pointer,
    n_units: int,
    start: Pointer,
) -> None:
    m, n_obs, width, first = work.m, panel.n_obs, work.width, panel.first
    length = pointer(start, WIDTH)
    for done in range(0, n_units, width):
        units, count, steps = pointer(order, done), min(n_units - done, width), 0
        for lane in range(width):
            unit = units[min(lane, count - 1)]
            start[lane] = first[unit]
            length[lane] = first[unit + 1] - first[unit] if lane < count else 0
            steps = max(steps, length[lane])
            for s in range(0 if panel.one_start and done else m):
                work.forward[s * width + lane] = panel.delta[panel.pattern[unit] * m + s]
        stride, slot = in_whole_lanes(steps), pointer(links.of_row, start[0])
        if width > 1:
            hold_links(work, links, steps, start, length)
            slot = work.slot
        for is_back in range(2):
            for g in range(sums.G):
                own = Pass(
                    width, m, work.n_entries, steps, stride, work.log_emission, work.shift,
                    pointer(work.emission, g * m * stride * width),
                    pointer(work.forward, g * m * (steps + 1) * width),
                    pointer(work.level, g * WIDTH), pointer(work.mass, g * WIDTH), slot,
                    work.moves, work.d_moves, work.d_start, work.spare,
                )  # fmt: skip
                if not is_back:
                    for k in range(0, m * width * (g > 0), width):
                        put_first(own.forward, k, width, get_first(work.forward, k, width))
                    read_emissions(
                        own, pointer(panel.log_emission, g * m * n_obs), n_obs, start, length
                    )
                recurse(own, is_back == 1)
                if is_back:
                    write_weights(own, pointer(panel.smoothed, g * m * n_obs), n_obs, start, length)
            if not is_back:
                mix_components(sums, units, count)
        for lane in range(0 if panel.one_start and done + width < n_units else width):
            row = pointer(panel.d_delta, panel.pattern[units[min(lane, count - 1)]] * m)
            for s in range(m):
                row[s] += work.d_start[s * width + lane]
                work.d_start[s * width + lane] = 0.0
