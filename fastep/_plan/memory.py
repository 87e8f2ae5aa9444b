"""The memory that a run takes."""

from __future__ import annotations

import math

from fastep_kernels.runtime import allowed_bytes
from fastep_kernels.simulation import Room, Spec, memory_bytes

from .._errors import InputError
from .plan import Plan
from .spec import whole_spec

#: Python with NumPy, Numba, the compiled kernels and matplotlib.
PROGRAM_BYTES = 200 << 20
#: An entry of the channels, or of their covariances, takes no thread more than this.
_MOST_BYTES_PER_ENTRY = 8192


def _python_bytes(plan: Plan) -> int:
    """What an allocation is shown: a drop of its own, and perhaps the covariances as arrays."""
    network = plan.scenario.network
    covariances = 16 * network.aps * network.users * network.antennas**2
    return 3 * covariances if plan.scenario.allocation else 0


def _with_links(spec: Spec, links: int) -> Spec:
    usual = spec.usual_room
    return spec._replace(room=Room(max(usual.links, links), usual.sharers))


def run_bytes(plan: Plan, threads: int, links: int = 0) -> float:
    """The peak of a run on so many threads. `links` are those that an allocation serves."""
    specs = [_with_links(whole_spec(plan, each), links) for each in plan.scenario.modulation]
    try:
        held = sum(memory_bytes(each, threads) for each in specs)
    except MemoryError:
        return math.inf
    return PROGRAM_BYTES + held + _python_bytes(plan)


def shown_bytes(size: float) -> str:
    """A size in MB or GB."""
    if math.isinf(size):
        return "more than can be reserved"
    return f"{size / 1e6:,.0f} MB" if size < 1e9 else f"{size / 1e9:,.1f} GB"


def require_memory(plan: Plan, threads: int) -> None:
    """Refuse a run that cannot fit into this machine, or into the job's share of it."""
    scenario = plan.scenario
    network = scenario.network
    per_link = network.antennas * (plan.fades + network.antennas + network.users // 16 + 1)
    symbols = scenario.symbols_for(2) * (network.aps * network.antennas + network.users)
    entries = (network.aps * network.users * per_link + symbols) * len(scenario.detectors)
    limit = allowed_bytes()
    if entries * _MOST_BYTES_PER_ENTRY * threads * len(scenario.modulation) < limit:
        return
    if (needed := run_bytes(plan, threads)) > limit:
        cure = "use fewer threads, " * (threads > 1)
        raise InputError(
            f"the run needs {shown_bytes(needed)} of memory on {threads} "
            f"thread{'s' * (threads > 1)}, but there are {shown_bytes(limit)}; {cure}"
            "ask for more memory, or run fewer detectors or a smaller network"
        )
