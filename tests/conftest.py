import signal
import sys

import pytest
from matplotlib.figure import Figure

from common import WINDOWS
from fastep._engines import connection

# A shell starts a background job with Ctrl-C ignored, and the tests that send it would never end.
signal.signal(signal.SIGINT, signal.default_int_handler)
if not WINDOWS:  # nohup does the same to SIGHUP
    signal.signal(signal.SIGHUP, signal.SIG_DFL)


def pytest_addoption(parser):
    parser.addoption("--seeds", type=int, default=20, help="random scenarios in test_properties.py")


def pytest_generate_tests(metafunc):
    if "trial" in metafunc.fixturenames:
        metafunc.parametrize("seed", range(metafunc.config.getoption("seeds")), scope="module")


@pytest.fixture
def fastep_main(monkeypatch, capsys):
    """The command line inside this process: returns its status, output and errors."""
    from fastep._cli.main import main

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["fastep", *map(str, arguments)])
        with pytest.raises(SystemExit) as stopped:
            main()
        return stopped.value.code or 0, *capsys.readouterr()

    return call


@pytest.fixture(scope="module")
def client():
    pytest.importorskip("distributed")
    with connection.local_client(2, 1) as started:
        yield started


@pytest.fixture
def figures(monkeypatch):
    drawn, save = [], Figure.savefig
    monkeypatch.setattr(
        Figure, "savefig", lambda self, *a, **k: drawn.append(self) or save(self, *a, **k)
    )
    return drawn
