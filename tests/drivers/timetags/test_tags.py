"""T2 records as tags."""

import numpy as np
from ptufile import PtuFile

from ebitscan.drivers.timetags.t2 import SYNC
from ebitscan.drivers.timetags.tags import from_t2
from tests.drivers.standins.records import SPECIAL, WRAP
from tests.drivers.timetags.taggers import joined


def test_detectors_and_marker_bits_get_their_channels():
    first = [SPECIAL | 1, 2 << 25 | 2, 3, SPECIAL | WRAP | 3]
    second = [SPECIAL | 0b1010 << 25 | 4, SPECIAL | 0b0101 << 25 | 5]
    chunks = [np.array(words, np.uint32) for words in (first, [], second)]
    one, empty, two = from_t2(chunks, (2, SYNC), unit_ps=5)
    floor = 5 * 3 * 2**25
    assert (one.times.tolist(), one.channels.tolist()) == ([5, 10], [1, 0])
    assert one.floor == empty.floor == two.floor == floor
    assert (two.times - floor).tolist() == [20, 20, 25, 25]
    assert two.channels.tolist() == [3, 5, 2, 4]


def test_every_record_may_hold_four_markers():
    words = (SPECIAL | 15 << 25 | np.arange(2000)).astype(np.uint32)
    (tags,) = from_t2([np.insert(words, 0, SPECIAL | WRAP)], (SYNC, 0))
    assert tags.times.tolist() == np.repeat(2**25 + np.arange(2000), 4).tolist()
    assert tags.channels.tolist() == [2, 3, 4, 5] * 2000


def test_the_public_recording_agrees_with_ptufile(shared_data):
    with PtuFile(shared_data / "picoquant/v30_t2.ptu") as file:
        words, theirs = file.read_records(), file.decode_records()
    ours = joined(from_t2(np.array_split(words, 50), (SYNC, 0)))
    assert np.array_equal(ours.times, theirs["time"][theirs["channel"] == 0])
    assert len(ours.times) == 305_565
