import numpy as np
import pytest
from ptufile import PtuFile
from scipy.stats import chisquare

from ebitscan import InputError
from ebitscan.analysis.files.picoquant import open_recording
from ebitscan.drivers.timetags.correlation import (
    count_pairs,
    count_photons,
    delay_histogram,
)
from ebitscan.drivers.timetags.t2 import SYNC
from ebitscan.drivers.timetags.windows import Window
from tests.analysis.files.recordings import (
    SPECIAL,
    SYNC_PERIOD,
    T3_TICK,
    WRAP,
    t2_words,
    t3_words,
    write_ptu,
)


def times_of(tags, **options):
    return np.concatenate([photons.times for photons in tags.photons(**options)])


def test_the_public_time_tags(shared_data):
    tags = open_recording(shared_data / "picoquant/v30_t2.ptu")
    assert (tags.records, tags.tick, tags.seconds) == (435_319, 1e-12, 5.0)
    assert count_photons(tags.photons()) == {0: 305_565}
    times = times_of(tags, chunk=10_000)
    assert times[:3].tolist() == [24433765, 42010976, 42303858]
    assert (times[-1], times.sum()) == (4999964931763, 763828286071656274)
    assert np.diff(times).min() == 81134


def test_the_public_histograms(shared_data):
    curves = open_recording(shared_data / "picoquant/g2_data.phu")
    assert [c.count(Window(0, 65536)) for c in curves] == [0, 0, 1_915_305, 0]
    assert [c.tick for c in curves] == [128e-12, 128e-12, 256e-12, 256e-12]
    used = curves[2]
    assert (used.counts.max(), used.counts.argmax()) == (118, 17789)
    assert np.count_nonzero(used.counts) == 65_533
    assert (used.seconds, used.sync_rate, used.input_rate) == (25977.107, 3240, 2920)


def test_only_photons_count_and_sync_is_not_input_0(tmp_path):
    events = [(5, "sync"), (9, 0), (11, "marker"), (7 * WRAP, 0), (8 * WRAP + 1, 1)]
    tags = open_recording(write_ptu(tmp_path / "t.ptu", t2_words(events)))
    assert count_photons(tags.photons()) == {SYNC: 1, 0: 2, 1: 1}
    assert times_of(tags).tolist() == [5, 9, 7 * WRAP, 8 * WRAP + 1]


@pytest.mark.parametrize(
    ("record_type", "words", "wrap"),
    [
        (0x00010204, [SPECIAL | 63 << 25 | 3, 7], 33_552_000),
        (0x00010207, [SPECIAL | 63 << 25, 7], WRAP),
        (0x00010203, [15 << 28, 15 << 28 | 2, 1 << 28 | 7], 210_698_240),
    ],
)
def test_each_record_type_has_its_own_overflow(tmp_path, record_type, words, wrap):
    tags = open_recording(write_ptu(tmp_path / "t.ptu", words, record_type))
    assert times_of(tags).tolist() == [wrap + 7]


@pytest.mark.parametrize("chunk", [7, 100, 10_000])
def test_pairs_match_brute_force_and_are_flat(tmp_path, chunk):
    starts, stops = np.random.default_rng(0).integers(0, 200 * WRAP, (2, 600))
    events = [(int(t), "sync") for t in starts] + [(int(t), 0) for t in stops]
    tags = open_recording(write_ptu(tmp_path / "t.ptu", t2_words(events)))
    span, step = Window(-2 * WRAP, 2 * WRAP), WRAP // 4
    edges = np.arange(span.start, span.stop + 1, step)
    expected = np.histogram(stops[:, None] - starts, edges)[0]
    histogram = delay_histogram(tags.photons(chunk), (SYNC, 0), span, step)
    assert histogram.tolist() == expected.tolist()
    # The span holds a dozen stops for each start, so first stops alone would decay.
    assert chisquare(histogram).pvalue > 1e-4
    windows = [Window(*edges[:2]), Window(*edges[-2:])]
    counts = count_pairs(tags.photons(chunk), (SYNC, 0), windows)
    assert counts == [expected[0], expected[-1]]


@pytest.mark.parametrize(
    "record_type", [0x00010303, 0x00010304, 0x01010304, 0x00010307]
)
def test_t3_times_agree_with_another_decoder(tmp_path, record_type):
    random = np.random.default_rng(0)
    events = random.integers(0, [400_000, 3000, 2], (300, 3)).tolist()
    path = write_ptu(tmp_path / "t.ptu", t3_words(events, record_type), record_type)
    with PtuFile(path) as file:
        records = file.decode_records()
    records = records[records["channel"] >= 0]
    assert records[["time", "dtime", "channel"]].tolist() == sorted(map(tuple, events))
    tags = open_recording(path)
    exact = records["time"] * SYNC_PERIOD / T3_TICK + records["dtime"]
    assert np.abs(times_of(tags, chunk=7) - exact).max() <= 0.5001
    assert count_photons(tags.photons()) == dict(
        enumerate(np.bincount(records["channel"]))
    )


@pytest.mark.parametrize("name", ["v30_t2.ptu", "g2_data.phu"])
@pytest.mark.parametrize("length", [20, 1000, -2])
def test_truncation_is_named(shared_data, tmp_path, name, length):
    whole = (shared_data / "picoquant" / name).read_bytes()
    (tmp_path / name).write_bytes(whole[:length])
    with pytest.raises(InputError, match="truncated"):
        open_recording(tmp_path / name)
