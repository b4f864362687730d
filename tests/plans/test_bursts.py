"""Whole scans in bursts, on a small simulated bench with a tagger."""

import itertools

import numpy as np
import pytest
from bluesky import preprocessors as bpp

from ebitscan import EbitscanError, InputError, load_bench
from ebitscan.core.masks import interval
from ebitscan.core.records import Request
from ebitscan.plans import quadtree_scan, resume_scan, ridge_scan
from ebitscan.plans.acquisition import Acquisition
from tests import faulty
from tests.plans.rig import (
    Documents,
    Rig,
    assert_sound,
    carry_through,
    interrupt,
    is_interruptible,
)
from tests.small import small_bench

BURSTS = "[timing]\ntime_tags = true\nburst_entries = 100\n"
GUARD = "[calibration]\nguard_ns = 150\n"
SLOW = "[flaws]\ndead_time_ns = { a = 80, b = 84 }\nafterpulsing = { a = 0.02 }\n"
STRIPES = [
    Request("x", "probe", interval(a, 8), interval(b, 8), 0.05 + 0.001 * a)
    for a, b in itertools.product(range(4, 24, 4), repeat=2)
]


@pytest.fixture(autouse=True)
def no_stamps(monkeypatch):
    """The rig numbers single exposures only."""
    monkeypatch.setattr(Documents, "stamps", lambda self: [])


def take(RE, bench, *sequences):
    acquisition = Acquisition(bench, "burst")

    def body():
        for batch, requests in enumerate(sequences):
            yield from acquisition.measure(batch, requests)

    return carry_through(RE, acquisition.run(body(), {}))


@pytest.mark.parametrize("extra", ["", GUARD + SLOW], ids=["no guard", "guard"])
def test_each_row_holds_the_pairs_of_its_own_masks(RE, tmp_path, extra):
    bench = small_bench(tmp_path, extra=BURSTS + extra)
    rows = take(RE, bench, STRIPES * 8).rows()
    assert [(r["mask_a"], r["mask_b"], r["dwell"]) for r in rows] == [
        request[2:5] for request in STRIPES * 8
    ]
    table, pairs = bench.hydraharp.driver._physics.source.tables["x"], 26400 * 0.89
    pulls = []
    for row in rows:
        a, b = (slice(*map(int, row[m].split(":"))) for m in ("mask_a", "mask_b"))
        net = row["coincidences"] - row["accidentals"] / 16
        expected = pairs * table[a, b].sum() * row["dwell"]
        pulls.append((net - expected) / np.sqrt(expected + row["accidentals"] / 15 + 1))
    assert abs(np.mean(pulls)) < 0.25 and 0.7 < np.std(pulls) < 1.2


def test_uploads_are_paid_once_for_each_mask(RE, tmp_path):
    def ends(upload):
        bench = small_bench(tmp_path, extra=f"{BURSTS}mask_upload_s = {upload}\n")
        bench.basis_a.select("position"), bench.basis_b.select("position")
        bench.clock.spend(0)
        rows = take(RE, bench, STRIPES, STRIPES[::-1]).rows()
        return np.diff(
            [0, rows[len(STRIPES) - 1]["bench_time"], rows[-1]["bench_time"]]
        )

    free, paid = ends(0), ends(0.1)
    # The first burst follows two single masks, each with its wait and its count.
    assert free - [0.14, 0] == pytest.approx(sum(r.dwell for r in STRIPES), rel=0.08)
    # Five masks and two pilots; then only the 34 entries' timing, at a tenth each.
    assert paid - free == pytest.approx([7 * 0.1, 34 * 0.01], abs=0.02)


@pytest.mark.parametrize("threaded", [False, True], ids=["virtual", "threaded"])
def test_pauses_lose_and_double_nothing(RE, tmp_path, threaded):
    rig = Rig(tmp_path, extra=BURSTS + GUARD + SLOW, threaded=threaded)
    numbers, ticks = itertools.count(), itertools.cycle(range(7))

    def hook(message):
        if is_interruptible(message) and next(numbers) % 41 == 0:
            interrupt(RE, "pause", next(ticks))

    RE.msg_hook = hook
    documents = carry_through(RE, ridge_scan(rig.bench, 70))
    header, result = documents[0][1]["ebitscan"], assert_sound(documents)
    assert (header["mode"], header["format"]) == ("burst", 4)
    assert result.complete and 0 < result.subtracted.certified < rig.true_ebits()
    assert rig.is_closed


def test_a_killed_run_is_completed(RE, tmp_path):
    def bench():
        return Rig(tmp_path, extra=BURSTS + GUARD).bench

    whole = carry_through(RE, ridge_scan(bench(), 90))
    pages = [k for k, (name, _) in enumerate(whole) if name == "event_page"]
    first = Documents(whole[: pages[-8]])
    result = assert_sound(first, carry_through(RE, resume_scan(bench(), first)))
    assert result.complete and result.subtracted.certified > 0


def test_a_real_bench_with_slow_uploads_still_finishes_its_sweeps(RE, tmp_path):
    rig = Rig(tmp_path, extra=BURSTS + GUARD, threaded=True)
    arm = rig.bench.arm

    def slow(distribution, loads, programme):
        masks = 0 if rig.bench.holds(loads) else max(len(x.masks) for x in loads)
        arm(distribution, loads, programme)
        rig.clock.spend(0.03 * masks)

    rig.bench.arm = slow
    result = assert_sound(carry_through(RE, ridge_scan(rig.bench, 108)))
    assert result.subtracted.certified > rig.true_ebits() - 1.5


def test_a_dropout_is_waited_for(RE, tmp_path):
    flaws = "[flaws]\ndropouts = [[40, 22]]\ndark_rate = 2000\n"
    rig = Rig(tmp_path, extra=BURSTS + GUARD + flaws)
    documents = carry_through(RE, ridge_scan(rig.bench, 110))
    assert documents.entries("notes", "resumed")
    assert 0 < assert_sound(documents).subtracted.certified < rig.true_ebits()


@pytest.mark.parametrize("mode", ["burst", "fly", "step"])
def test_the_tree_needs_no_stated_dead_time(RE, tmp_path, mode):
    rig = Rig(tmp_path, extra=BURSTS + GUARD + SLOW)
    plan = quadtree_scan(rig.bench, 280, alpha=0.06, dwell=0.3, mode=mode)
    result = assert_sound(carry_through(RE, bpp.lazily_stage_wrapper(plan)))
    assert 0 < result.subtracted.certified < rig.true_ebits()


@pytest.mark.parametrize(
    ("flaw", "cause"),
    [
        ("settle_s = 0.00015", "slow to settle"),
        ("settle_s = 0.058", "pilots"),
        ("dead_time_ns = { b = 400 }", "Bob's detector is still dead"),
    ],
)
def test_a_burst_that_cannot_be_trusted_stores_no_row(RE, tmp_path, flaw, cause):
    bench = small_bench(tmp_path, extra=f"{BURSTS}{GUARD}[flaws]\n{flaw}\n")
    documents = Documents()
    RE.subscribe(documents)
    with pytest.raises(EbitscanError, match=cause):
        take(RE, bench, STRIPES)
    assert not documents.rows()


def test_what_a_bench_cannot_do_is_refused(RE, tmp_path):
    with pytest.raises(InputError, match="mode='burst' needs time tags"):
        RE(ridge_scan(small_bench(tmp_path), mode="burst"))
    with pytest.raises(InputError, match="guard_ns needs time tags"):
        small_bench(tmp_path, extra=GUARD)
    with pytest.raises(InputError, match="needs time_tags"):
        small_bench(tmp_path, extra="[timing]\nburst_entries = 100\n")
    with pytest.raises(InputError, match="guard time of 10 ns"):
        RE(ridge_scan(small_bench(tmp_path, extra=BURSTS + GUARD.replace("150", "10"))))
    (tmp_path / "lab.toml").write_text('preset = "lab"\n' + BURSTS)
    with pytest.raises(InputError, match="for a simulated bench"):
        load_bench(tmp_path / "lab.toml")


def test_a_later_round_of_controls_is_taken_in_bursts_too():
    run = faulty.measured(ridge_scan(faulty.bench(faulty.BURSTS), 290))
    assert run.entries("notes", "controls") == [{"round": 0}, {"round": 1}]
    assert 3 < faulty.judged(run).subtracted.certified < faulty.LIMIT
