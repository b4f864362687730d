"""Real processes: killed, out of room, and side by side."""

import shutil
import time

import pytest

from tests.store.made_runs import event_data, made_run, write

WRITER = """
import sys
from ebitscan.store import open_store
from tests.store.made_runs import made_run
store = open_store(sys.argv[1])
for count, (name, doc) in enumerate(made_run([20] * int(sys.argv[2]), body=9000), 1):
    store.write(name, doc)
    print(count, flush=True)
"""


@pytest.fixture
def store(served_store):
    return served_store


def acquisitions(documents):
    return [row["acquisition"] for row in event_data(documents) if "dwell" in row]


def test_a_killed_run_keeps_all_that_was_written(store, spawn):
    writer = spawn(WRITER, store.path, 10**5)
    while int(writer.stdout.readline()) < 8:
        pass
    time.sleep(0.05)
    writer.kill()
    acknowledged = int(["8", *writer.stdout.read().split()][-1])
    documents = list(store.run().documents())
    assert len(documents) - acknowledged in (0, 1)
    assert store.run().stop is None
    rows = acquisitions(documents)
    assert rows == list(range(len(rows)))
    header = store.broker()[-1]
    assert list(header.documents()) == documents
    assert not header.stop
    assert header.table()["acquisition"].tolist() == rows


def test_a_real_limit_on_size_leaves_a_clean_journal(store, spawn, caplog):
    limit = "import resource as r; r.setrlimit(r.RLIMIT_FSIZE, (100_000, 100_000))"
    done, errors = spawn(limit + WRITER, store.path, 50).communicate()
    assert "StoreError: cannot write" in errors
    assert len(list(store.run().documents())) == int(done.split()[-1])
    assert not caplog.text


def test_two_processes_write_while_a_third_reads(store, spawn, caplog):
    db = store.broker()
    writers = [spawn(WRITER, store.path, 100) for _ in range(2)]
    while not store.runs():
        time.sleep(0.01)
    assert db[-1].start["ebitscan"]
    while any(writer.poll() is None for writer in writers):
        for run in store.runs():
            rows = acquisitions(run.documents())
            assert rows == list(range(len(rows)))
    assert [writer.returncode for writer in writers] == [0, 0]
    for run in db.v2.values():
        assert run["primary"].read(["acquisition"])["acquisition"].size == 2000
    assert len(db.v2) == 2
    assert not caplog.text


def test_another_process_rebuilds_the_catalog_and_exits_in_silence(store, spawn):
    code = """
import sys
from ebitscan.store import open_store
db = open_store(sys.argv[1]).broker()
print(db[-1].uid, len(db[-1].xarray()["dwell"]))
"""
    db = store.broker()
    assert len(db.v2) == 0
    shutil.rmtree(store.path / "catalog")
    write(store, made_run([5], uid="aaaa1111"))
    reader = spawn(code, store.path)
    assert reader.communicate(timeout=200) == ("aaaa1111 5\n", "")
    assert reader.returncode == 0
    assert db[-1].xarray()["histogram"].shape == (5, 160)
