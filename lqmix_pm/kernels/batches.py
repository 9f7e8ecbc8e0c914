"""Run the recursions on batches of units, whose arrays stay in the processor's cache.

A batch is WIDTH units of like length, side by side. Where most lanes would idle, it is one unit.
"""

import numpy as np

from ..data.arrays import Chains, Floats, Ints
from .components import Sums, mix_components
from .jit import apart, loop
from .lanes import WIDTH
from .memory import Pointer, aligned, get_first, keep_until_here, pointer, put_first
from .recursions import Pass, recurse
from .tiles import Links, hold_links, in_whole_lanes, read_emissions, refill, write_weights
from .units import set_between

_SORTED = 64  # longer series count as alike


@apart
def sum_over_paths(
    log_emission: Floats, chains: Chains, links: Floats, delta: Floats, sums: Sums,
    smoothed: Floats, d_links: Floats, d_delta: Floats,
) -> None:  # fmt: skip
    (G, m, _), n_links = log_emission.shape, len(links)
    order = np.empty(len(chains.first) + _SORTED + 1, np.int64)
    n_units, width, longest = _plan(chains.first, sums.unit_weight, order)
    series, n_entries = in_whole_lanes(longest + 1) * width, in_whole_lanes(m * m)
    n_held, all_entries = longest * WIDTH * (width > 1), (n_links + 1) * n_entries
    room = np.zeros(
        ((2 * G + 1) * m + 1) * series + 2 * (n_held * n_entries + all_entries) + 4 * m * WIDTH
    )
    places = np.empty(3 * WIDTH + n_held + longest, np.int64)

    matrices = aligned(room, 0)
    gradient, log = pointer(matrices, all_entries), pointer(matrices, 2 * all_entries)
    shift, emission = pointer(log, m * series), pointer(log, (m + 1) * series)
    forward, moves = pointer(emission, G * m * series), pointer(emission, 2 * G * m * series)
    d_moves, d_start = pointer(moves, n_held * n_entries), pointer(moves, 2 * n_held * n_entries)
    wanted, held = pointer(places, 2 * WIDTH), pointer(places, 3 * WIDTH)
    slot = pointer(held, n_held)
    for k in range(n_held):
        held[k] = -1
    for s in range(m):
        matrices[n_links * n_entries + s * (m + 1)] = 1.0
    _add_rows(matrices, n_entries, pointer(links, 0), m * m, n_links, m * m)
    work = Pass(
        width, m, n_entries, longest, 0, log, shift, emission, forward, sums.level, sums.mass, slot,
        moves if width > 1 else matrices, d_moves if width > 1 else gradient, d_start,
        pointer(d_start, m * WIDTH),
    )  # fmt: skip
    table = Links(matrices, gradient, n_links, pointer(chains.link, 0), held, wanted)
    _run(
        work, table, pointer(order, 0), n_units, pointer(places, 0), log_emission, chains, delta,
        sums, smoothed, d_delta,
    )  # fmt: skip
    _add_rows(pointer(d_links, 0), m * m, gradient, n_entries, n_links, m * m)
    keep_until_here(order)
    keep_until_here(room)
    keep_until_here(places)


@loop
def _add_rows(
    target: Pointer, target_stride: int, source: Pointer, source_stride: int, n_rows: int, size: int
) -> None:
    for row in range(n_rows):
        for k in range(size):
            target[row * target_stride + k] += source[row * source_stride + k]


@loop
def _plan(first: Ints, weight: Pointer, order: Ints) -> tuple[int, int, int]:
    """List the units with weight by their length. Return how many they are, the width of a batch,
    and the most steps in one."""
    n_units, ends = len(first) - 1, pointer(first, 0)
    places, listed, n_rows = pointer(order, n_units), pointer(order, 0), 0
    for length in range(_SORTED + 2):
        places[length] = 0
    for unit in range(n_units):
        places[min(ends[unit + 1] - ends[unit], _SORTED) + 1] += weight[unit] != 0.0
    for length in range(_SORTED + 1):
        places[length + 1] += places[length]
    for unit in range(n_units):
        if weight[unit] != 0.0:
            length = min(ends[unit + 1] - ends[unit], _SORTED)
            listed[places[length]] = unit
            places[length] += 1
    longest = steps = total = 0
    for k in range(places[_SORTED]):
        length = ends[listed[k] + 1] - ends[listed[k]]
        longest, steps, n_rows = max(longest, length), max(steps, length), n_rows + length
        if k % WIDTH == WIDTH - 1:
            total, steps = total + steps, 0
    # Filling the first matrices costs about as much as one more batch.
    is_full = WIDTH * (total + steps + longest) <= 4 * n_rows
    return places[_SORTED], WIDTH if is_full else 1, longest


@loop
def _run(
    work: Pass, links: Links, order: Pointer, n_units: int, start: Pointer, log_emission: Floats,
    chains: Chains, delta: Floats, sums: Sums, smoothed: Floats, d_delta: Floats,
) -> None:  # fmt: skip
    (G, m, n_obs), width, length = log_emission.shape, work.width, pointer(start, WIDTH)
    first, pattern = pointer(chains.first, 0), pointer(chains.initial_pattern, 0)
    for unit in range(len(chains.initial_pattern) if n_units < len(chains.initial_pattern) else 0):
        if sums.unit_weight[unit] == 0.0:
            sums.loglik[unit] = 0.0
            for c in range(G * m):
                set_between(pointer(smoothed, c * n_obs), first[unit], first[unit + 1], 0.0)
    for done in range(0, n_units, width):
        units, count, steps = pointer(order, done), min(n_units - done, width), 0
        for lane in range(width):
            unit = units[min(lane, count - 1)]
            start[lane], length[lane] = (
                first[unit],
                (first[unit + 1] - first[unit]) * (lane < count),
            )
            steps = max(steps, length[lane])
            for s in range(m if len(delta) > 1 or done == 0 else 0):
                work.forward[s * width + lane] = pointer(delta, pattern[unit] * m)[s]
        stride, slot = in_whole_lanes(steps), pointer(links.of_row, start[0])
        if width > 1:
            hold_links(work, links, steps, start, length)
            slot = work.slot
        for is_back in range(2):
            for g in range(G):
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
                    read_emissions(own, pointer(log_emission, g * m * n_obs), n_obs, start, length)
                recurse(own, is_back == 1)
                if is_back:
                    write_weights(own, pointer(smoothed, g * m * n_obs), n_obs, start, length)
            if not is_back:
                mix_components(sums, units, count)
        for lane in range(width if len(delta) > 1 or done + width >= n_units else 0):
            for s in range(m):
                row = pointer(d_delta, pattern[units[min(lane, count - 1)]] * m)
                row[s] += work.d_start[s * width + lane]
                work.d_start[s * width + lane] = 0.0
    for used in range(work.steps * (width > 1)):
        if links.held[used * WIDTH] >= 0:
            refill(work, links, used)
