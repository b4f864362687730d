import os
from pathlib import Path

import pytest

# Otherwise importing ophyd opens an EPICS client socket on every interface.
os.environ.setdefault("OPHYD_CONTROL_LAYER", "dummy")
# Parallel tests already fill the cores, and idle BLAS threads would spin on them.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

SHARED_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def pytest_addoption(parser):
    parser.addoption("--fail-on-skip", action="store_true", help="a skip is a failure")


def pytest_sessionfinish(session):
    reporter = session.config.pluginmanager.get_plugin("terminalreporter")
    skipped = reporter and reporter.stats.get("skipped")
    if skipped and session.config.getoption("--fail-on-skip"):
        session.exitstatus = pytest.ExitCode.TESTS_FAILED


@pytest.fixture
def shared_data():
    if not SHARED_DATA.is_dir():
        pytest.skip("the public data folder ../shared/data is absent")
    return SHARED_DATA


@pytest.fixture
def RE():
    from bluesky import RunEngine

    engine = RunEngine(context_managers=[])
    yield engine
    if engine.state != "idle":
        engine.halt()
