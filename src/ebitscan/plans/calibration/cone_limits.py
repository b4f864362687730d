"""Turn the fits of the ports into limits on the pixel products and the cones.

With both ports, a side gets limits that are safe for both of its cones.
"""

import math
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ...core.controls.cone import GROSS_LOSS
from ...core.records import NAMES, SIDES
from .context import SIGMAS, CalibrationContext, Port
from .findings import Finding
from .heralded import Arm

_OUT_OF_REACH = 2.6
"""The least acceptance of a cone whose edge was not found."""
_CONE_SIGMAS = {1: 4.32, 2: 4.47}
"""By ports a side. The cones have many limits, so each takes little of the risk."""
_DEEPEST, _TYPICAL_DEPTH = 4.0, 3.0
"""A run counts the pairs up to so many sigmas of the blur inside an edge."""
_SURE_SHARE = 0.6
"""Of a cone's half width. If less lies surely inside its edges, the user is told."""
_LOOSEST = 1.6
"""An interval whose ends differ by a larger factor is no measurement."""


class ConeLimits:
    """Gathers the `finding`, axis by axis."""

    def __init__(self, context: CalibrationContext, optics: Mapping[str, Any]) -> None:
        self._context, self._finding = context, Finding()
        drivers = {"a": context.bench.dmd_a.driver, "b": context.bench.dmd_b.driver}
        self._found: dict[str, Any] = {
            "pixel_product": {},
            "acceptance_rad_per_px": None,
            "cone_edges_px": {},
            "optics": optics,
            "mask_pitch_um": {
                side: pitch
                for side, driver in drivers.items()
                if (pitch := getattr(driver, "pitch_um", None))
            },
        }
        self._widths: dict[Port, list[float]] = {}

    def add(
        self, axis: str, arms: Mapping[Port, Arm], searched: Mapping[Port, float | None]
    ) -> None:
        """Take the fits, and what the singles showed of every port that has light."""
        fitted = {
            port: arm
            for port, arm in arms.items()
            if 2 * SIGMAS * arm.product_error < math.log(_LOOSEST)
        }
        widths = {**searched, **{port: arm.acceptance for port, arm in fitted.items()}}
        for port, width in widths.items():
            self._widths.setdefault(port, []).extend([width] if width else [])
        for side in SIDES:
            own = {port: arm for port, arm in fitted.items() if port.side == side}
            if not own:
                continue
            cones = [self._edges(axis, port, arm) for port, arm in own.items()]
            limits = product_limits(own.values())
            for port in (p for p in widths if p.side == side and p not in own):
                centred = self._centred_edges(axis, port, widths[port], limits[1])
                cones.append(dict.fromkeys(cones[0], centred))
            for name in cones[0]:
                edges = self._found["cone_edges_px"].setdefault(name, {})
                edges[side] = innermost([cone[name] for cone in cones])
            if side == "a":
                low, high = (float(f"{limit:.5g}") for limit in limits)
                self._found["pixel_product"][axis] = [low, high]
                self._finding.facts.append(
                    f"The pixel product in {axis} is {low:.4g} to {high:.4g}."
                )
        if axis not in self._found["pixel_product"]:
            self._finding.advice.append(_not_measured(axis, searched[Port("a")]))

    def finding(self) -> Finding:
        """Return it, and give the context each side's narrowest acceptance."""
        context, widths = self._context, self._widths
        has_cone = context.calibration.cone != "none" or any(
            math.isfinite(width) for own in widths.values() for width in own
        )
        if has_cone and all(widths.values()):
            for side in SIDES:
                own = [
                    min(found) for port, found in widths.items() if port.side == side
                ]
                wide = max(context.acceptance.get(side, 0.0), _OUT_OF_REACH)
                width = min(own) if min(own) < math.inf else wide
                context.acceptance[side] = round(width, 4)
                self._compare(side, [w if w < math.inf else wide for w in own])
            self._found["acceptance_rad_per_px"] = dict(context.acceptance)
        self._finding.entries["calibration"] = self._found
        return self._finding

    def _edges(self, axis: str, port: Port, arm: Arm) -> dict[str, list[float]]:
        sigmas = _CONE_SIGMAS[len(self._context.off_or_not)]
        edges = {name: arm.cone_edges(name, sigmas) for name in arm.centres}
        self._finding.facts.append(
            f"Along {axis}, {port.name('cone')} has a half width of "
            f"{arm.acceptance:.3f} rad/px, with an edge blurred by "
            f"{max(arm.blurs.values()) ** 0.5:.3f}."
        )
        sure = min((high - low) / 2 - 2 * blur for low, high, blur in edges.values())
        if sure < _SURE_SHARE * arm.acceptance / arm.product:
            self._finding.advice.append(
                f"Along {axis}, the edges of {port.name('cone')} are soft, or poorly "
                "known. The bound pays for the pairs near them. A longer calibration "
                "may win some back."
            )
        return edges

    def _centred_edges(
        self, axis: str, port: Port, width: float | None, product: float
    ) -> list[float]:
        """Return the edges of a cone that was not fitted, as a run would take them."""
        if width == math.inf:
            width = _OUT_OF_REACH
        else:
            self._finding.warnings.append(
                f"Along {axis}, the cone at {NAMES[port.side]}'s "
                f"{'off' if port.is_off else 'on'} port cannot be measured, so it is "
                "taken to be sharp and centred. Align that port, or take longer."
            )
        width = width or self._context.acceptance.get(port.side, _OUT_OF_REACH)
        middle = self._context.pixels / 2
        return [middle - width / product, middle + width / product, 0.0]

    def _compare(self, side: str, widths: list[float]) -> None:
        """A run takes light beyond the declared cone for a sign of misalignment."""
        if min(widths) < (1 - GROSS_LOSS) * np.mean(widths):
            self._finding.warnings.append(
                f"The cones at {NAMES[side]}'s two ports differ so much that a run may "
                "fail its test of the alignment. Match the fibres and their lenses."
            )


def innermost(cones: Collection[list[float]]) -> list[float]:
    """Return two edges and a blur that are safe for all of these, at every depth."""
    lows, highs, blurs = np.transpose(list(cones))

    def with_blur(blur: float) -> tuple[float, float, float]:
        # A cone that is softer than this is taken to end so much sooner.
        sooner = _DEEPEST * np.maximum(blurs - blur, 0)
        return float(max(lows + sooner)), float(min(highs - sooner)), blur

    low, high, blur = max(
        map(with_blur, blurs.tolist()),
        key=lambda own: own[1] - own[0] - 2 * _TYPICAL_DEPTH * own[2],
    )
    # Where the edges are too uncertain, the cone is taken to pass nothing.
    return [round(low, 2), round(max(high, low), 2), round(blur + 0.005, 2)]


def product_limits(arms: Collection[Arm]) -> list[float]:
    """Return the limits of the arms' weighted mean, or of all if they disagree."""
    logs = np.log([arm.product for arm in arms])
    errors = np.array([arm.product_error for arm in arms])
    if np.ptp(logs) <= 3 * math.hypot(*errors):
        logs = np.average(logs, weights=errors**-2, keepdims=True)
        errors = np.sum(errors**-2, keepdims=True) ** -0.5
    return np.exp([min(logs - SIGMAS * errors), max(logs + SIGMAS * errors)]).tolist()


def _not_measured(axis: str, acceptance: float | None) -> str:
    cause = "the heralded pairs are too few, or form no single narrow ridge"
    if acceptance is None:
        cause = "Alice's singles are too noisy, or follow no cone"
    elif acceptance == math.inf:
        cause = "no grating reaches the edge of Alice's cone"
    return (
        f"The pixel product in {axis} cannot be measured: {cause}. It stays as stated "
        "in [optics]. On a real bench, give it a pixel_product_tolerance."
    )
