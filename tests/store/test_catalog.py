import shutil

import pytest

from ebitscan.store import catalog, open_store
from ebitscan.store.catalog_ledger import Ledger
from tests.store.made_runs import event_data, made_run, write


@pytest.fixture
def store(served_store):
    return served_store


def assert_catalog_holds(db, documents):
    assert event_data(db.v2[-1].documents()) == event_data(documents)


def overwrite_middle(path):
    size = path.stat().st_size
    with path.open("r+b") as file:
        file.seek(4096)
        file.write(b"\xff" * (size - 4096))


def test_a_deleted_or_damaged_catalog_is_rebuilt(store):
    documents = write(store, made_run([2]))
    db, home = store.broker(), store.path / "catalog"
    header = db[-1]
    assert_catalog_holds(db, documents)
    harms = {
        "*/nodes.sqlite": lambda path: path.unlink(),
        "*/tables.sqlite": overwrite_middle,
        "*/arrays/*": shutil.rmtree,
    }
    for pattern, harm in harms.items():
        harm(next(home.glob(pattern)))
        assert_catalog_holds(db, documents)
        assert len(list(home.iterdir())) == 2
    assert header.xarray()["dwell"].size == 2


def test_an_interrupted_load_is_redone_and_a_whole_one_is_not(store, monkeypatch):
    documents = write(store, made_run([2]))
    real, loads = catalog.load_run, []

    def load_run(client, records):
        real(client, records)
        loads.append(client)
        if len(loads) == 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(catalog, "load_run", load_run)
    with pytest.raises(KeyboardInterrupt):
        store.broker()[-1].xarray()
    assert_catalog_holds(store.broker(), documents)
    assert len(loads) == 2


def test_only_what_is_asked_for_is_loaded_and_a_long_wait_is_explained(
    store, monkeypatch, caplog
):
    uids = [write(store, made_run([1], sample=s))[0][1]["uid"] for s in "abcd"]
    real, loads = catalog.load_run, []

    def load_run(client, records):
        records = list(records)
        loads.append(records[0][1]["uid"])
        real(client, records)

    monkeypatch.setattr(catalog, "load_run", load_run)
    db = store.broker()
    assert len(db[-1].table()) == len(db(sample="b")) == 1
    assert db[-1].stream_names and not loads
    assert db[-1].xarray()["dwell"].size == 1
    assert (loads, caplog.text) == (uids[-1:], "")
    assert [header.uid for header in db("c")] == [uids[2]]
    assert sorted(loads) == sorted(uids)
    assert "loading 3 runs" in caplog.text


def test_a_copied_store_gets_its_own_catalog(store, tmp_path):
    documents = write(store, made_run([2]))
    assert len(store.broker().v2) == 1
    copy = shutil.copytree(store.path, tmp_path / "mes données")
    store.run().path.unlink()
    assert len(store.broker().v2) == 0
    assert_catalog_holds(open_store(copy).broker(), documents)
    assert list(tmp_path.iterdir()) == [copy]


@pytest.mark.parametrize("text", ["", "{", "[]", '{"home": 1}', '{"other": 1}'])
def test_a_damaged_ledger_is_not_believed(tmp_path, text):
    Ledger(str(tmp_path)).save()
    assert Ledger.read(tmp_path)
    (tmp_path / "ledger.json").write_text(text)
    assert Ledger.read(tmp_path) is None


@pytest.mark.parametrize(("name", "create"), [("runs", False), ("bench #2?", True)])
def test_a_store_that_cannot_hold_a_catalog_is_left_unchanged(tmp_path, name, create):
    documents = write(open_store(tmp_path / name), made_run([]))
    before = sorted(tmp_path.rglob("*"))
    db = open_store(tmp_path / name, create=create).broker()
    assert db.v2[-1].stop == documents[-1][1]
    assert sorted(tmp_path.rglob("*")) == before
