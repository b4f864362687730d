"""A real Tiled server, started on the shipped configuration."""

import itertools
import re
import secrets
import traceback
from contextlib import ExitStack

import pytest
from bluesky.plans import count
from ophyd import Signal

from ebitscan import InputError, open_store, replay
from ebitscan.callbacks import Witness
from ebitscan.cli import main
from ebitscan.errors import StoreError
from ebitscan.facility import TiledArchive
from ebitscan.plans import quadtree_scan, resume_scan, ridge_scan
from ebitscan.store import tiled_export
from tests.app.facility.services import (
    HOST,
    ROOT,
    example,
    free_ports,
    program,
    service,
    wait_until,
)
from tests.small import QUICK_TREE, small_bench

KEY = secrets.token_hex(16)


class Server(ExitStack):
    def __init__(self, folder):
        super().__init__()
        (folder / "tiled").mkdir()
        self.folder, (self.port,) = folder, free_ports(1)
        self.url = f"http://{HOST}:{self.port}"

    def start(self):
        config = ROOT / "profiles" / "services" / "tiled.yaml"
        command = [program("tiled"), "serve", "config", config, "--port", self.port]
        self.enter_context(service(command, self.folder, self.port, TILED_API_KEY=KEY))


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with Server(tmp_path_factory.mktemp("tiled")) as server:
        server.start()
        yield server


@pytest.fixture
def archive(server):
    return TiledArchive(server.url, KEY)


@pytest.fixture
def store(tmp_path, RE):
    store = open_store(tmp_path / "runs")
    RE.subscribe(store.write)
    return store


def test_a_run_is_sent_once_and_replayed_exactly(
    server, store, RE, tmp_path, monkeypatch, capsys
):
    witness = Witness()
    RE(ridge_scan(small_bench(tmp_path), 50), witness)
    monkeypatch.setenv("TILED_API_KEY", KEY)
    for words in (f"sent {witness.result.uid}", "nothing to send"):
        assert main(["send", server.url, "--store", str(store.path)]) == 0
        assert words in capsys.readouterr().out
    assert witness.result.subtracted.certified > 0
    assert replay(TiledArchive(server.url).run()) == witness.result
    with pytest.raises(InputError, match="no run whose uid begins"):
        TiledArchive(server.url).run("zzzz")


def test_a_killed_and_resumed_run_is_replayed_whole(archive, RE, tmp_path):
    documents = []
    plan = quadtree_scan(small_bench(tmp_path), 200, **QUICK_TREE)
    RE(plan, lambda *record: documents.append(record))
    live = open_store(tmp_path / "live")
    for record in documents[:-12]:
        live.write(*record)
    assert archive.send(live) == [], "it is still being measured"

    # A copy of its files has no writer, as after a kill.
    store = open_store(tmp_path / "runs")
    for path in live.path.iterdir():
        (store.path / path.name).write_bytes(path.read_bytes())
    first = store.run()
    assert archive.send(store) == [first.uid]
    RE(resume_scan(small_bench(tmp_path), first), store.write)
    assert archive.send(store) == [store.run().uid]
    whole = replay(first)
    assert whole.complete and len(whole.parts) == 2
    assert replay(archive.run(first.uid[:8].upper())) == whole


def test_a_copy_that_was_cut_short_is_refused_and_then_replaced(
    archive, store, RE, tmp_path, monkeypatch
):
    (uid,) = RE(ridge_scan(small_bench(tmp_path), 8))
    load_run = tiled_export.load_run

    def cut_short(client, documents):
        load_run(client, itertools.islice(documents, 3))
        raise OSError(f"the line broke while sending {KEY}")

    with monkeypatch.context() as patch:
        patch.setattr(tiled_export, "load_run", cut_short)
        with pytest.raises(StoreError, match="broke while sending <key>"):
            archive.send(store)
    with pytest.raises(StoreError, match="only partly"):
        replay(archive.run(uid))
    assert archive.send(store) == [uid]
    assert replay(archive.run(uid)) == replay(store.run())


def test_a_damaged_journal_does_not_hold_up_the_others(archive, store, RE):
    (damaged,), (sound,) = RE(count([Signal(name="a")])), RE(count([Signal(name="a")]))
    path = store.run(damaged).path
    path.write_bytes(path.read_bytes().replace(b"data_keys", b"data_kays", 1))
    with pytest.raises(StoreError, match=f"sent: 1; not sent: 1.*{damaged[:8]}"):
        archive.send(store)
    assert "stop" in dict(archive.run(sound).documents())


def test_a_wrong_key_is_named_and_not_shown(server, store, monkeypatch, capsys):
    wrong = secrets.token_hex(16)
    archive = TiledArchive(f"{server.url}?api_key={wrong}")
    with pytest.raises(InputError, match="refused the API key") as caught:
        archive.run()
    assert wrong not in repr(archive) + "".join(
        traceback.format_exception(caught.value)
    )
    monkeypatch.setenv("TILED_API_KEY", wrong)
    assert main(["send", server.url, "--store", str(store.path)]) == 2
    message = capsys.readouterr().err
    assert "refused the API key" in message and wrong not in message


def test_the_link_that_the_server_prints_can_be_used(server, store, RE, monkeypatch):
    link = re.search(r"http\S+api_key=\w+", (server.folder / "tiled.log").read_text())
    (uid,) = RE(count([Signal(name="a")]))
    monkeypatch.setenv("TILED_API_KEY", KEY)
    assert TiledArchive(link[0]).send(store) == [uid]
    monkeypatch.setenv("TILED_API_KEY", "stale")
    assert TiledArchive(f"{server.url}?api_key={KEY}").run(uid).uid == uid
    with pytest.raises(InputError, match="refused the API key"):
        TiledArchive(f"{server.url}?api_key=wrong").run(uid)


def test_runs_go_on_while_the_server_is_away_and_are_sent_later(
    server, store, RE, tmp_path, monkeypatch, caplog
):
    caplog.set_level("DEBUG", "httpx")
    monkeypatch.setenv("TILED_API_KEY", KEY)
    names = {"RE": RE, "store": store, "replay": replay}
    code = example("Tiled").replace("http://127.0.0.1:8000", server.url)
    exec(code.replace("sender(store)", "sender(store, retry_seconds=0.1)"), names)
    sender, witness = names["sender"], Witness()
    try:
        assert sender.wait(60)
        RE.subscribe(lambda name, doc: server.close(), "descriptor")
        (uid,) = RE(ridge_scan(small_bench(tmp_path), 8), witness)
        assert witness.result.complete
        wait_until(lambda: "does not answer" in caplog.text)
        assert not sender.wait(0.3)
        server.start()
        assert sender.wait(200)
    finally:
        sender.close()
    assert replay(names["archive"].run(uid)) == witness.result
    assert caplog.text.count("does not answer") == 1
    assert KEY not in caplog.text
    for path in (*store.path.rglob("*"), *(server.folder / "tiled").rglob("*")):
        assert path.is_dir() or KEY.encode() not in path.read_bytes()


@pytest.mark.parametrize(
    ("url", "key", "cause"),
    [
        ("secret", "secret", "address like"),
        ("http://me:secret@127.0.0.1:8000", "a", "no user name or password"),
        ("http://127.0.0.1:port", "a", "address like"),
        ("http://127.0.0.1:8000", None, "set TILED_API_KEY"),
        ("http://127.0.0.1:8000", "a\nsecret", "holds a space"),
    ],
)
def test_bad_settings_are_refused_before_connecting(url, key, cause, monkeypatch):
    monkeypatch.delenv("TILED_API_KEY", raising=False)
    with pytest.raises(InputError, match=cause) as caught:
        TiledArchive(url, key)
    assert "secret" not in str(caught.value)
