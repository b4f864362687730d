"""A real queue server and Redis, started on the shipped profile and configuration."""

import inspect
import shutil

import pytest
from bluesky_queueserver import ZMQCommSendThreads

from ebitscan import load_bench, open_store, replay
from ebitscan.callbacks import Witness
from ebitscan.cli import main
from ebitscan.config import bench_before
from ebitscan.plans import quadtree_scan, ridge_scan, table_scan
from tests.app.facility.services import (
    HOST,
    free_ports,
    numbers,
    program,
    service,
    wait_until,
)
from tests.small import QUICK_TREE, small_bench_file

USER = {"user": "tester", "user_group": "primary"}
PLATES = "project_a", "project_b", "counter"
OWN_DEVICES = """
from ophyd import Signal

oven = Signal(name="oven", value=31.5)


def _crash_once(name, doc):
    if doc["data"].get("oven") == 99 and doc["seq_num"] == 5:
        oven.put(31.5)
        raise RuntimeError("a crash")


RE.subscribe(_crash_once, "event")
"""
WAVE_PLATES = """
import sys

sys.path.append("plans")
from polarisation_qubits import counter, project_a, project_b
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("queue")
    main(["init", str(folder)])
    (folder / "profiles/simulated/10-devices.py").write_text(OWN_DEVICES)
    (folder / "profiles/simulated/20-plates.py").write_text(WAVE_PLATES)
    return folder


@pytest.fixture(scope="module")
def ask(folder):
    if not shutil.which("redis-server"):
        pytest.skip("redis-server is not installed")
    redis, control, info = free_ports(3)
    manager = [
        program("start-re-manager"),
        "--config=profiles/services/queueserver.yaml",
        f"--redis-addr={HOST}:{redis}",
        f"--zmq-control-addr=tcp://{HOST}:{control}",
        f"--zmq-info-addr=tcp://{HOST}:{info}",
    ]
    bench = {"EBITSCAN_BENCH": small_bench_file(folder), "EBITSCAN_SEED": 5}
    with (
        service(["redis-server", "--bind", HOST, "--port", redis], folder, redis),
        service(manager, folder, control, **bench),
    ):
        client = ZMQCommSendThreads(
            zmq_server_address=f"tcp://{HOST}:{control}", timeout_recv=60_000
        )

        def ask(method, **params):
            return client.send_message(method=method, params=params)

        wait_until(lambda: ask("status")["manager_state"] == "idle")
        assert ask("environment_open")["success"]
        wait_until(lambda: ask("status")["manager_state"] == "idle")
        log = (folder / "start-re-manager.log").read_text()
        assert ask("status")["worker_environment_exists"], log
        wait_until(lambda: listed(ask))
        yield ask
        client.close()


def listed(ask):
    return ask("plans_allowed", user_group="primary")["plans_allowed"]


def submit(ask, name, *args, **kwargs):
    item = {"item_type": "plan", "name": name, "args": args, "kwargs": kwargs}
    return ask("queue_item_add", item=item, **USER)


def run_queue(ask):
    """What became of the last item."""
    done = ask("status")["items_in_history"] + ask("status")["items_in_queue"]
    assert ask("queue_start")["success"]
    wait_until(lambda: ask("status")["items_in_history"] >= done)
    wait_until(lambda: ask("status")["manager_state"] == "idle")
    return ask("history_get")["items"][-1]["result"]


def test_the_plans_are_listed_with_every_argument_typed(ask):
    plans = listed(ask)
    assert "resume" in plans
    assert "resume_scan" not in plans
    for plan in (quadtree_scan, ridge_scan, table_scan):
        parameters = plans[plan.__name__]["parameters"]
        typed = [one["name"] for one in parameters if "annotation" in one]
        assert typed == list(inspect.signature(plan).parameters)


def test_every_listed_plan_can_be_queued(ask):
    motion = ["bench.hydraharp.window", 0.5, 2, 3]
    arguments = {
        "align_scan": ["bench"],
        "calibration_scan": ["bench"],
        "checkup_scan": ["bench"],
        "quadtree_scan": ["bench"],
        "ridge_scan": ["bench"],
        "resume": [],
        "count": [["bench.hydraharp"]],
        "scan": [["bench.hydraharp"], *motion],
        "rel_scan": [["oven"], *motion],
        "grid_scan": [["oven"], *motion],
        "list_scan": [["oven"], "bench.basis_a", ["position", "momentum"]],
        "mv": ["oven", 30],
        "sleep": [1],
        "project_a": [[1, 0]],
        "project_b": [[1, 0]],
        "resume_table_scan": [*PLATES, 1],
    }
    assert set(listed(ask)) == {*arguments, "table_scan"}
    try:
        for name, args in arguments.items():
            reply = submit(ask, name, *args)
            assert reply["success"], reply["msg"]
        assert submit(ask, "calibration_scan", "bench", steps=["peak"])["success"]
    finally:
        ask("queue_clear")


def test_bad_arguments_are_refused_on_submission(ask):
    common = {
        "bench": ["benhc", 3],
        "seconds": [0, -1, 1e9, True],
        "confidence": [0, 1, 99],
        "target": [0, "high"],
        "favour": ["best"],
        "mode": ["walk"],
        "detectors": [["stove"], "oven"],
        "md": ["text"],
        "unheard_of": [1],
    }
    tree = {
        "alpha": [-0.1, 2],
        "beta": [-1, 101],
        "gamma": [1.5],
        "dwell": [0, 1e9],
        "max_resolution": [0, 12, 2.5],
        "sweeps": [0, 1.5],
        "target_error": [0],
    }
    for name, bad in (("ridge_scan", common), ("quadtree_scan", common | tree)):
        for key, values in bad.items():
            for value in values:
                reply = submit(ask, name, **{"bench": "bench", key: value})
                assert not reply["success"], (name, key, value)
                assert key in reply["msg"].split("\nPlan:")[0]
    assert ask("status")["items_in_queue"] == 0


def test_queued_runs_give_what_local_runs_give(ask, folder, RE):
    jobs = {
        ridge_scan: {"seconds": 80, "favour": "raw", "target": None},
        quadtree_scan: {"seconds": 900, "max_resolution": 32, **QUICK_TREE},
    }
    bench, witness = load_bench(folder / "small.toml", seed=5), Witness()
    for plan, arguments in jobs.items():
        reply = submit(ask, plan.__name__, bench="bench", **arguments)
        assert reply["success"], reply["msg"]
        RE(plan(bench, **arguments), witness)
    assert run_queue(ask)["exit_status"] == "completed"
    store = open_store(folder / "runs")
    queued = [replay(run) for run in store.runs()]
    assert [numbers(one) for one in queued] == [numbers(r) for r in witness.results]
    assert all(one.subtracted.certified > 0 for one in queued)

    # Names become devices as detectors, and stay text as metadata.
    extras = {"detectors": ["oven"], "md": {"sample": "oven"}}
    assert submit(ask, "ridge_scan", bench="bench", seconds=6, **extras)["success"]
    assert run_queue(ask)["exit_status"] == "completed"
    events = [doc["data"] for name, doc in store.run().documents() if name == "event"]
    assert {data["oven"] for data in events if "dwell" in data} == {31.5}
    assert store.run().start["sample"] == "oven"

    # This third item is repeated from its record alone.
    run, again = store.run(), []
    plan = ridge_scan(bench_before(run), **run.start["plan_args"], mode="step")
    RE(plan, {"event": lambda name, doc: again.append(doc["data"])})
    histograms = [
        [list(data["histogram"]) for data in rows if "dwell" in data]
        for rows in (events, again)
    ]
    assert histograms[0] == histograms[1] != []


def test_a_queued_resume_keeps_the_other_detectors(ask, folder):
    assert submit(ask, "mv", "oven", 99)["success"]
    assert submit(ask, "ridge_scan", "bench", 6, detectors=["oven"])["success"]
    assert run_queue(ask)["exit_status"] == "failed"
    # The server has put the scan back, and would start it anew.
    assert ask("queue_item_remove", pos="front")["item"]["name"] == "ridge_scan"
    assert submit(ask, "resume")["success"]
    assert run_queue(ask)["exit_status"] == "completed"
    run = open_store(folder / "runs").run()
    events = [doc["data"] for name, doc in run.documents() if name == "event"]
    assert {data["oven"] for data in events if "dwell" in data} == {31.5}
    assert len(replay(run).parts) == 2


def test_the_polarisation_recipe_is_queued_and_resumed(ask, folder):
    stated = {"efficiency_ratio": 1.05, "bases": "all", "trust": "both"}
    for bad in ({"rounds": 1}, {"efficiency_ratio": 0.5}, {"trust": "bob"}):
        assert not submit(ask, "table_scan", *PLATES, 2, **stated | bad)["success"]
    assert not submit(ask, "table_scan", "nosuch", *PLATES[1:], 2, **stated)["success"]
    assert submit(ask, "mv", "oven", 99)["success"]
    reply = submit(ask, "table_scan", *PLATES, 2, detectors=["oven"], **stated)
    assert reply["success"], reply["msg"]
    assert run_queue(ask)["exit_status"] == "failed"
    assert ask("queue_item_remove", pos="front")["item"]["name"] == "table_scan"
    stopped = open_store(folder / "runs").run()
    assert not replay(stopped).complete
    assert submit(ask, "resume_table_scan", *PLATES, stopped.uid[:8])["success"]
    assert run_queue(ask)["exit_status"] == "completed"
    result = replay(stopped)
    assert len(result.parts) == 2 and 0.9 < result.raw.certified < 0.962


def test_a_queued_scan_takes_one_axis(ask, folder):
    assert submit(ask, "ridge_scan", "bench", 6, axes=["Y"])["success"]
    assert run_queue(ask)["exit_status"] == "completed"
    assert replay(open_store(folder / "runs").run()).axes == ("y",)
