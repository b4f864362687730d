"""A new run certifies early, and its bound never falls unless it is withheld."""

import copy
import io
import json
import re
import sys

import numpy as np
import pytest
from bluesky import RunEngine

from ebitscan import load_bench, replay
from ebitscan.callbacks import Progress, Witness
from ebitscan.plans import resume_scan, ridge_scan
from ebitscan.verify import verify
from tests.plans.rig import FINE_OPTICS, Documents, Rig, carry_through
from tests.small import SMALL


@pytest.fixture(scope="module")
def long_run(tmp_path_factory):
    rig = Rig(tmp_path_factory.mktemp("best"))
    engine = RunEngine(context_managers=[])
    return rig, carry_through(engine, ridge_scan(rig.bench, "20m"))


def as_stored_earlier(documents):
    """The run in the first format, with its crossed tables, and no best bound."""
    run, names = Documents(copy.deepcopy(list(documents))), {}
    run[0][1]["ebitscan"]["format"] = 1
    unused = ["x/y", "x/kx", "y/ky", "kx/ky"]
    for data in (doc["data"] for name, doc in run if name == "event_page"):
        batch = data["batch"][0]
        if "/" in data["distribution"][0] and batch not in names and unused:
            names[batch] = unused.pop()
        if batch in names:
            data["distribution"] = [names[batch]] * len(data["batch"])
            data["phase"] = [p.replace("recheck", "switch") for p in data["phase"]]
    return run


def bounds(documents):
    """The bench time and both bounds, after each batch."""
    witness, found = Witness(), []
    for name, doc in documents:
        witness(name, doc)
        if name == "event" and doc["data"].get("kind") in ("finish", "end"):
            result = witness.result
            found.append(
                (
                    result.bench_seconds,
                    result.raw.certified,
                    result.subtracted.certified,
                )
            )
    return np.array(found)


def dimmed(documents):
    """The run, had its last sweeps seen a little less correlation."""
    changed = Documents(documents)
    pages = [k for k, (name, _) in enumerate(documents) if name == "event_page"]
    for place in pages[-len(pages) // 5 :]:
        page = copy.deepcopy(documents[place][1])
        data = page["data"]
        for k, phase in enumerate(data["phase"]):
            if phase == "sweep" and "0:32" not in (
                data["mask_a"][k],
                data["mask_b"][k],
            ):
                flat = 6000 * data["dwell"][k] + data["accidentals"][k] / 16
                change = round(0.02 * (flat - data["coincidences"][k]))
                data["coincidences"][k] += change
                data["histogram"][k][np.argmax(data["histogram"][k][38:42]) + 38] += (
                    change
                )
        changed[place] = "event_page", page
    return changed


def test_the_bound_comes_early_and_only_rises(long_run):
    rig, documents = long_run
    seconds, raw, subtracted = bounds(documents).T
    assert (np.diff(raw) >= 0).all() and (np.diff(subtracted) >= 0).all()
    early = subtracted[seconds <= 300].max()
    assert rig.true_ebits() - 1.15 < early < subtracted[-1] < rig.true_ebits()


def test_bad_luck_lowers_only_the_bound_of_a_run_stored_without_the_flag(long_run):
    documents = dimmed(long_run[1])
    old = as_stored_earlier(documents)
    last, best = bounds(old)[:, 2], replay(documents).subtracted.certified
    assert last[-1] < last.max() - 0.02
    assert (
        best
        > Witness(earlier=documents)._view().certificate.lower_limit("subtracted")
        + 0.02
    )
    assert best == bounds(documents)[:, 2].max()
    assert verify(documents).certified["subtracted"] == pytest.approx(best, abs=1e-6)
    assert verify(old).certified["subtracted"] == pytest.approx(last[-1], abs=1e-6)


def test_a_control_that_fails_later_withholds_the_best_bound(long_run):
    documents = Documents(long_run[1])
    rounds = [
        place
        for place, (name, doc) in enumerate(documents)
        if name == "event_page" and "linearity" in doc["data"]["phase"]
    ]
    late = [
        place for place in rounds if documents[place][1]["data"]["bench_time"][0] > 500
    ]
    for place in late:
        page = copy.deepcopy(documents[place][1])
        data = page["data"]
        data["singles_a"] = [rate / (1 + 2e-7 * rate) for rate in data["singles_a"]]
        documents[place] = "event_page", page
    assert replay(Documents(documents[: late[0]])).subtracted.certified > 0
    bound = replay(documents).subtracted
    assert bound.certified == 0 and "do not add up" in bound.reason
    assert verify(documents).certified["subtracted"] == 0


def progress_of(documents, monkeypatch):
    monkeypatch.setattr(sys, "stderr", log := io.StringIO())
    monkeypatch.setattr("ebitscan.views.callbacks.progress._SECONDS_BETWEEN_LOOKS", 0)
    witness = Witness()
    progress = Progress(witness)
    for name, doc in documents:
        witness(name, doc)
        progress(name, doc)
    return log.getvalue(), witness.result


def test_the_progress_line_says_what_is_to_come(long_run, monkeypatch):
    log, result = progress_of(long_run[1], monkeypatch)
    assert "first bound in about" in log and "withheld" not in log
    forecasts = [float(x) for x in re.findall(r"should reach about ([\d.]+)", log)]
    assert forecasts
    assert forecasts == pytest.approx(
        [result.subtracted.certified] * len(forecasts), abs=0.35
    )


def test_a_listener_that_missed_a_part_says_so(RE, tmp_path, monkeypatch):
    whole = carry_through(RE, ridge_scan(Rig(tmp_path).bench, 30))
    first = Documents(whole[: len(whole) // 2])
    second = carry_through(RE, resume_scan(Rig(tmp_path).bench, first))
    log, result = progress_of(second, monkeypatch)
    assert log.rstrip().endswith("(this part only)")
    assert "resumed part only" in result.headline()
    assert not replay(first, second).partial


def test_remarks_come_last_and_an_empty_claim_assumes_nothing(long_run):
    short = replay(Documents(long_run[1][:60]))
    assert "Assumed" not in str(short)
    text = " ".join(str(replay(long_run[1], window=0.6)).split())
    assert "Assumed" in text and text.endswith("window used is 0.5 ns.")


def test_in_live_time_a_later_loss_drops_the_earlier_bounds(RE, tmp_path):
    tags = "timing.time_tags = true\ncalibration.guard_ns = 150\n"
    (path := tmp_path / "tags.toml").write_text(tags + SMALL + FINE_OPTICS)
    documents = carry_through(RE, ridge_scan(load_bench(path, seed=1), 100))
    before = replay(documents).subtracted.certified
    # One more long round of the control, in which the brightest rows lose 1%.
    page = next(
        copy.deepcopy(doc)
        for name, doc in documents
        if name == "event_page" and "linearity" in doc["data"]["phase"]
    )
    rows = [r for r in documents.rows() if r["phase"] == "linearity"]
    last, brightest = documents.rows()[-1], max(row["singles_a"] for row in rows)
    for number, row in enumerate(rows, 1):
        row.update({key: last[key] + 1 for key in ("batch", "bench_time")}, dwell=20.0)
        row["acquisition"] = last["acquisition"] + number
        row["singles_a"] *= 1 - 0.01 * row["singles_a"] / brightest
    page["data"] = {key: [row[key] for row in rows] for key in page["data"]}
    page["seq_num"] = [row["acquisition"] + 1 for row in rows]
    finish = copy.deepcopy(documents[-3][1])
    finish["data"]["body"] = json.dumps({"batch": last["batch"] + 1})
    finish["seq_num"] += 1
    documents[-2:-2] = [("event_page", page), ("event", finish)]
    after = replay(documents).subtracted.certified
    assert 0 < after < before - 0.1
    assert verify(documents).certified["subtracted"] == pytest.approx(after, abs=1e-6)
