"""What must be known of a bench to turn its counts into a bound."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..errors import InputError
from ..values import number, whole_number
from .layout import Layout, axis_of, parse_axes
from .names import NAMES, SIDES, Floats
from .windows import Windows

_BINS = (("first_bin", 0), ("background", 1), ("gap", 0), ("peak", 1))
_OPTIONAL = (
    "measured_product",
    "cone_edges_px",
    "start_stop",
    "other_axis_loss",
    "deflection",
)

NO_OPTICS = (
    "this bench has no pixel products, and no bound can be given without them. In a "
    "bench file, set optics.pixel_product, or else pitch_um, magnification, "
    "focal_length_mm and wavelength_nm in [optics]. Or let ebitscan calibrate measure "
    "them"
)


@dataclass(frozen=True)
class Calibration:
    """The calibration in a start document. Sides are ``"a"`` and ``"b"``."""

    pixels: int
    pixel_product: Mapping[str, float]
    """Empty on a real bench whose optics are not given: it can open no scan."""
    windows: Windows
    pixel_product_tolerance: float = 0.0
    """The share by which each true pixel product may exceed the stated one."""
    coupling: Mapping[str, Mapping[str, list[float]]] = field(default_factory=dict)
    """Relative efficiency by distribution, side and pixel; 1 where absent."""
    leakage: Mapping[str, float] = field(default_factory=dict)
    """The share of light that a closed mirror passes, by side."""
    dead_time_ns: Mapping[str, float] = field(default_factory=dict)
    cone: str | None = None
    """The shape of the fibres' cone: "round" or "slit". It is "none" on a simulated
    bench without one, "unknown" if not declared, and None in runs that ignored it."""
    acceptance: Mapping[str, float] | None = None
    """By side, the half width of a round or slit cone, in radians per pixel."""

    dead_time_least_ns: Mapping[str, float] = field(default_factory=dict)
    leakage_most: Mapping[str, float] = field(default_factory=dict)
    """The other ends of those two intervals; the stated values where absent."""
    coupling_tolerance: float = 0.0
    """The share by which each efficiency may be off."""
    background_ratio: tuple[float, float] = (1.0, 1.0)
    """Limits on the background under the peak, over that beside it."""
    drift_per_minute: float = 0.0
    risk: float = 0.0
    """The chance that any of these limits is wrong."""
    same_direction: bool = False
    """Whether the optics make positions and momenta correlate the same way."""
    guard_ns: float | None = None
    """If given, dwells are measured live time, and singles are per ready second."""
    layout: Layout = field(default_factory=Layout)
    """What is measured. The start document has it beside the calibration."""
    measured_product: Mapping[str, Sequence[float]] = field(default_factory=dict)
    """By axis, the limits of the pixel product that a calibration found."""
    cone_edges_px: Mapping[str, Mapping[str, Sequence[float]]] = field(
        default_factory=dict
    )
    """By distribution and side, where the other basis's cone was found to end: the
    innermost places of its two edges, and the largest sigma of their blur."""
    pair_loss_ns: Sequence[float] | None = None
    """Limits on the further dead time that pairs see, as a mean of both sides."""
    start_stop: bool = False
    """Whether the counter may time Bob's photon from Alice's latest one only."""
    other_axis_loss: Mapping[str, float] = field(default_factory=dict)
    """By distribution, an upper limit on the share of the pairs that lie outside the
    square within a round cone, along the other axis."""
    deflection: Mapping[str, float] = field(default_factory=dict)
    """For each side with an SLM, how far its grating turns the light along each axis,
    in radians per pixel."""

    def along(self, axes: object) -> Self:
        """Return the calibration of these axes alone. None stands for the layout's."""
        chosen = parse_axes(axes, self.layout.axes)

        def own(entries: Mapping[str, Any]) -> dict[str, Any]:
            return {key: entries[key] for key in entries if axis_of(key) in chosen}

        return replace(
            self,
            layout=replace(self.layout, axes=chosen),
            pixel_product=own(self.pixel_product),
            measured_product=own(self.measured_product),
            coupling=own(self.coupling),
            cone_edges_px=own(self.cone_edges_px),
            other_axis_loss=own(self.other_axis_loss),
        )

    @property
    def cuts_other_axis(self) -> bool:
        """Whether the cones also cut the light along an axis that is not measured."""
        return self.cone == "round" and len(self.layout.axes) == 1

    def unmeasured_loss(self, name: str) -> float:
        """Return the most that they lose there. If that is not stated, it is all."""
        return self.other_axis_loss.get(name, 1.0) if self.cuts_other_axis else 0.0

    @property
    def needs_newest(self) -> bool:
        """Whether the bound rests on something that a reader of format 4 skips."""
        return self.cuts_other_axis or bool(self.deflection)

    @property
    def leaky_sides(self) -> list[str]:
        """The sides whose leakage a run must measure."""
        return [s for s in SIDES if self.leakage.get(s) or s in self.deflection]

    def product_limit(self, axis: str) -> float:
        """Return the largest stated product, or the measured limit if that rules."""
        stated = self.pixel_product[axis] * (1 + self.pixel_product_tolerance)
        low, high = self.measured_product.get(axis, (stated, stated))
        return stated if low <= stated <= high else high

    @property
    def is_product_measured(self) -> bool:
        return all(axis in self.measured_product for axis in self.layout.axes)

    def restart_ns(self) -> float:
        """Return the time in which another photon of Alice's can hide a pair."""
        end = self.windows.first_bin + self.windows.bins
        end -= self.windows.background + self.windows.gap
        late = end * self.windows.bin_ps / 1000 - self.dead_time_range("a")[0]
        return max(late, 0.0) if self.start_stop else 0.0

    def guard_fault(self) -> str | None:
        """Say why the guard time is too short for the windows, if it is.

        A tag further than the guard from a pair no longer excludes that pair, so the
        background reads too high there. Windows no wider than the guard, all told,
        stay clear of that wherever the peak lies in them.
        """
        span = self.windows.span_ns
        if self.guard_ns is None or span <= self.guard_ns:
            return None
        return (
            f"The coincidence and background windows span {span:g} ns, more than the "
            f"guard time of {self.guard_ns:g} ns, so too much background would be "
            "subtracted. Raise calibration.guard_ns, or lower windows.background_ns."
        )

    def grating_fault(self) -> str | None:
        """Say why an SLM's other orders can reach its fibre, if they can.

        They miss it for all light within the cone, if they lie a whole cone apart.
        """
        for side, turned in self.deflection.items():
            if turned < (least := 2 * (self.acceptance or {}).get(side, 0.0)):
                return (
                    f"{NAMES[side]}'s grating is too coarse for the fibre: it deflects "
                    f"by {turned:.3g} rad/px, less than the cone's full width of "
                    f"{least:.3g}, so light from closed pixels can be collected. Make "
                    f"period_px at most {turned / least:.0%} of what it is, or narrow "
                    "the cone."
                )
        return None

    def dead_time(self, side: str) -> float:
        """Return the dead time to correct for, in ns. A guard time leaves none."""
        return self.dead_time_ns.get(side, 0.0) if self.guard_ns is None else 0.0

    def dead_time_range(self, side: str) -> tuple[float, float]:
        """Return the least and the most dead time, in ns."""
        most = self.dead_time(side)
        return min(self.dead_time_least_ns.get(side, most), most), most

    def leakage_range(self, side: str) -> tuple[float, float]:
        """Return the least and the most leakage."""
        least = self.leakage.get(side, 0.0)
        return least, max(self.leakage_most.get(side, least), least)

    @property
    def narrowest(self) -> float:
        """The acceptance of the narrower cone; infinite if none is declared."""
        return min(self.acceptance.values()) if self.acceptance else np.inf

    def to_document(self) -> dict[str, Any]:
        if not self.pixel_product:
            raise InputError(NO_OPTICS)
        entries = asdict(self) | {"background_ratio": list(self.background_ratio)}
        del entries["layout"]
        if not self.cuts_other_axis:
            del entries["other_axis_loss"]
        return {
            key: value
            for key, value in entries.items()
            if value is not None and (value or key not in _OPTIONAL)
        }

    @classmethod
    def from_document(cls, entry: Mapping[str, Any], layout: Layout) -> Self:
        """Parse a start document's entry. Unknown keys are skipped."""
        pixels = whole_number("pixels", entry["pixels"], 1, 2**14)
        kept, cone, guard = entry["windows"], entry.get("cone"), entry.get("guard_ns")
        low, high = entry.get("background_ratio", (1, 1))
        loss = entry.get("pair_loss_ns")
        if cone not in (None, "round", "slit", "none", "unknown"):
            raise InputError(f"there is no cone {cone!r}")
        return cls(
            pixels,
            {
                axis: number(
                    f"pixel_product.{axis}",
                    entry["pixel_product"].get(axis),
                    0,
                    ends=False,
                )
                for axis in layout.axes
            },
            Windows(
                number("windows.bin_ps", kept["bin_ps"], 0, ends=False),
                *(whole_number(f"windows.{key}", kept[key], low) for key, low in _BINS),
            ),
            number("pixel_product_tolerance", entry["pixel_product_tolerance"], 0, 1),
            {
                name: {
                    side: _efficiencies(f"coupling.{name}.{side}", sides[side], pixels)
                    for side in SIDES
                    if side in sides
                }
                for name in layout.distributions
                if (sides := entry["coupling"].get(name)) is not None
            },
            _by_side(entry, "leakage", 0.2),
            _by_side(entry, "dead_time_ns", 1e5),
            cone,
            {s: number("acceptance", entry["acceptance"][s], 1e-9) for s in SIDES}
            if cone in ("round", "slit")
            else None,
            _by_side(entry, "dead_time_least_ns", 1e5),
            _by_side(entry, "leakage_most", 0.2),
            number("coupling_tolerance", entry.get("coupling_tolerance", 0), 0, 1),
            (
                number("background_ratio", low, 0, 1),
                number("background_ratio", high, 1, 2),
            ),
            number("drift_per_minute", entry.get("drift_per_minute", 0), 0, 10),
            number("risk", entry.get("risk", 0), 0, 1),
            entry.get("same_direction") is True,
            None if guard is None else number("guard_ns", guard, 1e-9, 1e5),
            layout,
            {
                axis: _rising(f"measured_product.{axis}", limits, 1e-300)
                for axis, limits in entry.get("measured_product", {}).items()
                if axis in layout.axes
            },
            {
                name: {side: _edges(sides[side]) for side in SIDES if side in sides}
                for name, sides in entry.get("cone_edges_px", {}).items()
                if name in layout.distributions
            },
            None if loss is None else _rising("pair_loss_ns", loss, -1e5, 1e5),
            entry.get("start_stop") is True,
            {
                name: number(f"other_axis_loss.{name}", share, 0, 1)
                for name, share in entry.get("other_axis_loss", {}).items()
                if name in layout.distributions
            },
            _by_side(entry, "deflection", 1e9),
        )

    def efficiency(self, distribution: str, side: str) -> Floats:
        values = self.coupling.get(distribution, {}).get(side)
        return np.ones(self.pixels) if values is None else np.asarray(values, float)

    def transmission(self, masks: ArrayLike, distribution: str, side: str) -> Floats:
        """What each pixel of each mask really passes."""
        passed = np.where(masks, 1.0, self.leakage.get(side, 0.0))
        return passed * self.efficiency(distribution, side)

    def live_share(self, singles_a: Floats, singles_b: Floats) -> Floats:
        """The share of the dwell in which neither channel was dead."""
        return self._ready(singles_a, "a") * self._ready(singles_b, "b")

    def arriving(self, singles: Floats, side: str) -> Floats:
        """Return the singles that a detector with no dead time would give."""
        return singles / self._ready(singles, side)

    def _ready(self, singles: Floats, side: str) -> Floats:
        dead = singles * self.dead_time(side) * 1e-9
        return np.clip(1 - dead, 1e-3, 1.0)


def _by_side(entry: Mapping[str, Any], key: str, most: float) -> dict[str, float]:
    sides = (side for side in SIDES if side in entry.get(key, ()))
    return {side: number(f"{key}.{side}", entry[key][side], 0, most) for side in sides}


def _rising(name: str, limits: Any, least: float, most: float = 1e9) -> list[float]:
    low, high = limits
    return [low := number(name, low, least, most), number(name, high, low, most)]


def _edges(values: Any) -> list[float]:
    *places, blur = values
    return [*_rising("cone_edges_px", places, -1e9), number("cone_edges_px", blur, 0)]


def _efficiencies(name: str, values: Any, pixels: int) -> list[float]:
    if len(values) != pixels:
        raise InputError(f"{name} must have one value for each of {pixels} pixels")
    return [number(name, value, 0, ends=False) for value in values]
