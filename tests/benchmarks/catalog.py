"""How the size of a store bears on ``db[-1].table()``, and how soon commands speak.

Run ``python -m tests.benchmarks.catalog [RUNS]``. It fails if a store of 200 runs takes
more than 1.5 times as long as a store of one. On two shared x86-64 cores the ratio was
0.99 in a new process, and 1.2 (10 ms) when repeated.
"""

import os
import select
import statistics
import subprocess
import sys
import tempfile
import time
import uuid
from pathlib import Path

from ebitscan import open_store

LIMIT, REPEATS = 1.5, 3
EBITSCAN = (sys.executable, "-m", "ebitscan")
SCAN = "run --bench simulated.toml --plan ridge --time 60s --seed 1"
READ = """
import sys, time
from ebitscan import open_store
for _ in range(2):
    began = time.process_time()
    assert len(open_store(sys.argv[1]).broker()[-1].table()) > 500
    print(time.process_time() - began)
"""
COMMANDS = (
    "--help",
    "init again",
    "runs --store many",
    "replay",
    "verify",
    "report --out page.html",
    "export --out run.npz",
    "resume",
    "analyze first.csv second.csv --unbiased",
    "coincidences run.ptu",
    "check --bench reference",
    "calibrate --bench rough --out calibrated.toml --store other",
    f"{SCAN} --store other",
    "ipython --store other",
)


def call(folder, *command):
    options = {"capture_output": True, "text": True, "check": True}
    return subprocess.run(command, cwd=folder, **options).stdout


def fill(folder, run, count):
    """Store the same run again and again, each time under a new uid."""
    store, documents = open_store(folder), list(run.documents())
    for number in range(count):
        uid = str(uuid.uuid4())
        for name, doc in documents:
            if name == "start":
                header = {**doc["ebitscan"], "first": uid}
                doc = {**doc, "uid": uid, "scan_id": number + 1, "ebitscan": header}
                doc["time"] += number
            store.write(name, {**doc, "run_start": uid} if "run_start" in doc else doc)


def seconds_to_first_word(folder, words):
    began, (reader, writer) = time.perf_counter(), os.pipe()
    streams = {"stdin": subprocess.DEVNULL, "stdout": writer, "stderr": writer}
    process = subprocess.Popen([*EBITSCAN, *words.split()], cwd=folder, **streams)
    os.close(writer)
    select.select([reader], [], [])
    waited = time.perf_counter() - began
    process.kill()
    process.wait()
    os.close(reader)
    return waited


def main(count=200):
    # Otherwise importing ophyd calls on an EPICS repeater.
    os.environ["OPHYD_CONTROL_LAYER"] = "dummy"
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        call(folder, *EBITSCAN, "init")
        call(folder, *EBITSCAN, *SCAN.split())
        run = open_store(folder / "runs").run()
        fill(folder / "one", run, 1)
        fill(folder / "many", run, count)
        times = {"one": [], "many": []}
        for _ in range(REPEATS):
            for store, found in times.items():
                lines = call(folder, sys.executable, "-c", READ, store).split()
                found.append([float(line) for line in lines])
        ratios = []
        print(f"Processor seconds to open a store and read db[-1].table(), 1 | {count}")
        for i, when in enumerate(("in a new process", "again, after the imports")):
            one, many = (statistics.median(t[i] for t in times[k]) for k in times)
            ratios.append(many / one)
            print(f"  {when:26}{one:.3f} | {many:.3f}, ratio {many / one:.2f}")
        print("Seconds on the clock until a command's first output")
        for words in COMMANDS:
            print(f"  {seconds_to_first_word(folder, words):.2f}  {words}")
    return ratios[0] <= LIMIT


if __name__ == "__main__":
    sys.exit(not main(*map(int, sys.argv[1:])))
