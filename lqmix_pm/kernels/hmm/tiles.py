"""Between arrays by observation or by link, and those of a batch, which have a lane for each unit.

A tile is a square of WIDTH by WIDTH floats. Transposing it turns units into lanes, and back.
"""

from typing import NamedTuple

from lqmix_pm.kernels.compiler.decorators import inlined, loop
from lqmix_pm.kernels.compiler.elementary import exp
from lqmix_pm.kernels.compiler.intrinsics import never_inline
from lqmix_pm.kernels.compiler.lanes import WIDTH, if_below, lanes_of
from lqmix_pm.kernels.compiler.memory import (
    Pointer,
    get,
    get_first,
    pointer,
    put,
    put_first,
    transpose,
)

from .recursions import Pass


class Links(NamedTuple):
    """Side by side, a step's matrix is in a slot, each lane of which holds some link."""

    matrices: Pointer  # (link, entry) with entries in whole lanes
    gradient: Pointer  # likewise; added to when a slot lets go of its links
    ended: int  # the last link, which is the identity
    of_row: Pointer  # (observation,)
    held: Pointer  # (slot, lane) negative until the slot is first filled
    wanted: Pointer  # (lane,)


@inlined
def in_whole_lanes(count: int) -> int:
    return (count + WIDTH - 1) & -WIDTH


@loop
def read_emissions(
    work: Pass, log_emission: Pointer, n_obs: int, start: Pointer, length: Pointer
) -> None:
    never_inline()
    log, width, span = work.log_emission, work.width, work.stride * work.width
    for s in range(work.m):
        for t in range(0, work.stride, WIDTH):
            place, row = s * span + t * width, s * n_obs + t
            if width == 1:
                put(log, place, get_first(log_emission, row + start[0], length[0] - t))
            else:
                _read_tile(log, place, log_emission, row, start, length, t)
    for place in range(0, work.steps * width, WIDTH):
        # Subtract the largest term first: an outlier would otherwise underflow in every state.
        largest = get(log, place)
        for s in range(1, work.m):
            value = get(log, s * span + place)
            largest = if_below(value, largest, largest, value)
        put(work.shift, place, largest)
        for s in range(work.m):
            put(work.emission, s * span + place, exp(get(log, s * span + place) - largest))


@inlined
def _read_tile(
    tiles: Pointer, place: int, source: Pointer, row: int, start: Pointer, length: Pointer, t: int
) -> None:
    for lane in range(WIDTH):
        put(tiles, place + lane * WIDTH, get_first(source, row + start[lane], length[lane] - t))
    transpose(tiles, place)


@loop
def write_weights(
    work: Pass, smoothed: Pointer, n_obs: int, start: Pointer, length: Pointer
) -> None:
    never_inline()
    for s in range(work.m):
        for t in range(0, work.stride, WIDTH):
            place, row = (s * work.stride + t) * work.width, s * n_obs + t
            if work.width == 1:
                put_first(smoothed, row + start[0], length[0] - t, get(work.emission, place))
                continue
            transpose(work.emission, place)
            for lane in range(WIDTH):
                weights = get(work.emission, place + lane * WIDTH)
                put_first(smoothed, row + start[lane], length[lane] - t, weights)


@loop
def hold_links(work: Pass, links: Links, steps: int, start: Pointer, length: Pointer) -> None:
    """Give each step a slot with its units' links. A regular panel needs two, filled once."""
    never_inline()
    slot = 0
    for t in range(steps):
        for lane in range(WIDTH):
            links.wanted[lane] = links.of_row[start[lane] + t] if t < length[lane] else links.ended
        if not _holds(links, slot):
            slot += t > 0
            if not _holds(links, slot):
                refill(work, links, slot)
        work.slot[t] = slot


@inlined
def _holds(links: Links, slot: int) -> bool:
    changed = 0
    for lane in range(WIDTH):
        changed |= links.wanted[lane] ^ links.held[slot * WIDTH + lane]
    return changed == 0


@loop
def refill(work: Pass, links: Links, slot: int) -> None:
    """Hand a slot's gradient to the links that it holds, and give it the wanted ones."""
    never_inline()
    held = pointer(links.held, slot * WIDTH)
    for entry in range(0, work.n_entries, WIDTH):
        tile = (slot * work.n_entries + entry) * WIDTH
        transpose(work.d_moves, tile)
        for lane in range(WIDTH):
            at, place = max(held[lane], 0) * work.n_entries + entry, tile + lane * WIDTH
            put(links.gradient, at, get(links.gradient, at) + get(work.d_moves, place))
            put(work.d_moves, place, lanes_of(0.0))
            put(work.moves, place, get(links.matrices, links.wanted[lane] * work.n_entries + entry))
        transpose(work.moves, tile)
    for lane in range(WIDTH):
        held[lane] = links.wanted[lane]
