"""The command in a process of its own, on a numbered bench, to be signalled."""

import json
import multiprocessing
import os
import resource
import signal
import sys
import time

import numpy as np

import ebitscan.app.config
import ebitscan.app.config.build
from ebitscan.cli import main
from tests.plans.rig import PLANS, Rig

# Forking from a server that has done the imports saves seconds for each child.
_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload(
    ["ebitscan.app.cli.running", "ebitscan.app.config", "ebitscan.plans", __name__]
)


def run_arguments(plan, *more):
    settings = {"time" if k == "seconds" else k: v for k, v in PLANS[plan].items()}
    return ["run", "--plan", plan, *(f"--{k}={v}" for k, v in settings.items()), *more]


class Child:
    """Its store is ``folder / "runs"``. It logs each exposure's end to a file."""

    def __init__(self, folder, arguments, disk_bytes=None, **rig):
        self._folder = folder
        (folder / "exposures").write_bytes(b"")
        for name in ("out", "err"):
            (folder / name).write_text("")
        arguments = [*arguments, "--store", str(folder / "runs"), "--json"]
        self._process = _PROCESSES.Process(
            target=_work, args=(folder, arguments, disk_bytes, rig), daemon=True
        )
        self._process.start()

    @property
    def exposures(self):
        return (self._folder / "exposures").stat().st_size // 8

    def seconds_after(self, exposures):
        """The bench time that it went on for, after that many exposures."""
        ends = np.fromfile(self._folder / "exposures")[max(exposures - 1, 0) :]
        return float(ends[-1] - ends[0]) if len(ends) else 0.0

    def signal_after(self, exposures, number, wait=0.0):
        while self.exposures < exposures and self._process.is_alive():
            time.sleep(0.002)
        time.sleep(wait)
        if self._process.is_alive():
            os.kill(self._process.pid, number)
        return self

    def end(self):
        """Wait for it, and return its exit code."""
        self._process.join(120)
        self._process.kill()
        self.out, self.err = ((self._folder / n).read_text() for n in ("out", "err"))
        return self._process.exitcode

    @property
    def result(self):
        return json.loads(self.out)

    @property
    def closed_everything(self):
        return (self._folder / "closed").read_text() == "True"


def _work(folder, arguments, disk_bytes, options):
    rig = Rig(folder, **options)
    ledger = os.open(folder / "exposures", os.O_WRONLY)
    rig.after_exposure = lambda: os.write(ledger, np.float64(rig.clock.now()).tobytes())
    ebitscan.app.config.load_bench = lambda *_, axes: rig.bench
    ebitscan.app.config.build.recorded_bench = lambda *_: rig.bench
    for name, number in (("out", 1), ("err", 2)):
        with (folder / name).open("w") as file:
            os.dup2(file.fileno(), number)
    if disk_bytes:
        resource.setrlimit(resource.RLIMIT_FSIZE, (disk_bytes, disk_bytes))
    # The tests themselves may run under nohup.
    signal.signal(signal.SIGHUP, signal.SIG_DFL)
    code = main(arguments)
    (folder / "closed").write_text(str(rig.is_closed))
    sys.exit(code)
