"""Live, journal and databroker results are one and the same."""

import json
import subprocess
import sys

import pytest
from bluesky import RunEngine

from ebitscan import load_bench, open_store, replay
from ebitscan.callbacks import Witness
from ebitscan.plans import quadtree_scan
from ebitscan.verify import verify
from tests.recorded import FLAWED, record
from tests.small import small_bench

REPLAY = """
import json
from ebitscan import open_store, replay

store = open_store("runs")
db = store.broker()
runs = [*store.runs(), db[-2], db[-1]]
print(json.dumps([replay(run).to_dict() for run in runs]))
"""


def test_in_a_new_process_for_stepped_and_flown_runs(tmp_path):
    store, witness = open_store(tmp_path / "runs"), Witness()
    for mode, extra in (("step", ""), ("fly", FLAWED)):
        bench = small_bench(tmp_path, extra=extra)
        record(bench, 900, store.write, witness, mode=mode, dwell=1.0, sweeps=2)
    done = subprocess.run(
        [sys.executable, "-c", REPLAY], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    live = [result.to_dict() for result in witness.results]
    assert all(result["subtracted"]["certified"] > 0 for result in live)
    assert json.loads(done.stdout) == live * 2


def test_the_program_that_introduces_the_package(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    bench = load_bench("reference", seed=1)
    store = open_store("runs")
    witness = Witness()

    RE = RunEngine()
    RE.subscribe(store.write)
    RE(quadtree_scan(bench, seconds=3 * 3600), witness)
    certified = witness.result.subtracted.certified

    db = store.broker()
    assert replay(db[-1]).subtracted.certified == certified
    assert 5 < certified < 7.623
    checked = verify(store.run().documents()).certified["subtracted"]
    assert checked == pytest.approx(certified, abs=1e-6)
