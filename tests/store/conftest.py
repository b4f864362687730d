import subprocess
import sys
from pathlib import Path

import pytest

from ebitscan.store import open_store


@pytest.fixture
def store(tmp_path):
    return open_store(tmp_path / "runs")


@pytest.fixture
def served_store(tmp_path_factory):
    """An empty store in a folder that tests share, as Tiled is slow to start."""
    store = open_store(tmp_path_factory.getbasetemp() / "served-runs")
    for path in [*store.path.glob("*.msgpack"), *store.path.glob("*.crc")]:
        path.unlink()
    return store


@pytest.fixture
def spawn():
    """Start Python on some code, and end that process with the test."""
    started = []

    def start(code, *arguments):
        process = subprocess.Popen(
            [sys.executable, "-c", code, *map(str, arguments)],
            cwd=Path(__file__).parents[2],
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )
        started.append(process)
        return process

    yield start
    for process in started:
        process.kill()
        process.communicate()
