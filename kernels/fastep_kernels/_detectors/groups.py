"""Groups of APs that pool their samples, and so act as one AP with all their antennas.

A group serves every user whom one of its APs serves. The channels of unserved links are zero.
"""

from __future__ import annotations

from .._core.links import Links, Uplink, allocate_links, span
from .._runtime.jit import inline, kernel, routine
from .._simd import Arena, Ints, complexes, copy_of, ints, invoke, local
from .ep_settings import EpSettings, settings_of
from .receiver import MEASURE, NEW_CHANNEL, Receiver, inner_receiver


@inline
def _members(settings: EpSettings, group: int) -> tuple[Ints, int]:
    """A group's APs, and their number."""
    first = settings.first_member[group]
    return settings.members[first:], settings.first_member[group + 1] - first


@inline
def _allocate(settings: EpSettings, source: Uplink, grouped: Uplink, arena: Arena) -> None:
    """Lay out `grouped`, whose `links` must already point at a struct."""
    users = source.links.users
    capacity = min(settings.groups * users, source.links.capacity)
    allocate_links(grouped.links, settings.groups, users, capacity, arena)
    grouped.antennas = settings.largest_group * source.antennas
    grouped.noise = source.noise
    grouped.h = complexes(arena, capacity, grouped.antennas)
    grouped.y = complexes(arena, settings.groups * grouped.antennas, 1)
    grouped.is_uneven = settings.groups * settings.largest_group != source.links.aps
    grouped.antennas_of = ints(arena, settings.groups, 1)


@inline
def _join_links(source: Links, aps: Ints, count: int, group: int, out: Links, link: Ints) -> None:
    """List the users of so many APs as a group's links. `link` gets each one's number."""
    for k in range(source.users):
        link[k] = -1
    for i in range(count):
        for served in range(source.start[aps[i]], source.start[aps[i] + 1]):
            link[source.user[served]] = 0
    end = out.start[group]
    for k in range(source.users):
        if link[k] == 0:
            link[k] = end
            out.user[end] = k
            end += 1
    out.start[group + 1] = end


@kernel
def _stack_channels(settings: EpSettings, source: Uplink, grouped: Uplink, link: Ints) -> None:
    n = source.antennas
    grouped.links.start[0] = 0
    for group in range(settings.groups):
        aps, count = _members(settings, group)
        grouped.antennas_of[group] = count * n
        _join_links(source.links, aps, count, group, grouped.links, link)
        for row in range(grouped.links.start[group], grouped.links.start[group + 1]):
            for j in range(grouped.antennas):
                grouped.h[row, j] = 0.0
        for i in range(count):
            first, users = span(source.links, aps[i])
            for served in range(first, first + users):
                for j in range(n):
                    grouped.h[link[source.links.user[served]], i * n + j] = source.h[served, j]


@inline
def _stack_signals(settings: EpSettings, source: Uplink, grouped: Uplink) -> None:
    n = source.antennas
    for group in range(settings.groups):
        aps, count = _members(settings, group)
        y = grouped.y[group * grouped.antennas :]
        for i in range(count):
            for j in range(n):
                y[i * n + j] = source.y[aps[i] * n + j]
        for j in range(count * n, grouped.antennas):
            y[j] = 0.0


@routine
def run(receiver: Receiver, stage: int) -> None:
    """Detect one symbol in each lane, with the groups as the APs."""
    settings = settings_of(receiver)
    arena = receiver.arena
    arena.used = 0
    grouped = local(Uplink, receiver)
    grouped.links = local(Links, receiver)
    _allocate(settings, receiver.uplink, grouped, arena)
    link_of_user = ints(arena, grouped.links.users, 1)
    inner = copy_of(receiver)
    inner_receiver(receiver, inner, local(Arena, receiver))
    inner.uplink = grouped
    inner.served = grouped.links
    if stage == NEW_CHANNEL:
        _stack_channels(settings, receiver.uplink, grouped, link_of_user)
    if stage != MEASURE:
        _stack_signals(settings, receiver.uplink, grouped)
    invoke(settings.after_grouping, inner, stage)
    arena.used += inner.arena.used
