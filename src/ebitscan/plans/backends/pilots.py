"""Prove by light that a burst showed the masks that were uploaded.

Markers prove only the timing. So each image also holds an open and a dark mask, in
places that change with every upload. The verdict rests on their singles alone, which
say nothing of the coincidences that the certificate bets on. They reveal a stale image,
swapped boards, inverted masks or slow mirrors.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...core.errors import InstrumentError
from ...core.records import NAMES, SIDES, Floats

_SIGMAS = 5.0
_FEWEST_COUNTS = 80
"""An open pilot needs this many singles to tell its mask from another."""
_OPEN_TOLERANCE, _DARK_TOLERANCE = 0.05, 0.01
"""Shares of the open rate by which pilots of one kind may differ."""
_BRIGHTEST_DARK = 0.35
"""Leakage and dark counts together must stay below this share of the open rate."""


class NoLight(InstrumentError):
    """The pilots are too dim to prove anything."""

    def __init__(self) -> None:
        super().__init__(
            "too little light to prove a burst's masks. If the source is this dim, "
            'use mode="fly"'
        )


class Image(NamedTuple):
    """The slots of one image's two pilots."""

    opened: int
    dark: int


class Levels(NamedTuple):
    """One side's singles per second through its open and its dark pilots."""

    opened: float
    dark: float
    error: float
    """The relative error of `opened`."""


def place_pilots(
    masks: Sequence[str],
    everything: str,
    per_image: int,
    before: Sequence[Image],
    rng: np.random.Generator,
) -> tuple[list[str], list[Image]]:
    """Return a board's slots, and the pilots' places, which differ from `before`."""
    slots: list[str] = []
    images: list[Image] = []
    for first in range(0, len(masks), per_image - 2):
        own = list(masks[first : first + per_image - 2])
        places = len(slots) + np.arange(len(own) + 2)
        old = before[len(images)] if len(images) < len(before) else Image(-1, -1)
        # Where the last image was open, even a small stale part shows as light.
        dark = old.opened
        if dark not in places:
            free = places[places != old.dark]
            dark = _draw(free, free >= places[0] + 8, rng)
        free = places[(places != dark) & (places != old.opened)]
        # A pixel's three bytes may be swapped, which moves at least one of any two.
        apart = free // 8 != dark // 8
        if old.opened < 0:
            # The first byte moves in both of the likely wrong orders.
            apart &= free < places[0] + 8
        image = Image(_draw(free, apart, rng), dark)
        pilots = {image.opened: everything, image.dark: ""}
        slots += [pilots[k] if k in pilots else own.pop(0) for k in places.tolist()]
        images.append(image)
    return slots, images


def _draw(
    places: NDArray[np.int_], preferred: NDArray[np.bool_], rng: np.random.Generator
) -> int:
    return int(rng.choice(places[preferred] if preferred.any() else places))


def first_levels(
    opened: Sequence[float], dark: Sequence[float], seconds: float
) -> list[Levels] | None:
    """Return the levels of singles rates through single masks, if there was light."""
    if min(opened) * seconds < _FEWEST_COUNTS:
        return None
    return [
        Levels(rate, least, (rate * seconds) ** -0.5)
        for rate, least in zip(opened, dark, strict=True)
    ]


def judge(
    singles: NDArray[np.int64],
    ready: Floats,
    lit_side: NDArray[np.int_],
    earlier: Sequence[Levels] | None,
) -> list[Levels]:
    """Return each side's levels, or fail. The counts are by side and pilot.

    `lit_side` says whose mask is open in each pilot. `earlier` holds the levels of the
    last sound burst of this distribution, or else `first_levels`.
    """
    if singles.max() < _FEWEST_COUNTS or _only_dark_counts(singles, ready, earlier):
        raise NoLight
    levels = [
        _judge_side(side, singles[k], ready[k], lit_side == k)
        for k, side in enumerate(SIDES)
    ]
    if earlier:
        _compare(levels, earlier)
    return levels


def _only_dark_counts(
    singles: NDArray[np.int64], ready: Floats, earlier: Sequence[Levels] | None
) -> bool:
    """Whether all pilots look alike on both sides, and far dimmer than before."""
    rates = singles / np.maximum(ready, 1e-9)
    brightest = rates.max(axis=1)
    if (rates.min(axis=1) < _BRIGHTEST_DARK * brightest).any():
        return False
    return not earlier or bool((4 * brightest < [old.opened for old in earlier]).all())


def _judge_side(
    side: str, counts: NDArray[np.int64], ready: Floats, is_open: NDArray[np.bool_]
) -> Levels:
    ready = np.maximum(ready, 1e-9)
    rates, errors = counts / ready, np.sqrt(counts + 1) / ready
    opened, dark = (counts[k].sum() / ready[k].sum() for k in (is_open, ~is_open))
    if opened < dark and counts[~is_open].mean() >= _FEWEST_COUNTS:
        raise _fault(side, "dark masks pass more light than open ones", "inverted")
    if counts[is_open].max() < _FEWEST_COUNTS / 4:
        raise InstrumentError(
            f"{NAMES[side]}'s detector counts next to nothing through the open pilot "
            "masks of a burst. Check its power and its cable, and the DMD."
        )
    if dark > _BRIGHTEST_DARK * opened:
        what = f"dark masks pass {dark / opened:.0%} of the light"
        raise _fault(side, what, "slow to settle")

    def spread(which: NDArray[np.bool_]) -> float:
        """Return by how much two of these pilots differ, beyond their noise."""
        own, noise = rates[which], errors[which]
        gaps = (
            own[:, np.newaxis] - own - _SIGMAS * np.hypot(noise[:, np.newaxis], noise)
        )
        return float(gaps.max())

    if spread(~is_open) > _DARK_TOLERANCE * opened:
        raise _fault(side, "dark masks differ from each other", "slow to settle")
    if spread(is_open) > _OPEN_TOLERANCE * opened:
        raise _fault(
            side, "open masks differ from each other", "lit by a flickering source"
        )
    return Levels(opened, dark, float(counts[is_open].sum()) ** -0.5)


def _compare(levels: Sequence[Levels], earlier: Sequence[Levels]) -> None:
    """Fail if one side has changed since the last burst, and not with the source."""
    gains = [new.opened / old.opened for new, old in zip(levels, earlier, strict=True)]
    noise = _SIGMAS * float(np.linalg.norm([x.error for x in (*levels, *earlier)]))
    if min(gains) < max(gains) * (1 - _OPEN_TOLERANCE - noise):
        side = SIDES[int(np.argmin(gains))]
        raise _fault(
            side,
            "open masks have dimmed against the other arm's",
            "stuck, a fibre loose",
        )
    for side, new, old, gain in zip(SIDES, levels, earlier, gains, strict=True):
        noise = sum(x.error * np.sqrt(x.dark * x.opened) for x in (new, old))
        allowed = old.dark * max(gain, 1) + 2 * _DARK_TOLERANCE * new.opened
        if new.dark > allowed + _SIGMAS * noise:
            raise _fault(side, "dark masks pass more light than before", "stuck")


def _fault(side: str, what: str, cause: str) -> InstrumentError:
    return InstrumentError(
        f"in a burst's pilots, {NAMES[side]}'s {what}. The mirrors may be {cause}, "
        "an image stale, the planes in another order, or the two boards swapped."
    )
