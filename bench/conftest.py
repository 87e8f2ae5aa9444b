"""Each benchmark records a time per item; `report.py` turns those of one run into ratios."""

import time
from pathlib import Path

import pytest

import report
import targets

TIMES = {}
OTHER = {}


def pytest_addoption(parser):
    parser.addoption(
        "--figures", type=Path, default=Path("results/bench"), help="folder for the report"
    )
    parser.addoption("--check", action="store_true", help="fail if a target is missed")


def pytest_configure(config):
    config.addinivalue_line("markers", "target: measures something in targets.py")


@pytest.fixture
def smoke(request):
    """Whether this run only checks that the benchmarks work."""
    return request.config.getoption("benchmark_disable")


@pytest.fixture
def note():
    """Record a figure that is not a time."""
    return OTHER.__setitem__


@pytest.fixture
def measure(benchmark):
    """Time `function`, which handles `items` items, and keep the best round under `key`.

    `rivals` are (key, function, items) that are timed in turn with it, so that a ratio between
    them does not depend on what else the machine does meanwhile.
    """

    def timed(key, function, items):
        start = time.perf_counter()
        result = function()
        TIMES[key] = min(TIMES.get(key, float("inf")), (time.perf_counter() - start) / items)
        return result

    def run(key, function, items=1, rounds=15, rivals=(), warm=True):
        def others():
            for rival in rivals:
                timed(*rival)

        for each in [function, *(rival[1] for rival in rivals)] if warm else []:
            each()
        benchmark.extra_info["items"] = items
        return benchmark.pedantic(lambda: timed(key, function, items), setup=others, rounds=rounds)

    return run


def pytest_sessionfinish(session):
    if session.config.getoption("check") and (missed := targets.misses(TIMES, OTHER)):
        print("\nMissed, or not measured:", *missed, sep="\n  ")
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


def pytest_terminal_summary(terminalreporter, config):
    if TIMES:
        terminalreporter.write_line(report.write(TIMES, OTHER, config.getoption("figures")))
