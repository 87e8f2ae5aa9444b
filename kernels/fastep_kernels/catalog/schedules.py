"""Who takes turns in distributed EP: the groups and layers that its options ask for."""

from __future__ import annotations

from typing import Any


def members_of(groups: int | tuple[int, ...] | None, aps: int) -> list[list[int]]:
    """The APs of each group. Numbers that a list skips make no group."""
    if groups is None:
        return [[l] for l in range(aps)]
    numbers = [l * groups // aps for l in range(aps)] if isinstance(groups, int) else groups
    members: dict[int, list[int]] = {}
    for l, number in enumerate(numbers):
        members.setdefault(number, []).append(l)
    return [members[number] for number in sorted(members)]


def layer_count(settings: dict[str, Any], aps: int) -> int:
    """The number of layers. There are never more than groups, or than APs."""
    most = len(members_of(settings["groups"], aps))
    return most if settings["layers"] == "all" else int(min(settings["layers"], most))


def why_unscheduled(settings: dict[str, Any], aps: int) -> tuple[str, str] | None:
    """The option that does not fit so many APs or the other options, and why; or None."""
    groups = settings["groups"]
    if isinstance(groups, tuple) and len(groups) != aps:
        return "groups", f"a list needs a group for each of the {aps} APs, but has {len(groups)}"
    if isinstance(groups, int) and groups > aps:
        return "groups", f"{groups} groups are more than the {aps} APs"
    if settings["variance"] == "scalar" and layer_count(settings, aps) > 1:
        return "variance", (
            "scalar needs all APs to update at once, since it averages over users of whom a later "
            "layer has heard unequally much; use per_user, or layers: 1"
        )
    return None
