"""Weigh what a calibration measured of the optics against what the file states."""

import math
from collections.abc import Mapping

from ...core.controls.gratings import HIDDEN
from ...drivers import MirrorArray
from .optics import by_side, declared_cone
from .schema import BenchFile

MEASURED = (
    "pixel_product",
    "acceptance_rad_per_px",
    "cone_edges_px",
    "other_axis_loss",
    "mask_pitch_um",
)
"""The keys of ``[calibration]`` that hold for one set of optics only."""
OUTDATED = (
    "The masks' size or [optics] has changed since the pixel product and the cones "
    "were measured, and contradicts that measurement. It is not used. Run ebitscan "
    "calibrate again."
)


def is_outdated(
    settings: BenchFile, products: Mapping[str, float], pitch: float | None
) -> bool:
    """Return whether ``[optics]`` was edited since, to what the measurement rules out.

    A product that is stated too low does not count, as the measured one is safe.
    """
    known, now = settings.calibration, settings.optics
    then = known.optics
    if then and then.model_dump(exclude={"axes"}) == now.model_dump(exclude={"axes"}):
        return False
    if then and then.pixels != now.pixels:
        return True
    limits = [own for own in (known.pixel_product or {}).items() if own[0] in products]
    if _is_stated(settings) and any(products[a] > high for a, (_, high) in limits):
        return True
    cone, widths = declared_cone(settings, pitch)
    measured = by_side(known.acceptance_rad_per_px)
    if not (then and widths and measured):
        return False
    before = declared_cone(settings.model_copy(update={"optics": then}), pitch)
    ratios = [widths[side] / measured[side] for side in widths]
    is_near = min(ratios) > 1 / HIDDEN and max(ratios) < HIDDEN
    return (widths != before[1] and not is_near) or before[0] not in (cone, "unknown")


def is_resized(settings: BenchFile, masks: Mapping[str, MirrorArray]) -> bool:
    """Return whether a side's pixels differ from those that were measured."""
    return any(
        not math.isclose(getattr(masks[side], "pitch_um", None) or then, then)
        for side, then in (settings.calibration.mask_pitch_um or {}).items()
    )


def without_measured(settings: BenchFile) -> BenchFile:
    known = settings.calibration
    forgotten = {**dict.fromkeys(MEASURED), "warnings": [*known.warnings, OUTDATED]}
    return settings.model_copy(
        update={"calibration": known.model_copy(update=forgotten)}
    )


def with_measured(
    settings: BenchFile, products: Mapping[str, float]
) -> dict[str, float]:
    """Return `products`, with the measured upper limit where none is rightly stated."""
    found = dict(products)
    for axis, (low, high) in (settings.calibration.pixel_product or {}).items():
        least = low / (1 + settings.optics.pixel_product_tolerance)
        if not (_is_stated(settings) and least <= found.get(axis, 0) <= high):
            found[axis] = high
    axes = settings.optics.layout.axes
    return {axis: found[axis] for axis in axes} if found.keys() >= set(axes) else {}


def _is_stated(settings: BenchFile) -> bool:
    return bool(settings.optics.pixel_product or settings.optics.pitch_um)
