"""Start real services on loopback, and end them by their process ids."""

import os
import signal
import socket
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import ebitscan

ROOT = Path(__file__).resolve().parents[3]
HOST = "127.0.0.1"
_OURS_TO_SET = ("EBITSCAN_", "TILED_", "QSERVER_", "EPICS_", "IPYTHON", "DISPLAY")


def program(name):
    return str(Path(sys.executable).with_name(name))


def free_ports(count):
    sockets = [socket.create_server((HOST, 0)) for _ in range(count)]
    ports = [one.getsockname()[1] for one in sockets]
    for one in sockets:
        one.close()
    return ports


def environment(folder, **extra):
    """For a child that uses this copy of ebitscan, and none of the user's settings."""
    kept = {k: v for k, v in os.environ.items() if not k.startswith(_OURS_TO_SET)}
    return kept | {
        "PYTHONPATH": str(Path(ebitscan.__file__).parents[1]),
        "IPYTHONDIR": str(folder / ".ipython"),
        # Otherwise importing ophyd is enough to call on an EPICS repeater.
        "OPHYD_CONTROL_LAYER": "dummy",
        **{key: str(value) for key, value in extra.items()},
    }


def finish(command, folder, typed="", **extra):
    return subprocess.run(
        [str(word) for word in command],
        cwd=folder,
        env=environment(folder, **extra),
        input=typed,
        capture_output=True,
        text=True,
        timeout=200,
    )


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it did not happen in time"
        time.sleep(0.1)
    return found


@contextmanager
def service(command, folder, port=None, **extra):
    """Run `command` in a process group of its own, ready once `port` answers."""
    log = folder / f"{Path(command[0]).name}.log"
    with log.open("a") as output:
        process = subprocess.Popen(
            [str(word) for word in command],
            cwd=folder,
            env=environment(folder, **extra),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            start_new_session=True,
        )

    def is_ready():
        assert process.poll() is None, log.read_text()
        with socket.socket() as probe:
            return port is None or probe.connect_ex((HOST, port)) == 0

    try:
        wait_until(is_ready)
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def example(heading, index=0):
    """A Python example from under a heading of the manual's facility page."""
    page = (ROOT / "docs" / "how-to" / "facility.md").read_text()
    section = page.split(f"\n## {heading}\n")[1].split("\n## ")[0]
    return section.split("```python\n")[index + 1].split("```")[0]


def numbers(result):
    """A result without what names its run."""
    entries = result if isinstance(result, dict) else result.to_dict()
    return {k: v for k, v in entries.items() if k not in ("uid", "parts")}
