"""Identifying the functions behind a plan's curves: custom detectors, and combiners."""

from __future__ import annotations

import dataclasses
from typing import Any

from fastep_kernels.runtime import default_threads

from .._errors import RunError
from .._functions import identity
from .._functions.identity import PROBES, Verdict
from .._plan.plan import Plan
from . import combiners, detectors


def _examinations(
    plan: Plan, modulation: str, compilers: int, *, is_brief: bool = False
) -> dict[int, detectors.Examination | combiners.Examination]:
    """Each function by its position. A brief examination is the start of a whole one."""
    points = 1 if is_brief else len(plan.scenario.sweep.points)
    probes = detectors.FIRST_PROBES if is_brief else PROBES
    drops = 1 if is_brief else combiners.DROPS
    return {
        **detectors.examined_detectors(plan, modulation, points, probes, compilers),
        **combiners.examined_combiners(plan, modulation, points, drops, compilers),
    }


def identified(
    plans: list[Plan], on_workers: bool, threads: int | None = None
) -> tuple[list[Plan], list[str]]:
    """The plans with their functions' identities, and at most one set of warnings for each.

    A function that fails here stops the run, unless it is to run `on_workers`, which may have
    what this machine lacks.
    """
    found = []
    compilers = threads or default_threads()
    warnings: dict[Any, list[str]] = {}
    for plan in plans:
        identities = {}
        for modulation in plan.scenario.modulation if plan.programs else ():
            try:
                examinations = _examinations(plan, modulation, compilers)
            except RunError as error:
                if not on_workers:
                    raise
                warnings.setdefault(None, [f"a function could not be checked here: {error}"])
                continue
            for position, each in examinations.items():
                identities[modulation, position] = each.identity()
                detector = plan.scenario.detectors[position]
                key = (detector.name, detector.function, id(detector.function.target))
                warnings[key] = warnings.get(key) or each.warnings()
        found.append(dataclasses.replace(plan, identities=identities))
    return found, [sentence for each in warnings.values() for sentence in each]


def require_same_answers(plan: Plan) -> None:
    """On a worker: stop the run if a function answers otherwise than where the run was started."""
    if not plan.identities:  # they failed there, so a combiner is still to be checked
        combiners.examined_combiners(plan, plan.scenario.modulation[0], 1, 1, compilers=1)
        return
    modulation = next(iter(plan.identities))[0]
    for position, each in _examinations(plan, modulation, compilers=1, is_brief=True).items():
        detector = plan.scenario.detectors[position]
        expected = plan.identities[modulation, position]
        if detector.version or expected.is_random:
            continue
        if identity.compare(each.identity(), expected) is Verdict.CHANGED:
            raise RunError(
                f'detector "{detector.name}" answers differently on a worker than where the run '
                "was started. A file that it reads may differ there, or a setting such as "
                "torch.autocast, which does not reach workers; make it within the function. "
                "If the difference does no harm, vouch for the function with the key version"
            )
