"""A tagger that plays tags back."""

from contextlib import nullcontext

import numpy as np

from ebitscan.drivers.tagging import TagCounter
from ebitscan.drivers.timetags.tags import Tags


class Replay(TagCounter):
    """Each recording gives the chunks of ``source()``."""

    name, bin_ps, bins = "Replay", 128.0, 1024
    both_ports = True

    def __init__(self, source):
        super().__init__()
        self.source = source

    def _stream(self, seconds):
        return nullcontext(iter(self.source()))


def joined(stream):
    chunks = list(stream)
    times = np.concatenate([tags.times for tags in chunks])
    channels = np.concatenate([tags.channels for tags in chunks])
    return Tags(times, channels, chunks[-1].floor)


def cut(tags, rng, pieces, disorder_ps=0):
    """The same tags in chunks of any size, out of order by up to `disorder_ps`."""
    keys = tags.times + rng.integers(0, disorder_ps + 1, len(tags.times))
    order = np.argsort(keys, kind="stable")
    times, channels = tags.times[order], tags.channels[order]
    floors = np.minimum.accumulate(np.append(times, tags.floor)[::-1])[::-1]
    ends = [*np.sort(rng.integers(0, len(times), pieces - 1)), len(times)]
    for start, stop in zip([0, *ends], ends, strict=False):
        yield Tags(times[start:stop], channels[start:stop], int(floors[stop]))
