"""Choose the knob that would gain the most, and say how to turn it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from statistics import fmean

from ...core.records import NAMES, SIDES, Calibration
from ...core.records.layout import BASES, axis_of, basis_of
from ..widths import Widths
from .allowed import clipped_share, price_of_place
from .diffraction import Diffraction
from .focus import FocusSearch
from .measurement import Measurement

_LEAST_GAIN = 0.02
_OFF_CENTRE, _CENTRED = 0.2, 0.04
"""In sigmas: a beam is always worth moving from the first, and never from the last."""
_OVERFILLED = (
    "The beams in {} overfill the fibres' cone: use a larger core, or a shorter lens."
)
_WAYS = {
    "either": "either way",
    "same": "the same way as the move that narrowed the ridge",
    "back": "back, against the move that widened the ridge",
}


@dataclass(frozen=True)
class Advice:
    """The next thing to do.

    Attributes
    ----------
    knob
        "steer" a beam, "focus" a path, find the "light" or the "pairs", change the
        "fibre", "wait" for more counts, or "none".
    text
        The same in words.
    side, basis
        The arm and the path, where they apply.
    pixels
        To steer: by axis, how far to move the beam towards higher pixels.
    way, mm
        To focus: "either", "same" as the last move that changed the ridge, or "back";
        and about how far.
    gain
        The ebits to be won, if that is known.
    changes
        To focus: how often that ridge has changed. A move that is too small to show
        leaves this and `way` as they were.
    """

    knob: str
    text: str
    side: str | None = None
    basis: str | None = None
    pixels: dict[str, float] = field(default_factory=dict)
    way: str | None = None
    mm: float | None = None
    gain: float | None = None
    changes: int = 0


def advise(
    calibration: Calibration,
    latest: Mapping[str, Measurement | None],
    searches: Mapping[str, FocusSearch],
    cones: Mapping[str, Diffraction],
) -> Advice:
    """Return the most pressing advice, from the latest measurements."""
    found = {name: one for name, one in latest.items() if one}
    for name, one in found.items():
        for side in one.dark if one.is_settled else ():
            text = (
                f"{NAMES[side]}'s detector sees no light from the mirrors in "
                f"{basis_of(name)}. Check the beam's path, and align the fibre."
            )
            return Advice("light", text, side, basis_of(name))
    if waiting := [n for n in latest if n not in found or not found[n].is_settled]:
        return Advice("wait", f"Wait: still measuring {', '.join(waiting)}.")
    turns = [*_steering(calibration, found)]
    for name in found:
        if cones[name].is_overfilled and not turns:
            text = _OVERFILLED.format(calibration.layout.conjugate(name))
            return Advice("fibre", text, basis=basis_of(name))
    lost = {basis_of(name): one for name, one in found.items() if not one.has_ridge}
    for basis in {basis_of(name): None for name in found if basis_of(name) not in lost}:
        turns += _focusing(basis, searches[basis], cones)
    if turns:
        return max(turns, key=lambda turn: turn.gain or _LEAST_GAIN)
    for basis, one in lost.items():
        lack = (
            "There are no pairs" if one.ridge_error is None else "No clear ridge shows"
        )
        text = (
            f"{lack} in {basis}. Align both fibres for the most coincidences, or count "
            "for longer in each refresh."
        )
        return Advice("pairs", text, basis=basis)
    return Advice("none", " ".join(_leftovers(calibration, found, searches, cones)))


def _steering(
    calibration: Calibration, found: Mapping[str, Measurement]
) -> Iterator[Advice]:
    """One mirror moves a beam along both axes."""
    middle = calibration.pixels / 2
    for basis in BASES:
        own = {
            n: m.widths for n, m in found.items() if m.widths and basis_of(n) == basis
        }
        for side in SIDES:
            moves, gain, furthest = {}, 0.0, 0.0
            for name, widths in own.items():
                move = middle - widths.centre[side]
                furthest = max(furthest, sigmas := abs(move) / widths.sigma[side])
                if sigmas > _CENTRED:
                    moves[axis_of(name)] = round(move, 1)
                    gain += _gain(calibration, name, widths, side)
            if gain > _LEAST_GAIN or furthest > _OFF_CENTRE:
                steps = " and ".join(f"{px:+.1f} px in {k}" for k, px in moves.items())
                text = f"Steer {NAMES[side]}'s beam in the {basis} path by {steps}."
                yield Advice("steer", text, side, basis, moves, gain=max(gain, 0.0))


def _gain(calibration: Calibration, name: str, widths: Widths, side: str) -> float:
    """The other beam is taken as centred, or its loss would hide this one's."""
    centred = dict.fromkeys(SIDES, calibration.pixels / 2)
    now, then = (
        price_of_place(calibration, name, replace(widths, centre=centre))
        for centre in (centred | {side: widths.centre[side]}, centred)
    )
    return now - then


def _focusing(
    basis: str, search: FocusSearch, cones: Mapping[str, Diffraction]
) -> Iterator[Advice]:
    if step := search.step(cones):
        far = f"about {float(f'{step.mm:.2g}'):g} mm" if step.mm else "a little"
        text = (
            f"Focus {NAMES[search.side]}'s {basis} path: move the lens before the DMD "
            f"{far} along the beam, {_WAYS[search.way]}."
        )
        if search.is_uncorrelated:
            text = f"If both arms really show {basis}, it is far from focus. {text}"
        elif not search.changes:
            text += " This is a trial, as a crystal's sinc tails also widen the ridge."
        side, way = search.side, search.way
        yield Advice("focus", text, side, basis, {}, way, *step, search.changes)


def _leftovers(
    calibration: Calibration,
    found: Mapping[str, Measurement],
    searches: Mapping[str, FocusSearch],
    cones: Mapping[str, Diffraction],
) -> Iterator[str]:
    """Name the costliest thing that only other optics could mend."""
    yield "Nothing to turn: the beams are centred, and the focus is the best found."
    causes = {}
    for name, one in found.items():
        assert one.widths
        lost = fmean(clipped_share(one.widths, s, calibration.pixels) for s in SIDES)
        causes[f"The beams overfill the mirrors in {name}: make them smaller."] = lost
        causes[_OVERFILLED.format(name)] = one.outside
    text, share = max(causes.items(), key=lambda cause: cause[1])
    if share > 0.005:
        yield text
        return
    for basis, search in searches.items():
        if (ratio := search.over_limit(cones)) and ratio > math.sqrt(2):
            yield (
                f"The ridge in {basis} is still {ratio:.1f} times its diffraction "
                "limit: look for astigmatism, or for two arms that are both out of "
                "focus."
            )
            return
