"""A real caproto server and an ophyd-async device, beside the bench."""

import json
import socket
import sys
from pathlib import Path

from ebitscan import open_store, replay
from tests.app.facility.services import HOST, ROOT, example, finish, free_ports, service
from tests.small import small_bench_file

# EPICS reads its addresses once, on import, so the client is a process of its own.
SET_UP = """
import json, threading, time
from bluesky import RunEngine
from ophyd import EpicsSignal
from ebitscan import load_bench, open_store
from ebitscan.plans import ridge_scan

RE, bench = RunEngine(), load_bench("small.toml", seed=1)
RE.subscribe(open_store("runs").write)
closed = []

def close_once(name, doc):
    if doc["seq_num"] == 40 and "dwell" in doc["data"]:
        shutter_control.put(0, wait=True)
        while not suspender.tripped:
            time.sleep(0.01)
        closed.append(time.time())
        threading.Timer(0.5, heat_and_reopen).start()

def heat_and_reopen():
    EpicsSignal("LAB:temperature", name="heater").put(23.0, wait=True)
    closed.append(time.time())
    shutter_control.put(1, wait=True)

shutter_control = EpicsSignal("LAB:shutter", name="control")
RE.subscribe(close_once, "event")
"""


def test_they_are_recorded_with_each_row_and_the_shutter_suspends(tmp_path):
    small_bench_file(tmp_path)
    port, unheard = free_ports(2)
    code = example("Other devices").replace("seconds=300", "seconds=12")
    code = SET_UP + code.replace("sleep=5", "sleep=0.1")
    client = [sys.executable, "-c", f"{code}\nprint(json.dumps(closed))"]
    ioc = [sys.executable, ROOT / "profiles" / "services" / "ioc.py"]
    with socket.socket(type=socket.SOCK_DGRAM) as repeater:
        repeater.bind((HOST, 0))
        epics = {
            "OPHYD_CONTROL_LAYER": "caproto",
            "EPICS_CA_AUTO_ADDR_LIST": "NO",
            "EPICS_CA_ADDR_LIST": HOST,
            "EPICS_CA_SERVER_PORT": port,
            "EPICS_CAS_SERVER_PORT": port,
            "EPICS_CA_REPEATER_PORT": repeater.getsockname()[1],
            # As for a user who runs no repeater, nothing takes the beacons.
            "EPICS_CAS_BEACON_PORT": unheard,
        }
        with service(ioc, tmp_path, port, **epics):
            done = finish(client, tmp_path, **epics)
    assert done.returncode == 0, done.stderr
    said = (tmp_path / f"{Path(sys.executable).name}.log").read_text()
    assert said == "Serving LAB:temperature and LAB:shutter on 127.0.0.1.\n"
    closed, opened = json.loads(done.stdout.splitlines()[-1])
    run = open_store(tmp_path / "runs").run()
    events = [doc for name, doc in run.documents() if name == "event"]
    rows = [event for event in events if "dwell" in event["data"]]
    assert [row["data"]["acquisition"] for row in rows] == list(range(len(rows)))
    before = [row["data"] for row in rows if row["time"] < closed]
    after = [row["data"] for row in rows if row["time"] > opened]
    assert len(before) == 40 and len(after) == len(rows) - 40 > 0
    assert {data["temperature"] for data in before} == {21.5}
    assert {data["temperature"] for data in after} == {23.0}
    assert {data["crystal"] for data in before + after} == {1.5}
    assert replay(run).complete
