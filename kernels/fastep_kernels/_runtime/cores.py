"""How many cores and how much memory this process may really use."""

from __future__ import annotations

import contextlib
import functools
import itertools
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path


def _cgroup_folders(controller: str, membership: Path, root: Path) -> Iterator[Path]:
    """Those of this process's control group and its ancestors, in cgroup v1 and v2."""
    try:
        lines = membership.read_text("utf-8", "replace").splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers and controller not in controllers.split(","):
            continue
        path = Path(group.lstrip("/"))
        # The controllers may be mounted in another order than they are listed, with a link each.
        mounts = (controllers, controller) if controllers else ("",)
        for mount, level in itertools.product(mounts, (path, *path.parents)):
            yield root / mount / level


def _cpu_quotas(membership: Path, root: Path) -> Iterator[int]:
    for folder in _cgroup_folders("cpu", membership, root):
        for names in (("cpu.cfs_quota_us", "cpu.cfs_period_us"), ("cpu.max",)):
            with contextlib.suppress(OSError, ValueError):  # absent, or "max"
                quota, period = b" ".join((folder / name).read_bytes() for name in names).split()
                if int(quota) > 0:
                    yield math.ceil(int(quota) / int(period))


@functools.cache
def allowed_bytes(
    membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> float:
    """The least of the machine's memory, the cgroup's limit and `ulimit -v`, if any is known."""
    limits = [math.inf]
    if sys.platform != "win32":
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for folder in _cgroup_folders("memory", membership, root):
        for name in ("memory.limit_in_bytes", "memory.max"):
            with contextlib.suppress(OSError, ValueError):
                limits.append(int((folder / name).read_bytes()))
    return min(each for each in limits if each > 0)


def allowed_cores(
    membership: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")
) -> int:
    """The least of the affinity mask, the cgroup quota, the batch job's share and Numba's limit."""
    affinity = getattr(os, "sched_getaffinity", None)
    limits = [len(affinity(0)) if affinity else os.cpu_count() or 1]
    limits += _cpu_quotas(membership, root)
    slurm = "SLURM_CPUS_PER_TASK" if "SLURM_CPUS_PER_TASK" in os.environ else "SLURM_CPUS_ON_NODE"
    for name in (slurm, "NCPUS", "PBS_NUM_PPN", "NSLOTS", "LSB_DJOB_NUMPROC", "NUMBA_NUM_THREADS"):
        value = os.environ.get(name, "")
        if value.isdecimal() and int(value) > 0:
            limits.append(int(value))
    return min(limits)
