"""A real 0MQ proxy, and a Witness in another process."""

import json
import pickle
import sys

import msgpack
import pytest
import zmq

from ebitscan import EbitscanError, InputError
from ebitscan.app.facility.messaging import GapCheck
from ebitscan.callbacks import Witness
from ebitscan.facility import zmq_dispatcher, zmq_publisher
from ebitscan.plans import ridge_scan
from tests.app.facility.services import (
    HOST,
    example,
    free_ports,
    program,
    service,
    wait_until,
)
from tests.small import small_bench

REPORT = """
import json, pathlib
def report(name, doc):
    pathlib.Path("result.json").write_text(json.dumps(witness.result.to_dict()) + "\\n")
dispatcher.subscribe(report, "stop")
dispatcher.start()
"""


class Trap:
    """Loading its pickle makes a file."""

    def __reduce__(self):
        return open, ("unpickled", "w")


def test_a_remote_witness_agrees_and_nothing_is_pickled(tmp_path, RE):
    inlet, outlet = (f"{HOST}:{port}" for port in free_ports(2))
    proxy = [program("bluesky-0MQ-proxy"), "--in-address", inlet]
    proxy += ["--out-address", outlet]
    code = example("0MQ", 1).replace("127.0.0.1:5578", outlet)
    remote = [sys.executable, "-uc", code.replace("dispatcher.start()", REPORT)]
    log = tmp_path / f"{sys.executable.rpartition('/')[2]}.log"
    result = tmp_path / "result.json"
    with (
        service(proxy, tmp_path),
        service(remote, tmp_path),
        zmq.Context() as context,
        context.socket(zmq.PUB) as stranger,
        context.socket(zmq.SUB) as tap,
    ):
        stranger.linger = 0
        stranger.connect(f"tcp://{inlet}")
        tap.connect(f"tcp://{outlet}")
        tap.subscribe(b" ")

        def pickle_is_refused():
            stranger.send(b"stranger start " + pickle.dumps(Trap()))
            return "pickles are never loaded" in log.read_text()

        wait_until(pickle_is_refused)
        names, sent, witness = {"RE": RE}, [], Witness()
        exec(example("0MQ").replace("127.0.0.1:5577", inlet), names)
        plan = ridge_scan(small_bench(tmp_path), 50)
        RE(plan, [witness, lambda name, doc: sent.append(doc["uid"])])
        wait_until(lambda: result.exists() and result.read_text().endswith("\n"))
        names["publisher"].close()
        tap.rcvtimeo = 30_000
        on_the_wire = [msgpack.unpackb(tap.recv().split(b" ", 2)[2]) for _ in sent]
    assert json.loads(result.read_text()) == witness.result.to_dict()
    assert witness.result.subtracted.certified > 0
    assert [doc["uid"] for doc in on_the_wire] == sent
    assert not (tmp_path / "unpickled").exists()
    assert "replay it from the store" not in log.read_text()


def test_a_gap_is_reported(tmp_path, RE, caplog):
    documents, check = [], GapCheck()
    RE(ridge_scan(small_bench(tmp_path), 8), lambda *record: documents.append(record))
    for record in documents:
        check(*record)
    assert not caplog.text
    lost = next(n for n, (name, _) in enumerate(documents) if name == "event_page")
    for kept in (documents[:lost] + documents[lost + 1 :], documents[1:]):
        caplog.clear()
        for record in kept:
            check(*record)
        assert "replay it from the store" in caplog.text


@pytest.mark.parametrize("address", [5577, "", "127.0.0.1", "*:5577", "127.0.0.1:x"])
def test_a_bad_address_is_refused(address):
    with pytest.raises(InputError, match="no 0MQ address"):
        zmq_dispatcher(address)


def test_a_missing_extra_is_named(monkeypatch, tmp_path):
    monkeypatch.setitem(sys.modules, "zmq", None)
    with pytest.raises(EbitscanError, match=r"pip install .*pyzmq"):
        zmq_publisher(f"ipc://{tmp_path}/proxy")
