"""A detector at both ports of each DMD: the sums, the theorem, and whole scans."""

import itertools

import numpy as np
import pytest

from ebitscan import EbitscanError, InputError, forecast, load_bench, replay
from ebitscan.core.masks import decode, encode, interval
from ebitscan.core.records import KEY, Request, Windows
from ebitscan.plans import calibration_scan, quadtree_scan, resume_scan, ridge_scan
from ebitscan.plans.acquisition import Acquisition
from ebitscan.plans.backends.exposures import PORT_COLUMNS, Exposures
from ebitscan.plans.calibration import Findings
from ebitscan.plans.devices.ports import ALL_PAIRS, Ports
from ebitscan.verify import Rejected, verify
from tests.offline import entropy_given_bob
from tests.plans.rig import Documents, assert_sound, carry_through, stop_early
from tests.small import QUICK_TREE

PIXELS, PAIRS = 32, 26400 * 0.89
SMALL = {
    "optics": {"pixels": PIXELS, "pixel_product": 6 / (2 * 4**2)},
    "source": {"sigma_px": 4, "schmidt_number": 6},
}
UNEQUAL = {
    "off_port_efficiency": {"a": 0.5, "b": 1.4},
    "off_port_delay_ns": {"a": 3.1, "b": -2.2},
    "dead_time_ns": 25,
    "off_port_dead_time_ns": 80,
}
DELAYS = {"off_port_delay_ns": UNEQUAL["off_port_delay_ns"]}


@pytest.fixture(autouse=True)
def no_stamps(monkeypatch):
    monkeypatch.setattr(Documents, "stamps", lambda self: [])


def bench_with(flaws=(), preset="both-ports", **tables):
    flaws = {"acceptance_rad_per_px": 3.2, **dict(flaws)}
    return load_bench(preset, 1, flaws=flaws, **SMALL, **tables)


def limit_of(bench):
    tables = bench.description.physics.source.tables.values()
    ceiling = 2 * np.log2(2 * np.pi / SMALL["optics"]["pixel_product"])
    return ceiling - sum(map(entropy_given_bob, tables))


def correlator(z, y, dwell=1.0):
    corners = itertools.product((1, -1), repeat=2)
    masks = ((encode(i * z > 0), encode(j * y > 0)) for i, j in corners)
    return [Request("x", "probe", *pair, dwell) for pair in masks]


def opened(pixels=PIXELS, dwell=1.0):
    return Request("x", "probe", *[interval(0, pixels)] * 2, dwell)


class AnyOptics:
    """A random pure state, and any operator from 0 to 1 behind each port."""

    def __init__(self, seed, pixels=6):
        rng, self.pixels = np.random.default_rng(seed), pixels
        self.psi = rng.normal(size=(pixels, pixels, 2)) @ [1, 1j]
        self.psi /= np.linalg.norm(self.psi)
        axes = np.linalg.qr(rng.normal(size=(2, 2, pixels, pixels, 2)) @ [1, 1j])[0]
        passed = rng.random((2, 2, 1, pixels))
        self.cones = (axes * passed) @ axes.conj().swapaxes(-1, -2)
        """By side, and by whether the port is off."""
        self.z, self.y = np.sign(rng.permuted([np.arange(pixels) - 2.5] * 2, axis=1))

    def mean(self, alice, bob):
        return np.vdot(self.psi, alice @ self.psi @ bob.T).real

    def rate(self, shown, off):
        """At one pair of ports, while the DMDs show these masks."""
        masks = (decode(m, self.pixels) != o for m, o in zip(shown, off, strict=True))
        cones = (self.cones[side, int(port)] for side, port in enumerate(off))
        return self.mean(
            *(np.outer(m, m) * cone for m, cone in zip(masks, cones, strict=True))
        )

    def rows(self, requests):
        exposures = Exposures(requests, Ports(True), self.pixels)
        windows = Windows(250, 0, 1, 0, 1)
        tally = exposures.blank_tally(windows)
        for (pair, off), (entry, shown) in itertools.product(
            enumerate(ALL_PAIRS), enumerate(exposures.shown)
        ):
            counts = 1e12 * self.rate(shown[2:4], off) * exposures.wanted[pair, entry]
            tally.histograms[pair, entry, 1] = round(counts)
        found = exposures.rows(tally, windows)
        return np.array([exposure.histogram[1] / 1e12 for exposure, _ in found])

    def through_mean_cones(self):
        """The correlator that one port a side would give, behind the mean cones."""
        signs, cones = map(np.diag, (self.z, self.y)), self.cones.mean(axis=1)
        return self.mean(
            *((z @ cone + cone @ z) / 2 for z, cone in zip(signs, cones, strict=True))
        )


@pytest.mark.parametrize("seed", range(10))
def test_two_ports_act_as_one_with_their_mean_cone(seed):
    optics = AnyOptics(seed)
    rows = optics.rows([*correlator(optics.z, optics.y), opened(optics.pixels)])
    assert rows @ [1, -1, -1, 1, 0] == pytest.approx(
        optics.through_mean_cones(), abs=1e-9
    )
    assert rows[-1] == pytest.approx(optics.mean(*optics.cones.mean(axis=1)))


def test_a_mask_at_one_port_does_not_cancel_its_complement_at_the_other():
    errors = []
    for optics in map(AnyOptics, range(10)):
        shown = encode(optics.z > 0), encode(optics.y > 0)
        at_once = [optics.rate(shown, off) for off in ALL_PAIRS] @ np.array(
            [1, -1, -1, 1]
        )
        errors.append(abs(at_once - optics.through_mean_cones()))
    assert np.median(errors) > 0.005


def test_a_correlator_takes_one_dwell_and_a_lone_row_its_own():
    z, y = np.sign(np.sin(np.add.outer([0.5, 2.0], np.arange(PIXELS))))
    requests = [*correlator(z, y, 0.04), opened(dwell=0.1), opened(dwell=0.2)]
    shown = Exposures(requests, Ports(True), PIXELS).shown
    assert [row.dwell for row in shown] == [0.01] * 4 + [0.025] * 4 + [0.05] * 4
    assert Exposures(requests, Ports(), PIXELS).shown == requests


@pytest.mark.parametrize("mode", ["burst", "fly", "step"])
def test_each_row_holds_the_pairs_of_its_masks_at_all_ports(RE, mode):
    bench = bench_with(UNEQUAL, calibration=DELAYS)
    z, y = np.sign(np.arange(PIXELS) - [[13.5], [15.5]])
    requests = [*correlator(z, y), opened(), correlator(y, z)[0]]
    acquisition = Acquisition(bench, mode)
    rows = carry_through(
        RE, acquisition.run(acquisition.measure(0, requests), {})
    ).rows()
    table, gains = (
        bench.description.physics.source.tables["x"],
        np.outer([1, 0.5], [1, 1.4]),
    )
    parts = [f"{a}_{b}" for a in ("on", "off") for b in ("on", "off")]
    for row, request in zip(rows, requests, strict=True):
        share = decode(request.mask_a, PIXELS) @ table @ decode(request.mask_b, PIXELS)
        for part, gain in zip(parts, gains.ravel(), strict=True):
            peak, beside = row[f"coincidences_{part}"], row[f"accidentals_{part}"]
            expected = PAIRS / 4 * gain * share
            assert abs(peak - beside / 16 - expected) < 4.5 * np.sqrt(
                peak + beside / 256 + 1
            )
        for key in ("coincidences", "accidentals"):
            assert row[key] == sum(row[f"{key}_{part}"] for part in parts)
        assert row["singles_a_off"] == pytest.approx(0.5 * row["singles_a_on"], 0.02)
        assert 2 * row["singles_b"] == pytest.approx(
            row["singles_b_on"] + row["singles_b_off"]
        )


def scan(RE, bench, seconds=60):
    documents = carry_through(RE, ridge_scan(bench, seconds))
    return assert_sound(documents), documents


def test_both_ports_lower_the_noise_as_forecast(RE):
    (one, _), (both, documents) = (
        scan(RE, bench_with(preset=preset)) for preset in ("burst", "both-ports")
    )
    assert both.subtracted.sigma < 0.8 * one.subtracted.sigma
    assert 57 < both.bench_seconds <= 60
    assert PORT_COLUMNS.keys() < documents.rows()[0].keys()
    assert documents[0][1][KEY]["detectors"]["b_off"] == {"side": "b", "port": "off"}
    flaws = {"acceptance_rad_per_px": 3.2}
    expected = forecast("both-ports", 60, flaws=flaws, **SMALL).subtracted.expected
    assert abs(both.subtracted.certified - expected) < 3 * both.subtracted.sigma


@pytest.mark.parametrize(
    "flaws",
    [
        UNEQUAL,
        {"off_port_efficiency": {"b": 0}},
        {"off_port_acceptance_rad_per_px": {"b": 2.8}, "off_port_leakage": 0.002},
        {"off_port_stray_pairs": 200, "off_port_stray_rate": 1e4},
    ],
    ids=["unequal", "dead detector", "other cone", "no aperture"],
)
def test_ports_that_differ_stay_below_the_limit(RE, flaws, caplog):
    bench = bench_with(flaws, calibration=DELAYS if flaws is UNEQUAL else {})
    bound, limit = scan(RE, bench)[0].subtracted, limit_of(bench)
    assert limit - 1.3 < bound.certified < limit
    assert bound.estimate < limit + 3 * bound.sigma
    is_dead = flaws.get("off_port_efficiency") == {"b": 0}
    assert ("Bob's off port counts next to nothing" in caplog.text) == is_dead


def test_pairs_that_miss_the_masks_are_not_taken_for_a_leak(RE):
    flaws = {"off_port_stray_pairs": 4000, "leakage": 0.01}
    findings = Findings()
    with pytest.raises(EbitscanError, match="aperture"):
        RE(calibration_scan(bench_with(flaws), 600, steps="leakage"), findings)
    found = findings.entries["calibration"]
    assert 0 < found["leakage"]["a"] < 0.01 < found["leakage_most"]["a"] < 0.02
    # This is what each closed DMD seems to pass. It would raise the bound by an ebit.
    seeming = {"leakage": 0.01 + 1000 / (1000 + PAIRS)}
    bound = scan(RE, bench_with(flaws, calibration=seeming), 40)[0].subtracted
    assert "less than the stated leakage" in bound.reason
    bound = scan(RE, bench_with({"leakage": 0.01}, calibration={"leakage": 0.009}))[0]
    assert bound.subtracted.certified > 2


def test_a_peak_of_the_off_ports_in_the_background_withholds_the_bound(RE):
    result, _ = scan(RE, bench_with({"off_port_delay_ns": {"b": 4}}), 40)
    assert "not flat" in result.subtracted.reason


def test_the_quad_tree_gives_only_an_estimate(RE, caplog):
    documents = carry_through(RE, quadtree_scan(bench_with(), 200, **QUICK_TREE))
    bound = assert_sound(documents).subtracted
    assert bound.estimate > 1 and not bound.certified
    assert "ridge plan" in bound.reason and bound.reason in caplog.text
    assert "balanced" in verify(documents).reasons["subtracted"]


def test_a_stopped_run_resumes_on_both_ports_only(RE):
    bench = bench_with()
    first = stop_early(RE, ridge_scan(bench, 120), waits=20)
    with pytest.raises(InputError, match="both_ports"):
        RE(resume_scan(bench_with(preset="burst"), first))
    second = carry_through(RE, resume_scan(bench, first))
    assert assert_sound(first, second).subtracted.certified > 2

    def unguarded(name, doc):
        if name != "start":
            return name, doc
        header = doc[KEY] | {
            "calibration": doc[KEY]["calibration"] | {"guard_ns": None}
        }
        return name, doc | {KEY: header}

    spoilt = [Documents(itertools.starmap(unguarded, part)) for part in (first, second)]
    assert "guard_ns" in replay(*spoilt).subtracted.reason
    with pytest.raises(Rejected, match="detectors"):
        verify([*spoilt[0], *spoilt[1]])


@pytest.mark.parametrize(
    ("preset", "tables", "words"),
    [
        ("fibre", {"optics": {"both_ports": True}}, "four detectors"),
        ("lab", {"optics": {"both_ports": True}}, "four detectors"),
        ("burst", {"flaws": {"off_port_efficiency": 0.5}}, "both_ports = true"),
    ],
)
def test_a_bench_without_off_ports_says_so(preset, tables, words):
    with pytest.raises(InputError, match=words):
        load_bench(preset, **tables)


def test_a_scan_on_both_ports_needs_a_guard_time(RE):
    bench = bench_with()
    bench.set_guard(None)
    with pytest.raises(InputError, match="guard_ns"):
        RE(ridge_scan(bench, 40))
