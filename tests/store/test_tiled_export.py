import copy
import itertools
import math

import numpy as np
import pytest

from ebitscan.store import embedded_tiled, tiled_stream
from ebitscan.store.tiled_export import load_run, remove_run
from tests.store.awkward_values import AWKWARD
from tests.store.made_runs import event_data, made_run


@pytest.fixture(scope="module")
def client(tmp_path_factory):
    client = embedded_tiled.connect(tmp_path_factory.mktemp("tiled"))
    yield client
    client.context.close()


def load(client, documents):
    load_run(client, documents)
    return client[documents[0][1]["uid"]]


@pytest.mark.parametrize("step", [0.0, -1.0])
def test_tiled_keeps_order_and_values_whatever_the_clock(client, monkeypatch, step):
    monkeypatch.setattr(tiled_stream, "BATCH_ROWS", 4)
    documents = list(made_run([3, 1, 1, 4], clock=itertools.count(1e9, step).__next__))
    before = copy.deepcopy(documents)
    found = list(load(client, documents).documents())
    assert documents == before
    assert event_data(found) == event_data(documents)
    assert [name for name, _ in found[:3]] == ["start", "descriptor", "descriptor"]
    assert found[-1] == documents[-1]
    assert found[3][1]["timestamps"] == documents[3][1]["timestamps"]


def test_metadata_beyond_json_is_spelled_out_and_not_clamped(client):
    start = load(client, list(made_run([], **AWKWARD))).start
    assert int(start["seed"]) == 2**128 - 1
    assert int(start["odd"]) == 2**53 + 1
    assert [float(text) for text in start["inf"]] == [math.inf, -math.inf]
    assert math.isnan(float(start["nan"]))
    assert float(start["large"]) == 1e20
    assert start["array"] == AWKWARD["array"].tolist()
    assert start["text"].startswith("Schrödinger 光子 🧪")


def test_whole_numbers_first_and_repeated_seq_nums_do_no_harm(client, monkeypatch):
    monkeypatch.setattr(tiled_stream, "BATCH_ROWS", 1)
    documents = list(made_run([1, 1]))
    documents[4][1]["data"]["dwell"] = 1
    documents[6][1]["seq_num"] = 1
    assert event_data(load(client, documents).documents()) == event_data(documents)


def test_a_scalar_may_come_as_an_array(client):
    documents = list(made_run([1, 1]))
    expected = event_data(copy.deepcopy(documents))
    documents[4][1]["data"]["dwell"] = np.array(documents[4][1]["data"]["dwell"])
    assert event_data(load(client, documents).documents()) == expected


def test_an_unfinished_run_has_no_stop_and_can_be_replaced(client):
    documents = list(made_run([2, 2]))
    uid = documents[0][1]["uid"]
    assert "stop" not in load(client, documents[:5]).metadata
    remove_run(client, uid)
    remove_run(client, uid)
    found = list(load(client, documents).documents())
    assert event_data(found) == event_data(documents)
    assert found[3][1]["time"] == documents[3][1]["time"]


def test_a_uid_that_is_a_path_is_refused(client):
    with pytest.raises(ValueError, match="cannot be a key"):
        load_run(client, made_run(uid=".."))
