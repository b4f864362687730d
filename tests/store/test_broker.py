import itertools

import bluesky.plans as bp
import numpy as np
import pytest
from databroker import Broker
from ophyd import Signal
from ophyd.sim import SynSignalWithRegistry, det, direct_img, motor

from ebitscan.errors import StoreError
from tests.store.awkward_values import AWKWARD, assert_awkward_values_kept
from tests.store.made_runs import event_data, made_run, write


@pytest.fixture
def store(served_store):
    return served_store


def test_a_run_comes_back_as_it_was_written(store, caplog):
    ticks = itertools.cycle([50.0, 50.0, 10.0, 70.0, 70.0])
    documents = write(store, made_run(clock=ticks.__next__, **AWKWARD))
    db = store.broker()
    assert isinstance(db, Broker)
    header = db[documents[0][1]["uid"]]
    assert list(header.documents())[1:] == documents[1:]
    assert header.stop == documents[-1][1]
    assert_awkward_values_kept(header.start)
    assert_awkward_values_kept(next(header.documents())[1])
    assert header.stream_names == ["primary", "sweeps"]
    assert header.fields("sweeps") == {"kind", "body", "bench_time"}

    rows = [row for row in event_data(documents) if "dwell" in row]
    assert [event["data"] for event in header.events()] == rows
    assert len(event_data(header.documents("sweeps"))) == 3
    dwells = [{"dwell": row["dwell"]} for row in rows]
    assert event_data(header.documents(fields=["dwell"])) == dwells
    table = header.table()
    assert table.index.tolist() == list(range(1, 9))
    np.testing.assert_equal(table.drop(columns="time").to_dict("records"), rows)
    assert list(header.table("sweeps", fields=["kind"])) == ["kind", "time"]
    assert not caplog.text


def test_one_broker_follows_new_growing_and_deleted_runs(store, caplog):
    db = store.broker()
    with pytest.raises(IndexError, match="holds 0"):
        db[-1]
    growing = list(made_run(uid="aaaa1111", scan_id=1))
    write(store, growing[:1])
    assert db[-1].table().empty
    write(store, growing[1:5])
    assert not db[-1].stop
    assert [name for name, _ in db.v2[-1].documents()][-1] == "event"
    write(store, made_run([2], uid="bbbb1111", scan_id=2, sample="BBO"))
    assert db[-1].uid == "bbbb1111"
    write(store, growing[5:])
    assert [header.uid for header in db[-2:]] == ["aaaa1111", "bbbb1111"]
    assert db.v2[-1].start["uid"] == db.v3[-1].start["uid"] == "bbbb1111"
    assert db["aaaa"].xarray()["histogram"].shape == (8, 160)
    assert db[1] == db[-2] == db[["aaaa1111"]][0]
    assert list(db(sample="BBO")) == [db[2]]
    store.run("bbbb").path.unlink()
    assert list(db.v2) == ["aaaa1111"]
    with pytest.raises(KeyError):
        db["bbbb1111"]
    assert not caplog.text


def test_stock_plans_give_the_table_that_databroker_gives(store, RE, tmp_path, caplog):
    RE.subscribe(store.write)
    db = store.broker()
    RE(bp.scan([det, direct_img], motor, 0, 1, 3))
    ours, stock = db[-1].table(), Broker(db.v2)[-1].table()
    assert ours["motor"].tolist() == [0, 0.5, 1]
    assert ours.index.equals(stock.index)
    assert set(ours) == set(stock)
    for key in stock:
        np.testing.assert_equal(ours[key].tolist(), stock[key].tolist())
    assert db[-1].config_data("det")["primary"][0]["det_sigma"] == 1
    camera = SynSignalWithRegistry(
        lambda: np.eye(2), name="cam", save_path=str(tmp_path)
    )
    RE(bp.count([det, camera], 2))
    assert db[-1].start["plan_name"] == "count"
    assert db[-1].table().shape == (2, 2)
    assert not caplog.text


def test_a_run_that_tiled_refuses_keeps_its_place(store, RE, caplog):
    RE.subscribe(store.write)
    RE(bp.count([Signal(name="rate (Hz)", value=1.0)]))
    write(store, made_run([], uid="a/b"))
    RE(bp.count([Signal(name="huge", value=2**70)]))
    db = store.broker()
    assert db[-1].table()["huge"].tolist() == [2**70]
    assert db[-3].table()["rate (Hz)"].tolist() == [1]
    assert len(db(plan_name="count")) == 2
    assert (len(db.v2), db.v2[-1].start["uid"]) == (3, db[-1].uid)
    assert caplog.text.count("lacks the events") >= 3


@pytest.mark.parametrize("pages", [[1, 1, 1], [3]])
def test_an_array_that_changes_length_reads_back(store, pages):
    write(store, made_run([]))
    documents, lengths = list(made_run(pages, uid="aaaa1111")), iter([78, 81, 160])
    for name, doc in documents:
        if "histogram" in doc.get("data", ()):
            rows = [[7] * next(lengths) for _ in np.atleast_1d(doc["seq_num"])]
            doc["data"]["histogram"] = rows[0] if name == "event" else rows
    write(store, documents)
    header = store.broker()[-1]
    assert header == store.broker()["aaaa1111"]
    for rows in (
        header.table()["histogram"],
        header.table(fill=True)["histogram"],
        header.data("histogram"),
        [event["data"]["histogram"] for event in header.events(fields=["histogram"])],
    ):
        assert [list(row) for row in rows] == [[7] * n for n in (78, 81, 160)]
    with pytest.raises(StoreError, match=r"histogram changes its shape.*table\(\)"):
        header.xarray()


def test_searches_find_what_databroker_finds(store):
    write(store, made_run([], time=1e9, sample={"cut": 2}, operator="Ann"))
    write(store, made_run([], time=2e9, operator="Ann"))
    db = store.broker()
    stock = Broker(db.v2)
    for count, query in [
        (2, {"operator": "Ann"}),
        (0, {"operator.name": "Ann"}),
        (1, {"sample.cut": 2}),
        (2, {"stop.exit_status": "success"}),
        (1, {"since": "2020", "start.operator": "Ann"}),
        (1, {"until": 2e9}),
    ]:
        found = [header.uid for header in db(**query)]
        assert found == [header.uid for header in stock(**query)]
        assert len(found) == count


def test_a_damaged_run_does_not_give_way_to_an_older_one(store):
    write(store, made_run([]))
    write(store, made_run(uid="aaaa1111"))
    path = store.run().path
    whole = path.read_bytes()
    path.write_bytes(whole.replace(b"declare", b"declarE"))
    header = store.broker()[-1]
    assert header.uid == "aaaa1111"
    for read in (header.table, lambda: list(header.documents())):
        with pytest.raises(StoreError, match="record 4"):
            read()
    path.write_bytes(whole)
    assert header.stream_names == ["primary", "sweeps"]
