"""Single photons and their detectors, as the time tags that a tagger would give."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..timetags.programme import Programme
from ..timetags.t2 import Ticks
from ..timetags.tags import ALICE, BOB, DETECTORS, EXPOSURE_A, Tags

__all__ = ["Detector", "Light", "burst_light", "burst_markers", "photon_tags"]

_JITTERS = 8
"""Jitter is cut off at this many standard deviations."""


class Light(NamedTuple):
    """Consecutive segments of steady light: numbers, or one value for each segment.

    Rates are per second, as detectors without dead time would count. `alice` and `bob`
    are the photons without a partner, dark counts included.
    """

    seconds: ArrayLike
    pairs: ArrayLike
    alice: ArrayLike
    bob: ArrayLike
    detectors: tuple[int, int] = ALICE, BOB
    """The channels of the two that it reaches."""


@dataclass(frozen=True)
class Detector:
    """An avalanche diode whose dead time a photon does not extend."""

    dead_ns: float = 0.0
    jitter_ps: float = 0.0
    """The standard deviation."""
    afterpulses: float = 0.0
    """The chance that a pulse causes another."""
    afterpulse_ns: tuple[float, ...] = (5.0, 30.0, 200.0)
    """Equally likely mean delays, from the end of the dead time."""
    twilight_ns: float = 0.0
    """A photon this close to the end of the dead time is reported at that end."""
    delay_ps: int = 0
    """Of its own path and cable."""


def photon_tags(
    rng: np.random.Generator,
    light: Light | list[Light],
    detectors: Sequence[Detector] = (Detector(), Detector()),
    delay_ps: int = 20_000,
    markers: Tags | None = None,
    chunk_seconds: float = 0.01,
) -> Iterator[Tags]:
    """Yield the tags in order until the light ends. Bob's are `delay_ps` later.

    There are two `detectors`, or four in the order of `DETECTORS`. Several lights add.
    """
    lights = [
        _Segments(each) for each in ([light] if isinstance(light, Light) else light)
    ]
    names = DETECTORS[: len(detectors)]
    diodes = [
        _Diode(rng, detector, detector.delay_ps + index % 2 * delay_ps)
        for index, detector in enumerate(detectors)
    ]
    early = max(diode.earliest for diode in diodes)
    step, end, floor = round(chunk_seconds * 1e12), max(s.end for s in lights), 0
    for start in range(0, end, step):
        stop = min(start + step, end)
        photons = {name: [np.empty(0, np.int64)] for name in names}
        for segments in lights:
            pairs, *unpaired = segments.emit(rng, start, stop)
            for name, alone in zip(segments.detectors, unpaired, strict=True):
                photons[name] += pairs, alone
        before, floor = floor, max(stop - early, floor) if stop < end else end
        parts = [
            diode.detect(np.concatenate(photons[name]), floor)
            for diode, name in zip(diodes, names, strict=True)
        ]
        channels = np.repeat(np.array(names, np.int8), list(map(len, parts)))
        if markers is not None:
            due = slice(*markers.times.searchsorted([before, floor]))
            parts.append(markers.times[due])
            channels = np.append(channels, markers.channels[due])
        times = np.concatenate(parts)
        order = np.argsort(times, kind="stable")
        yield Tags(times[order], channels[order], floor)


def burst_markers(programme: Programme, start_s: float = 0.001) -> Tags:
    """All four lines' markers, in order, if Alice's board begins at `start_s`."""
    periods = np.tile(programme.exposures_us + programme.dark_us, programme.passes)
    hers = round(start_s * 1e12) + (np.cumsum(periods) - periods) * 10**6
    his = hers + programme.lag_us * 10**6
    indexed = np.tile(programme.indexed, programme.passes)
    lines = [hers, his, hers[indexed], his[indexed]]
    times = np.concatenate(lines)
    channels = np.repeat(EXPOSURE_A + np.arange(4), list(map(len, lines)))
    order = np.argsort(times, kind="stable")
    return Tags(times[order], channels[order].astype(np.int8), int(times.max()))


def burst_light(
    programme: Programme,
    pairs: ArrayLike,
    alice: ArrayLike,
    bob: ArrayLike,
    start_s: float = 0.001,
    after_s: float = 0.002,
) -> Light:
    """Each entry's rates while a board exposes it, and no light otherwise.

    While only one board exposes, the pairs give singles on its side.
    """
    lag, exposures = programme.lag_us, programme.exposures_us
    if lag > programme.dark_us:
        raise ValueError("Bob's exposure must end before Alice's next one begins")
    none = np.zeros(len(exposures))
    both, hers, his = (none + np.asarray(rate) for rate in (pairs, alice, bob))
    microseconds: list = [lag, exposures - lag, lag, programme.dark_us - lag]

    def segments(values: list, first: float = 0, last: float = 0) -> NDArray:
        one_pass = np.column_stack([none + value for value in values]).ravel()
        return np.concatenate(([first], np.tile(one_pass, programme.passes), [last]))

    return Light(
        segments([us / 1e6 for us in microseconds], start_s, after_s),
        segments([0, both, 0, 0]),
        segments([hers + both, hers, 0, 0]),
        segments([0, his, his + both, 0]),
    )


class _Segments:
    """One `Light`, in picoseconds."""

    def __init__(self, light: Light) -> None:
        seconds, *self._rates = np.broadcast_arrays(*map(np.atleast_1d, light[:4]))
        self._edges = np.append(0, np.cumsum(np.round(seconds * 1e12).astype(np.int64)))
        self.detectors, self.end = light.detectors, int(self._edges[-1])

    def emit(self, rng: np.random.Generator, start: int, stop: int) -> Iterator[Ticks]:
        """Yield the times of the pairs, and of each side's other photons, unsorted."""
        first = self._edges.searchsorted(start, "right") - 1
        last = self._edges.searchsorted(stop)
        cuts = self._edges[first : last + 1].clip(start, stop)
        lengths = np.diff(cuts)
        for rates in self._rates:
            counts = rng.poisson(rates[first:last] * (lengths / 1e12))
            offsets = rng.random(counts.sum()) * np.repeat(lengths, counts)
            yield np.repeat(cuts[:-1], counts) + offsets.astype(np.int64)


class _Diode:
    """One detector's state from chunk to chunk."""

    def __init__(self, rng: np.random.Generator, detector: Detector, delay: int):
        self._rng, self._detector, self._delay = rng, detector, delay
        self.earliest = max(round(_JITTERS * detector.jitter_ps) + 1 - delay, 0)
        """How far a photon can arrive before the time at which it was drawn."""
        self._photons = self._pulses = np.empty(0, np.int64)
        self._recovered = 0

    def detect(self, emitted: Ticks, until: int) -> Ticks:
        """Return the pulses before `until`, and keep the later photons."""
        from .diode_kernel import detect

        rng, detector = self._rng, self._detector
        jitter = rng.standard_normal(len(emitted)).clip(-_JITTERS, _JITTERS)
        shifts = self._delay + np.round(jitter * detector.jitter_ps).astype(np.int64)
        photons = np.sort(np.append(self._photons, emitted + shifts))
        due, self._photons = np.split(photons, [photons.searchsorted(until)])
        pulses, self._pulses, self._recovered = detect(
            rng,
            due,
            self._pulses,
            self._recovered,
            until,
            round(1000 * detector.dead_ns),
            round(1000 * detector.twilight_ns),
            float(detector.afterpulses),
            1000.0 * np.array(detector.afterpulse_ns),
        )
        return pulses
